"""Telling a field that was drawn through a colour map from a picture of facies."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_STEPS = 1024  # at which a map is sampled
_NEAR = 6  # of 255: how far from a map its colours may lie, after rounding or resizing
_ON_MAP = 0.8  # the least share of the coloured pixels that lie on the map
_GREY = 8  # of 255: a colour whose channels differ by less may be a figure's frame or text
_MOST_COLOURS = 1000  # the commonest, which are compared with the maps
_LEAST_MAP = 64  # colours; a map with fewer is meant for categories
_GRADUAL = 0.7  # the greatest ratio of the steps between neighbours to those between any pixels
_MOST_PAIRS = 200_000


class ColourMap(NamedTuple):
    name: str
    positions: Float[np.ndarray, " shade"]
    """Where each of the picture's colours lies along the map, from 0 to 1."""


def find_colour_map(
    palette: Float[np.ndarray, "shade 3"], counts: Int[np.ndarray, " shade"]
) -> ColourMap | None:
    """The map of Matplotlib's that holds the picture's colours, which run from 0 to 255."""
    from matplotlib import colormaps
    from scipy.spatial import KDTree

    coloured = np.flatnonzero(np.ptp(palette, axis=1) >= _GREY)
    common = coloured[np.argsort(-counts[coloured])[:_MOST_COLOURS]]
    found = []
    for name in colormaps if len(common) else ():
        # flag and prism go round so often that they pass near any bright colour.
        if name.endswith("_r") or name in ("flag", "prism") or colormaps[name].N < _LEAST_MAP:
            continue
        ramp = KDTree(colormaps[name](np.linspace(0, 1, _STEPS), bytes=True)[:, :3])
        distances = ramp.query(palette[common])[0]
        if np.average(distances <= _NEAR, weights=np.sqrt(counts[common])) >= _ON_MAP:
            found.append((np.minimum(distances, _NEAR).mean(), name, ramp))
    if not found:
        return None
    _, name, ramp = min(found, key=lambda entry: entry[0])
    return ColourMap(name, ramp.query(palette)[1] / (_STEPS - 1))


def varies_gradually(
    shades: Int[np.ndarray, "*image"], places: Float[np.ndarray, "shade coordinate"]
) -> bool:
    """Whether shades that touch lie nearer each other, by `places`, than any two that differ."""
    touching = [
        np.stack([lines[:-1][differ], lines[1:][differ]])
        for lines in (np.moveaxis(shades, axis, 0) for axis in range(shades.ndim))
        for differ in [lines[:-1] != lines[1:]]
    ]
    pairs = np.concatenate(touching, axis=1)
    pairs = pairs[:, (pairs >= 0).all(axis=0)]
    pairs = pairs[:, :: 1 + pairs.shape[1] // _MOST_PAIRS]
    shuffled = np.random.default_rng(0).permutation(pairs.ravel()).reshape(pairs.shape)
    shuffled = shuffled[:, shuffled[0] != shuffled[1]]
    if not shuffled.size:
        return False
    near, far = (np.linalg.norm(places[a] - places[b], axis=1).mean() for a, b in (pairs, shuffled))
    return bool(near < _GRADUAL * far)
