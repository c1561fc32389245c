"""From a picture's pixels to numbers: grey levels as they are, and colours as facies."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxinv._core.errors import InputError, warn
from jaxinv._geostat.blurred_edges import Sharpened, sharpen
from jaxinv._io.read.colour_maps import find_colour_map, varies_gradually
from jaxinv._io.read.packing import Packing
from jaxinv._io.read.stored import Stored

_MOST_COLOURS = 256
_MANY_COLOURS = 32  # more are a field if they lie on a colour map, whatever their pattern
_BANDS = 8  # colours, from which bands that follow a colour map are a field
_FEWEST_BANDS = 5  # colours, from which bands may be a field
_LEAST_CONTRAST = 32  # grey levels; a picture with less holds codes, and was not drawn
_MOST_LISTED = 12  # colours


class Pixels(NamedTuple):
    """A picture as its file holds it, top row first."""

    samples: np.ndarray
    """Grey levels, or indices of `palette`, or with `in_colour` a last axis of red, green, blue."""
    seen: Bool[np.ndarray, "*image"]
    """False where it is transparent."""
    in_colour: bool = False
    palette: Int[np.ndarray, "index 3"] | None = None
    packing: Packing | None = None


def numbers_of(path: Path, pixels: Pixels, facies: int | None) -> Stored:
    """`facies` is the number of them that the user expects, if that is known."""
    samples, seen = pixels.samples, pixels.seen
    if pixels.palette is None and not pixels.in_colour:
        return _from_greys(path, samples, seen, facies)
    colours = samples if pixels.palette is None else pixels.palette[samples]
    if ((colours == colours[..., :1]).all(axis=-1) | ~seen).all():
        greys = _from_greys(path, colours[..., 0], seen, facies)
        if pixels.palette is None or greys.note:
            return greys
        return _from_grey_palette(samples, pixels.palette, greys, facies)
    shades, palette = _dark_to_light(colours, seen)
    sharp = None if facies == len(palette) else sharpen(shades, palette)
    if sharp is not None:
        if facies != len(sharp.pure):
            warn(_blurred(path, sharp, len(palette), "colours") + " They were given to the facies.")
        note = f"{_sharpened(sharp)}; {_key(range(len(sharp.pure)), palette[sharp.pure])}"
        return Stored(np.where(seen, sharp.facies, np.nan), note)
    codes, shade_of_code = np.arange(len(palette)), np.arange(len(palette))
    if pixels.palette is not None:
        codes, first = np.unique(samples[seen], return_index=True)
        shade_of_code = shades[seen][first]
    if facies != len(codes):
        _refuse_field(path, shades, palette, None if pixels.palette is None else shade_of_code)
    values = np.where(seen, shades if pixels.palette is None else samples, np.nan)
    return Stored(values, _key(codes, palette[shade_of_code]))


def _from_grey_palette(
    indices: Int[np.ndarray, "*image"],
    palette: Int[np.ndarray, "index 3"],
    greys: Stored,
    facies: int | None,
) -> Stored:
    """Indices that run from dark to light are codes. In any other order they would mislead."""
    seen = ~np.isnan(greys.values)
    codes = np.flatnonzero(np.bincount(indices[seen]))
    levels = palette[codes, 0].astype(int)
    few = len(codes) <= _MANY_COLOURS or facies == len(codes)
    if (np.diff(levels) >= 0).all():
        # Many indices are a field only if they are in proportion to its grey levels.
        if few or np.abs(np.interp(codes, codes[[0, -1]], levels[[0, -1]]) - levels).max() <= 1:
            return Stored(np.where(seen, indices, np.nan), _key(codes, palette[codes]))
    elif few:
        return greys._replace(grey_of_index=dict(zip(codes.tolist(), levels.tolist(), strict=True)))
    return greys


def _from_greys(
    path: Path, greys: np.ndarray, seen: Bool[np.ndarray, "*image"], facies: int | None
) -> Stored:
    """Blurred edges stay unless the user counts the facies, as grey levels may be meant as such."""
    values = np.where(seen, greys, np.nan)
    if greys.dtype.kind != "u" or greys.itemsize > 2 or not seen.any():
        return Stored(values)
    used = np.bincount(greys[seen]) > 0
    levels = np.flatnonzero(used)
    if facies == len(levels) or np.ptp(levels) < _LEAST_CONTRAST:
        return Stored(values)
    shades = np.where(seen, (np.cumsum(used) - 1)[np.where(seen, greys, 0)], -1)
    sharp = sharpen(shades, levels[:, None].astype(float))
    if sharp is None:
        return Stored(values)
    if facies == len(sharp.pure):
        return Stored(np.where(seen, levels[sharp.pure][sharp.facies], np.nan), _sharpened(sharp))
    warn(
        f"{_blurred(path, sharp, len(levels), 'grey levels')} To give them to the facies, set the "
        f"prior's values to {len(sharp.pure)} numbers."
    )
    return Stored(values)


def _dark_to_light(
    colours: np.ndarray, seen: Bool[np.ndarray, "*image"]
) -> tuple[Int[np.ndarray, "*image"], Float[np.ndarray, "shade 3"]]:
    """Each pixel's row of the palette, or −1; and the palette, from 0 to 255."""
    shown = colours[seen]
    if shown.dtype.kind != "u" or shown.itemsize > 2:
        low, high = min(shown.min(), 0), max(shown.max(), 1)
        shown = np.round((shown.astype(float) - low) / (high - low) * 65535).astype(np.uint16)
    packed = shown @ np.array([2**32, 2**16, 1])
    _, first, which = np.unique(packed, return_index=True, return_inverse=True)
    order = np.argsort(shown[first].sum(axis=1), kind="stable")
    shades = np.full(seen.shape, -1)
    shades[seen] = np.argsort(order)[which]
    return shades, shown[first[order]] * (255 / np.iinfo(shown.dtype).max)


