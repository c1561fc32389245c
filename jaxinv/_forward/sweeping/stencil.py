"""The time at one corner of a cell, from the times at its other corners.

The wave reaches the node along a straight path from a foot on the far side of the cell. That side
is cut into simplices, the time is linear on each, and the foot is the one that arrives first:

    T = min over weights w of  Σ wᵢ (Tᵢ + sᵢ Lᵢ) − (s + s̃ β) (Σ wᵢ Lᵢ − |Σ wᵢ xᵢ|)

Corner i lies at xᵢ, a distance Lᵢ away, along a path of slowness sᵢ; s is the cell's. With β = 0
this is the scheme of Tsitsiklis (1995), which is late because fronts are curved and not plane.
β factors the point source out: it is set, for each node and source, so that distance × slowness
solves the scheme exactly in a uniform medium. s̃ is s, capped near the source's slowness, as a
front is no more curved for having entered slow ground. The update is monotone in every Tᵢ, so the
sweeps have one fixed point, continuous in the model, and ∂T/∂Tᵢ is wᵢ.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

Corner = frozenset[int]
"""A corner of the cell, as the axes along which it differs from the node."""

Simplex = tuple[Corner, ...]
"""Corners, each with more axes than the one before. So its edges are at right angles."""

Steps = tuple[Any, ...]
"""The sides of a cell: numbers, but for a height that is traced."""

_TINY = 1e-12  # a square below this has no root worth keeping, and too steep a slope


def corners(ndim: int) -> list[Corner]:
    sizes = range(1, ndim + 1)
    return [frozenset(axes) for n in sizes for axes in itertools.combinations(range(ndim), n)]


def corner_offsets(ndim: int) -> Int[np.ndarray, "corners ndim"]:
    """All the corners of a cell, from its lowest."""
    return np.array(list(itertools.product((0, 1), repeat=ndim)))


def simplices(among: Sequence[Corner]) -> list[Simplex]:
    """All that have two or more of these corners."""
    chains = (c for n in (2, 3) for c in itertools.combinations(among, n))
    return [chain for chain in chains if all(a < b for a, b in itertools.pairwise(chain))]


def distance(corner: Corner, steps: Steps) -> Any:
    sides = [steps[axis] for axis in corner]
    if all(isinstance(side, float) for side in sides):
        return math.hypot(*sides)
    return sides[0] if len(sides) == 1 else jnp.sqrt(sum(side**2 for side in sides))


def root(square: Any, xp: ModuleType) -> Any:
    """0 for a square that is not above 0, with a slope of 0 there."""
    if xp is np:
        return np.sqrt(np.maximum(square, 0))
    return jnp.where(square > _TINY, jnp.sqrt(jnp.maximum(square, _TINY)), 0)


def arrivals(
    times: Mapping[Corner, Array],
    slowness: Array,
    faces: Sequence[Any],
    bend: Array,
    steps: Steps,
) -> Iterator[tuple[Array, list[Any]]]:
    """The ways to the node through one cell.

    Args:
        times: at the corners to be tried; infinite where the front has not been.
        faces: for each axis, the slowness on the face that holds the node, less the cell's.
        bend: s̃ β.

    Yields:
        A time, and its foot in cells along each axis. Where there is no way, as through air, the
        time is infinite or NaN.
    """
    direct, shifted = {}, {}
    for corner, time in times.items():
        length = distance(corner, steps)
        for axis, face in enumerate(faces):
            time = time if axis in corner else time + length * face
        direct[corner], shifted[corner] = time + length * slowness, time - length * bend
    total = slowness + bend
    for simplex in simplices(list(times)):
        height = distance(simplex[0], steps)
        edges = [(a, b, distance(b - a, steps)) for a, b in itertools.pairwise(simplex)]
        slopes = [(shifted[a] - shifted[b]) * (1 / width) for a, b, width in edges]
        if len(edges) == 1:  # clamped to its ends, which spares trying the corners apart
            short = slopes[0] < total * (edges[0][2] / distance(simplex[1], steps))
            slopes = [greater(slopes[0], 0)]
        normal = jnp.sqrt(total * total - sum(slope * slope for slope in slopes))
        time = shifted[simplex[0]] + height * normal
        along = [slope * (height / edge[2]) for slope, edge in zip(slopes, edges, strict=True)]
        if len(edges) == 1:
            time = jnp.where(short, time, direct[simplex[1]])
            reach = [1.0, jnp.where(short, along[0] / normal, 1)]
        else:
            time = jnp.where(_descending([normal, *along, 0.0]), time, jnp.inf)
            reach = [1.0, *(value / normal for value in along)]
        first = {axis: i for i, corner in reversed(list(enumerate(simplex))) for axis in corner}
        yield time, [reach[first[axis]] if axis in first else 0.0 for axis in range(len(steps))]


def lesser(a: Any, b: Any) -> Array:
    """One instruction, which `jnp.minimum` is not. A NaN in `a` gives `b`."""
    return jnp.where(a < b, a, b)


def greater(a: Any, b: Any) -> Array:
    return jnp.where(a > b, a, b)


def _descending(values: Sequence[Any], slack: float = 0.0) -> Any:
    result = values[0] >= values[1] - slack
    for high, low in itertools.pairwise(values[1:]):
        result &= high >= low - slack
    return result


def weight(corner: Corner, foot: Sequence[Array]) -> Array:
    """A corner's w, for a foot given in cells along each axis towards that corner."""
    least = [foot[axis] for axis in corner]
    others = [jnp.abs(value) for axis, value in enumerate(foot) if axis not in corner]
    return greater(reduce(lesser, least) - (reduce(greater, others) if others else 0), 0)


def curvature_at(offsets: Sequence[Any], steps: Steps, xp: ModuleType) -> Any:
    """β at nodes so many cells from a source: the least at which a simplex gives their distance.

    That is a quadratic in β for each simplex. Only the cell towards the source can be the first.
    """
    node: Corner = frozenset()
    radii = {
        corner: root(sum(((x - (k in corner)) * steps[k]) ** 2 for k, x in enumerate(offsets)), xp)
        for corner in (node, *corners(len(offsets)))
    }

    def nearer(a: Corner, b: Corner) -> Any:
        """How much nearer the source b is than a, without subtracting two long distances."""
        squares = sum((2 * offsets[k] - 1) * steps[k] ** 2 for k in b - a)
        return squares / (radii[a] + radii[b])

    least, slack = np.inf, 1e-7 if xp is np else 1e-5
    for simplex in simplices(corners(len(offsets))):
        height = distance(simplex[0], steps)
        normal = nearer(node, simplex[0]) / height
        square, linear, constant, edges = 0.0, normal - 1, normal**2 - 1, []
        for a, b in itertools.pairwise(simplex):
            width = distance(b - a, steps)
            slope = nearer(a, b) / width
            growth = (distance(b, steps) - distance(a, steps)) / width
            square, linear, constant = (
                square + growth**2,
                linear + slope * growth,
                constant + slope**2,
            )
            edges.append((slope, growth, height / width))
        beta = (root(linear**2 - square * constant, xp) - linear) / square
        along = [(slope + beta * growth) * ratio for slope, growth, ratio in edges]
        inside = _descending([normal + beta, *along, 0.0], slack)
        least = xp.where(inside & (beta < least), beta, least)
    return xp.where(xp.isfinite(least) & (least > 0), least, 0)
