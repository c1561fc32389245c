"""The part of the grid that is solved for each source.

A first arrival seldom leaves the ball that has its two sensors at opposite ends: in level layers of
any velocities, it turns at less than half its offset. So by default a source's region is the box
round such balls, a little enlarged, and the nodes to solve grow only in step with a line's length.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._core.errors import at, number, refuse_unknown
from jaxinv._core.grid import Grid
from jaxinv._forward.sweeping.medium import Medium
from jaxinv._forward.sweeping.stencil import Steps

_ENLARGEMENT, _SPARE_CELLS = 1.25, 2
_WORTH_CUTTING = 0.6  # share of the grid. A region needs a medium for each source, which costs


class Regions(NamedTuple):
    shape: tuple[int, ...]
    """That of every region, in cells."""
    origins: Int[np.ndarray, "sources ndim"]
    """The first cell of each."""


def margins_from(given: Any, grid: Grid) -> list[float]:
    """In cells along each axis, and NaN where the default holds."""
    with at("margin"):
        table = given if isinstance(given, Mapping) else dict.fromkeys(grid.names, given)
        refuse_unknown(table, grid.names)
        return [
            math.nan if table.get(name) is None else number(name, table[name], least=0) / axis.step
            for name, axis in grid.axes.items()
        ]


def regions_for(
    grid: Grid,
    ends: Float[np.ndarray, "2 ways ndim"],
    shot: Int[np.ndarray, " ways"],
    steps: Steps,
    margins: list[float],
) -> Regions:
    """For paths between these positions in cells, each of which belongs to a `shot`."""
    radius = _ENLARGEMENT * np.linalg.norm((ends[1] - ends[0]) * steps, axis=1, keepdims=True) / 2
    half = np.where(np.isnan(margins), radius / steps, np.ptp(ends, axis=0) / 2 + margins)
    bounds = ends.mean(axis=0) + np.array([-1, 1])[:, None, None] * (half + _SPARE_CELLS)
    bounds, count = np.clip(bounds, 0, grid.shape), shot.max() + 1
    low, high = np.tile(grid.shape, (count, 1)), np.zeros((count, grid.ndim), int)
    np.minimum.at(low, shot, np.floor(bounds[0]).astype(int))
    np.maximum.at(high, shot, np.ceil(bounds[1]).astype(int))
    if grid.draped:  # a ray under a hill is so much deeper
        tops = grid.corners[0, :, 1] / grid.steps[0]
        relief = [
            np.ptp(tops[first : last + 1])
            for first, last in zip(low[:, 1], high[:, 1], strict=True)
        ]
        low[:, 0], high[:, 0] = 0, np.minimum(high[:, 0] + np.ceil(relief), grid.shape[0])
    elif grid.surface is not None:
        tops = grid.air.sum(axis=0)
        for first, last in zip(low, high, strict=True):
            under = tops[tuple(map(slice, first[1:], last[1:]))]
            first[0] = max(first[0], under.min())
            last[0] = min(max(last[0], under.max() + _SPARE_CELLS), grid.shape[0])  # any valley
    shape = (high - low).max(axis=0)
    if shape.prod() > _WORTH_CUTTING * grid.size:
        return Regions(grid.shape, 0 * low)
    spare = (shape - (high - low)) // 2
    spare[:, 0] *= grid.surface is None
    return Regions(tuple(shape.tolist()), np.clip(low - spare, 0, grid.shape - shape))


def cut_out(medium: Medium, origins: Int[Array, "ndim sources"], shape: tuple[int, ...]) -> Medium:
    """Each source's region, whose border holds the cells that lie beside it."""
    sizes = (len(medium), *(count + 2 for count in shape))
    if sizes == medium.shape[:-1]:
        return medium

    def region(whole: Array, origin: Array) -> Array:
        start = (0 * origin[0], *origin)
        return jax.lax.dynamic_slice(whole, start, sizes, allow_negative_indices=False)

    if medium.shape[-1] == 1:
        return jax.vmap(region, (None, -1), -1)(medium[..., 0], origins)
    return jax.vmap(region, -1, -1)(medium, origins)