def _refuse_field(
    path: Path,
    shades: Int[np.ndarray, "*image"],
    palette: Float[np.ndarray, "shade 3"],
    indexed: Int[np.ndarray, " code"] | None,
) -> None:
    """`indexed` are the shades in the order of the file's own palette, if it has one."""
    count = len(palette)
    if count < _FEWEST_BANDS:
        return
    cure = "Save the field's own numbers, as .npy or TIFF, or save it in grey levels."
    found = find_colour_map(palette, np.bincount(shades[shades >= 0]))
    places = palette if found is None else np.argsort(np.argsort(found.positions))[:, None]
    if indexed is not None and _is_a_ramp(places[indexed]):
        return  # the indices are the field, and the palette only shows it
    gradual = varies_gradually(shades, places)
    if found and (count > _MANY_COLOURS or (gradual and count >= _BANDS)):
        raise InputError(
            f"{path} is a field drawn with the colour map '{found.name}': its {count:,} colours "
            f"are neither facies nor values. {cure}"
        )
    if count > _MOST_COLOURS or (gradual and count > _MANY_COLOURS):
        raise InputError(
            f"{path} has {count:,} colours, which are neither facies nor values, as in a "
            f"photograph or a field drawn with a colour map. {cure} For facies, use one colour "
            "each, with no anti-aliasing."
        )
    if gradual:
        name = f"the colour map '{found.name}'" if found else "a colour map"
        warn(
            f"{path}: its {count} colours were read as facies, but look like the bands of {name}. "
            f"If so, their codes are not the field's values. {cure}"
        )


def _is_a_ramp(places: Float[np.ndarray, "code coordinate"]) -> bool:
    """Whether the places run one way along a map; or, as colours, each is nearest to the next."""
    if places.shape[1] == 1:
        steps = np.diff(places[:, 0])
        return bool((steps >= 0).all() or (steps <= 0).all())
    one, two = (np.linalg.norm(places[lag:] - places[:-lag], axis=1) for lag in (1, 2))
    return bool((np.maximum(one[1:], one[:-1]) <= two).mean() > 0.9)


def _blurred(path: Path, sharp: Sharpened, count: int, what: str) -> str:
    return (
        f"{path} looks like {len(sharp.pure)} facies with edges blurred by anti-aliasing: "
        f"{sharp.blurred:.0%} of its pixels are blends, which make {count:,} {what} in all."
    )


def _sharpened(sharp: Sharpened) -> str:
    return f"anti-aliased edges, {sharp.blurred:.0%} of the pixels, were given to the facies"


def _key(codes: range | Int[np.ndarray, " code"], colours: Float[np.ndarray, "code 3"]) -> str:
    if len(codes) > _MOST_LISTED:
        return f"{len(codes)} colours were read as codes"
    names = ("#" + bytes(colour.round().astype(np.uint8)).hex() for colour in colours)
    return "colours: " + ", ".join(f"{c} is {name}" for c, name in zip(codes, names, strict=True))
