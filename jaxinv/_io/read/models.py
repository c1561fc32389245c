"""A value for each cell, from a file: a mean, a truth or a start, which may be an export."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError
from jaxinv._core.grid import Grid, Shape
from jaxinv._core.level_cells import level_grid, on_draped_cells
from jaxinv._io.read.arrays import read_cells
from jaxinv._io.read.columns import points_up, role_of
from jaxinv._io.read.extents import require_cells_of
from jaxinv._io.read.formats import format_of
from jaxinv._io.read.matlab import mat_arrays
from jaxinv._io.read.text import split_part


def read_model(
    path: str | os.PathLike[str], shape: Shape, grid: Grid | None = None
) -> Float[np.ndarray, "*shape"]:
    """One column is folded with x running fastest. A field has a `grid`, whose air may be blank."""
    path = Path(path)
    has_gaps = grid is not None and (grid.draped or bool(grid.air.any()))
    stored = read_cells(path, gaps=has_gaps, grid=grid)
    if grid is None or stored.values.size == 1 < grid.size:
        return _shaped(path, stored.values, shape)
    is_level = grid.draped and stored.values.size == level_grid(grid).size  # as an export is
    cells = level_grid(grid) if is_level else grid
    values = _shaped(path, stored.values, cells.shape)
    require_cells_of(path, stored.extents, cells)
    values = _by_coordinates(path, values, stored.other_columns or {}, cells)
    values = values[::-1] if _has_elevations(path, cells) else values
    return _with_air_filled(path, on_draped_cells(grid, values) if is_level else values, grid)


def _shaped(path: Path, values: np.ndarray, shape: Shape) -> Float[np.ndarray, "*shape"]:
    if np.squeeze(values).shape in ((math.prod(shape),), tuple(n for n in shape if n > 1)):
        return values.reshape(shape)
    if values.size == 1 and np.isfinite(values).all():
        return values.reshape(())
    turned = " It seems to be transposed." if np.squeeze(values).shape == shape[::-1] else ""
    raise InputError(
        f"{path} has shape {values.shape}, but {shape} is needed, in the order (z, y, x).{turned}"
    )


def _by_coordinates(
    path: Path,
    values: Float[np.ndarray, "*shape"],
    columns: Mapping[str, Float[np.ndarray, " row"]],
    grid: Grid,
) -> Float[np.ndarray, "*shape"]:
    """Each row's value in its own cell, if the table has a column for each axis."""
    name_of = {role_of(name): name for name in reversed(list(columns))}
    if not name_of.keys() >= set(grid.names):
        return values
    points = np.column_stack([columns[name_of[axis]] for axis in grid.names[::-1]])
    # A column that is called z may be either, and fits the grid only one way.
    signs = [1] if grid.z is None else [-1] if points_up(name_of["z"]) else [1, -1]
    for sign in signs:
        with suppress(InputError):  # of a point outside the grid
            cells = grid.cell_of(points * [*[1] * (grid.ndim - 1), sign])
            if len(np.unique(cells)) == grid.size:
                return values.ravel()[np.argsort(cells)].reshape(grid.shape)
    # Coordinates of another origin or unit do no harm, if they run as the grid's cells do.
    if grid.z is not None:
        points[:, -1] = -points[:, -1] if signs == [-1] else np.abs(points[:, -1])
    along = enumerate(points.T[::-1].reshape(grid.ndim, *grid.shape))
    if not all((np.diff(places, axis=axis) > 0).all() for axis, places in along):
        raise InputError(
            f"{path}: its columns {', '.join(name_of[axis] for axis in grid.names[::-1])} do not "
            "put one row in each cell of the grid. Mend them; or save the values alone, with x "
            "running fastest and the shallowest first."
        )
    return values


def _has_elevations(path: Path, grid: Grid) -> bool:
    """Whether it is a .mat file whose vector z counts the grid's layers from the bottom."""
    file = split_part(path)[0]
    if grid.z is None or format_of(file) != ".mat":
        return False
    z, depths = np.ravel(mat_arrays(file, ["z"]).get("z", [])), grid.z.centres

    def fits(centres: Float[np.ndarray, " z"]) -> bool:
        return z.shape == centres.shape and np.allclose(z, centres, 0, grid.steps[0] / 100)

    return fits(-depths[::-1]) and not fits(depths)


def _with_air_filled(
    path: Path, values: Float[np.ndarray, "*shape"], grid: Grid
) -> Float[np.ndarray, "*shape"]:
    """Blank air takes the value of the ground below it."""
    blank = np.isnan(values)
    if not blank.any():
        return values
    if (holes := blank & ~grid.air).any():
        raise InputError(
            f"{path} has no value in {holes.sum():,} cells below the surface, first at "
            f"{tuple(grid.centres[holes][0].round(6).tolist())}. Fill them in."
        )
    from scipy.ndimage import distance_transform_edt

    # Steps across count for more than the whole depth, and matter only in a column of air alone.
    steps = [1] + [len(values)] * (grid.ndim - 1)
    nearest = distance_transform_edt(blank, steps, return_distances=False, return_indices=True)
    return values[tuple(nearest)]
