"""The facies of a picture whose edges were blurred by anti-aliasing or by resizing."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

_MOST_FACIES = 16
_LEAST_BLENDS = 2  # one shade between two facies is as likely a third, such as a levee
_SOLID = 0.25  # the least share of a facies' pixels that lie in patches of one colour
_LEAST_PATCHES = 0.002  # the least share of the picture that those pixels make up
_LEAST_THIN = 0.01  # the least share of the picture for a facies that has no patches
_LEAST_PURE = 0.35  # the least share of the picture that is not blurred
_ON_EDGE = 0.65  # the least share of the blends that lie between two facies; thin bodies fade
_ON_LINE = 0.8  # the least share of the blends whose colour is a mixture of two facies'
_REACH = 4  # pixels, from a blend to the facies on either side of it
# Distances between colours, as shares of the picture's contrast:
_DISTINCT = 0.06  # between two facies
_OFF_LINE = 0.12  # from a blend to the line between its two facies
_PER_PIXEL = 0.015  # what a facies' being one pixel further away weighs


class Sharpened(NamedTuple):
    facies: Int[np.ndarray, "*image"]
    """For each pixel, its place in `pure`; −1 where it is missing."""
    pure: Int[np.ndarray, " facies"]
    """The rows of the palette that are facies, ascending."""
    blurred: float
    """The share of the known pixels that were blends."""


def sharpen(
    shades: Int[np.ndarray, "*image"], palette: Float[np.ndarray, "shade channel"]
) -> Sharpened | None:
    """Give each blurred pixel to a facies. None if the picture is not facies with blurred edges.

    `shades` are rows of `palette`, or −1 where missing. A facies fills patches, whereas a blend
    lies along an edge, and in colour between the facies on its two sides.
    """
    if shades.ndim < 2 or len(palette) < 2 + _LEAST_BLENDS:
        return None
    palette = palette / np.ptp(palette, axis=0).max()
    known = shades >= 0
    patches = _in_patches(shades) & known
    counts, solid = (np.bincount(shades[at], minlength=len(palette)) for at in (known, patches))
    pure = _facies_shades(palette, counts, solid)
    if not 2 <= len(pure) <= min(_MOST_FACIES, len(palette) - _LEAST_BLENDS):
        return None
    # Resizing leaves faint ripples beside an edge, which count as the facies that they lie in.
    apart = np.array([np.linalg.norm(palette - palette[shade], axis=1) for shade in pure])
    nearest = np.where(apart.min(axis=0) < _DISTINCT, apart.argmin(axis=0), -1)
    facies = np.where(known, nearest[shades], -1)
    blends, impure = known & (facies < 0), known & ~np.isin(shades, pure)
    blurred = blends.sum() / known.sum()
    if not 0 < blurred < 1 - _LEAST_PURE or patches[impure].mean() > _SOLID:
        return None

    from scipy.ndimage import distance_transform_cdt

    # A pixel of a facies' own shade may be a blend too, as grey is between black and white.
    thin, inside = solid[pure] < _SOLID * counts[pure], _in_patches(facies)
    cores = [(facies == index) & (inside | thin[index]) for index in range(len(pure))]
    doubtful = known & ~np.any(cores, axis=0)
    away = np.array([np.minimum(distance_transform_cdt(~c)[doubtful], _REACH + 1) for c in cores])
    colours = palette[shades[doubtful]]
    least, errors = np.full((2, len(colours)), np.inf)
    chosen = np.zeros(len(colours), int)
    for first, second in itertools.combinations(range(len(pure)), 2):
        share, error = _as_blend(colours, palette[pure[first]], palette[pure[second]])
        cost = error + _PER_PIXEL * (away[first] + away[second])
        better = cost < least
        least[better], errors[better] = cost[better], error[better]
        chosen[better] = np.where(share[better] < 0.5, first, second)
    on_edge, on_line = (away <= _REACH).sum(axis=0) >= 2, errors < _OFF_LINE
    if on_edge[blends[doubtful]].mean() < _ON_EDGE or on_line[blends[doubtful]].mean() < _ON_LINE:
        return None
    facies[doubtful] = chosen
    return Sharpened(facies, pure, float(blurred))


def _in_patches(shades: Int[np.ndarray, "*image"]) -> Bool[np.ndarray, "*image"]:
    """The pixels that belong to a square of four of one shade."""
    corners: list[Any] = [
        (..., *pair) for pair in itertools.product((slice(-1), slice(1, None)), repeat=2)
    ]
    square = np.all([shades[corner] == shades[corners[0]] for corner in corners[1:]], axis=0)
    found = np.zeros(shades.shape, bool)
    for corner in corners:
        found[corner] |= square
    return found


def _facies_shades(
    palette: Float[np.ndarray, "shade channel"],
    counts: Int[np.ndarray, " shade"],
    solid: Int[np.ndarray, " shade"],
) -> Int[np.ndarray, " facies"]:
    """The shades that fill patches, and then the common ones that no two of those could mix."""
    pure: list[int] = []
    filling = (solid >= _SOLID * counts) & (solid >= _LEAST_PATCHES * counts.sum())
    for shade in sorted(np.flatnonzero(filling).tolist(), key=lambda shade: -solid[shade]):
        if (np.linalg.norm(palette[pure] - palette[shade], axis=1) > _DISTINCT).all():
            pure.append(shade)
    common = np.flatnonzero(counts >= _LEAST_THIN * counts.sum()).tolist()
    # The shades furthest from the ground come first, so that their own blends are explained.
    for shade in sorted(common, key=lambda s: -np.abs(palette[s] - palette[pure[:1]]).sum()):
        if not 0 < len(pure) <= _MOST_FACIES:
            break
        pairs = itertools.combinations_with_replacement(palette[pure], 2)
        if all(_as_blend(palette[[shade]], *pair)[1] > _OFF_LINE for pair in pairs):
            pure.append(shade)
    return np.sort(np.array(pure, int))


def _as_blend(
    colours: Float[np.ndarray, "n channel"],
    first: Float[np.ndarray, " channel"],
    second: Float[np.ndarray, " channel"],
) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
    """The share of `second` in the nearest mixture of the two, and the distance to that mixture."""
    step = second - first
    share = np.clip((colours - first) @ step / (step @ step or 1), 0, 1)
    return share, np.linalg.norm(colours - first - share[:, None] * step, axis=1)
