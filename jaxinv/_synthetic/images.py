"""Made-up training images of two facies: 1 in the bodies and 0 between them. Lengths are in cells.

Each generator finds every cell's distance to the nearest body's core, in units of that body's
size, and keeps the nearest cells. So the proportion is exact and the sizes are approximate.
"""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, UInt8

from jaxinv._core.errors import InputError, integer, number, require_memory

_REACH = 2.0  # body sizes; how far distances are computed
_WAVELENGTH, _AMPLITUDE = 12, 1.6  # of a channel by default, in widths
_BEND_SLOPE = 5  # a channel's typical slope, over amplitude / wavelength
_WAVES = 24  # that add up to one channel's course
_LOG_LENGTHS = (0.35, 0.6)  # the mean and std of their log lengths, over the wavelength
_SHORTEST_WAVE = 0.7  # wavelengths; a shorter one would make a zigzag
_BODY_SIZES = (0.6, 1.35)  # relative to the size that is asked for


def channels(
    shape: Sequence[int],
    *,
    seed: int = 0,
    proportion: float = 0.28,
    width: float = 8.0,
    wavelength: float | None = None,
    amplitude: float | None = None,
    thickness: float | None = None,
) -> UInt8[np.ndarray, "*shape"]:
    """Make an image of sinuous channels that run the length of x, and at times merge and part.

    All lengths are in cells.

    Args:
        shape: The number of cells along (y or z, x), or along (z, y, x).
        seed: The same seed gives the same image.
        proportion: The share of the cells that are channel.
        width: The distance across a channel.
        wavelength: The length of a typical meander. The default is 12 widths.
        amplitude: The standard deviation of a channel's sideways position. The default is 1.6
            widths.
        thickness: In 3-D, the distance from a channel's flat top to its floor. The default is half
            its width.

    Returns:
        An image with 1 in the channels and 0 elsewhere.

    Example:
        >>> np.unique(jaxinv.channels((60, 80), width=5)).tolist()
        [0, 1]
    """
    shape, random = _start(shape, seed, proportion)
    width = number("width", width, least=1)
    wavelength = number(
        "wavelength", _WAVELENGTH * width if wavelength is None else wavelength, least=4
    )
    amplitude = number("amplitude", _AMPLITUDE * width if amplitude is None else amplitude, least=0)
    thickness = number("thickness", max(width / 2, 1) if thickness is None else thickness, least=1)

    layers, rows, columns = (1, *shape)[-3:]
    section = width if layers == 1 else math.pi / 4 * width * thickness
    stretch = math.hypot(1, _BEND_SLOPE * amplitude / wavelength)  # a bend is longer than a chord
    count = max(1, round(-math.log1p(-proportion) * layers * rows / (section * stretch)))
    # Evenly spread, as channels are in Strebelle (2002): independent places would leave wide gaps.
    tops = np.arange(count) * layers / count
    spread = 1 / count if layers == 1 else (math.sqrt(5) - 1) / 2
    places = (np.arange(count) * spread + random.random()) * rows

    distance = np.full((layers, rows, columns), np.inf, np.float32)
    below = np.arange(min(layers, math.ceil(_REACH * thickness)))[:, None, None]
    for top, place in zip(tops.astype(int), places, strict=True):
        centre = place + amplitude * _meander(random, columns, wavelength)
        half = width / 2 * np.hypot(1, np.gradient(centre))
        reach = min(math.ceil(_REACH * half.max()), (rows - 1) // 2)
        near = np.round(centre).astype(int) + np.arange(-reach, reach + 1)[:, None]
        own = np.hypot((near - centre) / half, (below + 0.5) / thickness * (layers > 1))
        cells = ((top + below) % layers, near % rows, np.arange(columns))
        distance[cells] = np.minimum(distance[cells], own)
    return _nearest(distance.reshape(shape), proportion)


def lenses(
    shape: Sequence[int],
    *,
    seed: int = 0,
    proportion: float = 0.28,
    length: float = 30.0,
    width: float | None = None,
    thickness: float | None = None,
) -> UInt8[np.ndarray, "*shape"]:
    """Make an image of ellipses or ellipsoids of varied size, long in x and free to overlap.

    All lengths are in cells.

    Args:
        shape: The number of cells along (y or z, x), or along (z, y, x).
        seed: The same seed gives the same image.
        proportion: The share of the cells that are lens.
        length: The size of a typical lens along x.
        width: In 3-D, its size along y. The default is half the length.
        thickness: Its size along the first axis. The default is a quarter of the length.

    Returns:
        An image with 1 in the lenses and 0 elsewhere.

    Example:
        >>> jaxinv.lenses((20, 30, 40), length=12).shape
        (20, 30, 40)
    """
    shape, random = _start(shape, seed, proportion)
    length = number("length", length, least=4)
    width = number("width", length / 2 if width is None else width, least=1)
    thickness = number("thickness", length / 4 if thickness is None else thickness, least=1)

    radii = np.array([thickness, width, length] if len(shape) == 3 else [thickness, length]) / 2
    volume = np.prod(radii) * math.pi * (4 / 3 if len(shape) == 3 else 1)
    count = max(1, round(-math.log1p(-proportion) * math.prod(shape) / volume))

    distance = np.full(shape, np.inf, np.float32)
    for _ in range(count):
        centre, own = random.uniform(0, shape), radii * random.uniform(*_BODY_SIZES)
        reach = np.minimum(np.ceil(_REACH * own).astype(int), (np.array(shape) - 1) // 2)
        near = np.ix_(*(int(c) + np.arange(-r, r + 1) for c, r in zip(centre, reach, strict=True)))
        squares = sum(((i + 0.5 - c) / r) ** 2 for i, c, r in zip(near, centre, own, strict=True))
        cells = tuple(index % size for index, size in zip(near, shape, strict=True))
        distance[cells] = np.minimum(distance[cells], np.sqrt(squares))
    return _nearest(distance, proportion)


def _start(
    shape: Sequence[int], seed: int, proportion: float
) -> tuple[tuple[int, ...], np.random.Generator]:
    if np.ndim(shape) != 1 or len(shape) not in (2, 3):
        raise InputError(f"shape must be two or three counts, such as (250, 250), not {shape!r}.")
    counts = tuple(integer("each count of shape", count, least=2) for count in shape)
    require_memory(f"an image of shape {counts}", 10 * math.prod(counts), "Make it smaller.")
    number("proportion", proportion, above=0, most=0.8)
    return counts, np.random.default_rng(integer("seed", seed, least=0))


def _meander(
    random: np.random.Generator, count: int, wavelength: float
) -> Float[np.ndarray, " count"]:
    """A smooth curve of unit variance, whose bends are about `wavelength` apart."""
    lengths = wavelength * np.exp(random.normal(*_LOG_LENGTHS, (_WAVES, 1)))
    lengths = np.maximum(lengths, _SHORTEST_WAVE * wavelength)
    phases = np.arange(count) / lengths + random.random((_WAVES, 1))
    return np.cos(2 * np.pi * phases).sum(axis=0) * math.sqrt(2 / _WAVES)


def _nearest(
    distance: Float[np.ndarray, "*shape"], proportion: float
) -> UInt8[np.ndarray, "*shape"]:
    limit = np.quantile(distance, proportion, method="lower")
    return ((distance <= limit) & np.isfinite(distance)).astype(np.uint8)
