"""Writing cell values as a GSLIB grid, a CSV table or a MATLAB file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError, size_text
from jaxinv._core.grid import Axis, Grid
from jaxinv._core.section import MAP_AXES
from jaxinv._io.read.grid_headers import GSLIB_DEPTH
from jaxinv._io.write.csv_table import write_csv
from jaxinv._io.write.names import CONTROL, fit_names
from jaxinv._io.write.vtk import Fields

GSLIB_MISSING = -9966699  # as SGeMS has it
_ROWS = 10_000  # formatted at once


def write_gslib(path: Path, grid: Grid, fields: Fields, z_down: bool = False) -> None:
    """The title is `nx ny nz sx sy sz ox oy oz`, with the origin at the grid's corner."""
    axes = [axis or Axis(0.0, 1.0, 1) for axis in (grid.x, grid.y, grid.z)]
    sizes = zip(*((axis.count, axis.step, axis.extent[0]) for axis in axes), strict=True)
    title = [str(size) for three in sizes for size in three] + [GSLIB_DEPTH] * z_down
    places = _on_map(grid)
    names = [*fit_names(fields, rf"[\s{CONTROL}]").values(), *places]
    columns = [*fields.values(), *places.values()]
    formats = ["%.9g"] * len(fields) + ["%.12g"] * len(places)
    with path.open("w", encoding="utf-8") as file:
        file.write("\n".join([" ".join(title), str(len(names)), *names]) + "\n")
        for rows in _rows(columns):
            np.savetxt(file, np.where(np.isnan(rows), GSLIB_MISSING, rows), formats)


def write_cell_table(path: Path, grid: Grid | None, fields: Fields, z_up: bool = False) -> None:
    """CSV with a row for each cell: its centre, then the fields. With no grid, a single row."""
    axes = grid.names[::-1] if grid else ()
    centres = list(np.moveaxis(grid.centres, -1, 0).round(10)) if grid else []
    if z_up:
        centres[-1] = 0 - centres[-1][::-1]
    places = _on_map(grid)
    columns = [*centres, *places.values(), *fields.values()]
    write_csv(
        path, [*axes, *places, *fields], (row for some in _rows(columns) for row in some.tolist())
    )


def write_mat(
    path: Path,
    grid: Grid | None,
    arrays: Mapping[str, np.ndarray],
    title: str = "",
    units: Mapping[str, str] | None = None,
) -> None:
    """The arrays as they are, the cell centres as the vectors x, y and z, and any labels."""
    from scipy.io import savemat

    largest = max(values.nbytes for values in arrays.values())
    if largest >= 2**31:
        raise InputError(
            f"an array of {size_text(largest)} is too large for a .mat file. Export fewer "
            "realisations, or read posterior.nc with ncread."
        )
    axes = {name: axis.centres for name, axis in grid.axes.items()} if grid else {}
    if grid and grid.placement:
        axes |= zip(MAP_AXES, grid.placement.on_map(axes["x"]).T, strict=True)
    names = fit_names(arrays, "[^A-Za-z0-9_]", first="[A-Za-z]", reserved=axes, longest=63)
    content: dict[str, Any] = axes | {names[name]: values for name, values in arrays.items()}
    struct = {names.get(name, name): unit for name, unit in (units or {}).items()}
    content |= {key: label for key, label in (("title", title), ("units", struct)) if label}
    savemat(path, content, long_field_names=True, oned_as="column")


def _on_map(grid: Grid | None) -> dict[str, Float[np.ndarray, "*shape"]]:
    """The map coordinates of each cell of a section."""
    if grid is None or grid.placement is None:
        return {}
    places = grid.placement.on_map(grid.centres[..., 0]).round(6)
    return dict(zip(MAP_AXES, np.moveaxis(places, -1, 0), strict=True))


def _rows(columns: list[np.ndarray]) -> Iterator[Float[np.ndarray, "row column"]]:
    flat = [np.ravel(column) for column in columns]
    for start in range(0, len(flat[0]), _ROWS):
        yield np.stack([column[start : start + _ROWS] for column in flat], axis=1, dtype=float)
