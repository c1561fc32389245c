"""Where the sensors of a traveltime survey are, on the host."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxinv._core.arguments import Numbers
from jaxinv._core.errors import InputError, RowError
from jaxinv._core.grid import Grid

ON_EDGE = 1e-6  # cells; map coordinates are rounded by about 1e-9 m even in float64


class Pairs(NamedTuple):
    """The distinct paths of a survey. A path and its reverse are the same."""

    sensors: Float[np.ndarray, "sensors ndim"]
    """Distinct positions, in cells and in array order."""
    ends: Int[np.ndarray, "pairs 2"]
    """The source and receiver of each path's first datum, among `sensors`."""
    of_datum: Int[np.ndarray, " data"]

    def first_datum(self, pairs: Int[np.ndarray, " some"]) -> int:
        return int(np.flatnonzero(np.isin(self.of_datum, pairs))[0])


def distinct_pairs(grid: Grid, sources: Numbers, receivers: Numbers) -> Pairs:
    """Refuses a sensor outside the grid or up in the air."""
    if grid.ndim < 2:
        raise InputError("traveltimes need a grid with two or three axes, such as x and z.")
    starts, stops = _positions(grid, sources, "source"), _positions(grid, receivers, "receiver")
    if len(starts) != len(stops) or not len(starts):
        raise InputError(
            f"there are {len(starts)} sources and {len(stops)} receivers. Give one row of each "
            "for every datum."
        )
    sensors, index = np.unique(np.concatenate([starts, stops]), axis=0, return_inverse=True)
    ends = index.reshape(2, -1).T
    _, first, of_datum = np.unique(np.sort(ends), axis=0, return_index=True, return_inverse=True)
    return Pairs(sensors, ends[first], of_datum.ravel().astype(np.int32))


def touching_cells(
    ground: Bool[np.ndarray, "*grid"], positions: Float[np.ndarray, "n ndim"]
) -> tuple[Int[np.ndarray, "n corners ndim"], Bool[np.ndarray, "n corners"]]:
    """The cells that each position touches, with repeats, and which of them are ground."""
    nudges = np.array(list(itertools.product((-ON_EDGE, ON_EDGE), repeat=ground.ndim))) / 2
    cells = np.floor(positions[:, None] + nudges).astype(int)
    cells = np.clip(cells, 0, np.subtract(ground.shape, 1))
    return cells, ground[tuple(np.moveaxis(cells, -1, 0))]


def _positions(grid: Grid, points: Numbers, what: str) -> Float[np.ndarray, "data ndim"]:
    positions = grid.locate(points, what)
    edges = np.round(positions)
    positions = np.where(np.abs(positions - edges) < ON_EDGE, edges, positions)
    if grid.surface is None:
        return positions
    ground = ~grid.air
    for row in np.flatnonzero(~touching_cells(ground, positions)[1].any(axis=1)):
        nearest = _nearest_ground(ground, positions[row], grid.steps)
        if nearest is None:
            raise RowError(
                int(row),
                f"{what} {tuple(np.asarray(points, float)[row].tolist())} is in the air, more "
                "than a cell from the ground. Check grid.surface: z is depth, positive down.",
                concerns_depth=True,
            )
        positions[row] = nearest
    return positions


def _nearest_ground(
    ground: Bool[np.ndarray, "*grid"],
    position: Float[np.ndarray, " ndim"],
    steps: tuple[float, ...],
) -> Float[np.ndarray, " ndim"] | None:
    """Cells turn a slope into stairs, so a sensor on the true surface may be just above a step."""
    low = np.maximum(np.ceil(position).astype(int) - 2, 0)
    window = tuple(map(slice, low, np.floor(position).astype(int) + 2))
    cells = np.argwhere(ground[window]) + low
    if not len(cells):
        return None
    candidates = np.clip(position, cells, cells + 1)
    return candidates[np.linalg.norm((candidates - position) * steps, axis=1).argmin()]
