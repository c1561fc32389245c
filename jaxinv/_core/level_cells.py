"""A draped grid's fields on level cells, for file formats that know no others.

Each column is moved by a whole number of cells, so no value changes and none is lost, and each
lies within half a cell of its true place.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jaxinv._core.grid import Axis, Grid


def level_grid(grid: Grid) -> Grid:
    step, drops = grid.steps[0], _drops(grid)
    z = Axis(step * (drops.min() + 0.5), step, grid.shape[0] + int(np.ptp(drops)))
    return replace(grid, z=z, draped=False)


def on_level_cells(
    grid: Grid, field: Float[np.ndarray, "z across *more"]
) -> Float[np.ndarray, "rows across *more"]:
    """With NaN above the surface and below the grid."""
    level = np.full(
        (*level_grid(grid).shape, *field.shape[2:]), np.nan, np.result_type(field, np.float32)
    )
    level[_places(grid)] = field
    return level


def on_draped_cells(
    grid: Grid, level: Float[np.ndarray, "rows across"]
) -> Float[np.ndarray, "z across"]:
    return level[_places(grid)]


def _drops(grid: Grid) -> Int[np.ndarray, " across"]:
    return np.round(grid.centres[0, :, 1] / grid.steps[0] - 0.5).astype(int)


def _places(grid: Grid) -> tuple[Int[np.ndarray, "z across"], ...]:
    (rows, columns), drops = np.indices(grid.shape), _drops(grid)
    return rows + drops - drops.min(), columns
