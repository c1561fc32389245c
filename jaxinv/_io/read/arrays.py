"""Arrays from a user's files. Nothing is ever unpickled."""

import math
import os
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError, UnknownNameError, suggest, warn
from jaxinv._core.grid import Grid, Shape
from jaxinv._io.read.formats import format_of
from jaxinv._io.read.gis_grids import DRIVERS, read_gis_grid
from jaxinv._io.read.grid_headers import stated_grid
from jaxinv._io.read.matlab import mat_arrays, mat_shapes, real_numbers
from jaxinv._io.read.nulls import MISSING_CODES, listed, stray_codes
from jaxinv._io.read.point_columns import numeric_columns, place_columns
from jaxinv._io.read.rasters import RASTERS, read_raster
from jaxinv._io.read.readings import record, spread_of
from jaxinv._io.read.stored import Stored
from jaxinv._io.read.tables import Table, read_table
from jaxinv._io.read.text import reading, require_array_size, split_part

_BINARY = (".npy", ".npz", ".mat", *RASTERS)


class PointsAsArrayError(InputError):
    """A table of coordinates or labels and values, where an array of values is needed."""


def read_array(path: str | os.PathLike[str], *, gaps: bool = False) -> Float[np.ndarray, "..."]:
    """Read an array from .npy, .npz, .mat, a picture, a grid file, a spreadsheet or a matrix.

    Its cells are in the order that `read_image` gives.

    Args:
        path: The file. `FILE:NAME` picks a variable, a column or a sheet of it.
        gaps: Whether missing cells are read as NaN. Otherwise they are refused.

    Example:
        >>> np.savez("models.npz", first=np.zeros((4, 6)), second=np.ones(3))
        >>> jaxinv.read_array("models.npz:first").shape
        (4, 6)
    """
    return read_cells(Path(path), gaps=gaps, any_header=True).values


def read_cells(
    path: Path,
    *,
    gaps: bool = False,
    facies: int | None = None,
    any_header: bool = False,
    grid: Grid | None = None,
) -> Stored:
    """`read_array`, with the number of facies that a picture is expected to have.

    Without `any_header`, a table with a column of coordinates or labels is refused. With a `grid`,
    a file that says where up is has its cells put in the grid's order.
    """
    if is_binary(path):
        stored = read_stored(path, facies)
    else:
        table = read_table(path)
        if not any_header:
            _refuse_places(table.only_chosen())
        stored = _from_table(table, gaps, grid.shape if grid else ())
    values = stored.values
    # A user who counts as many facies as there are different values means them all.
    stray = stray_codes(values, eager=gaps)
    if stray.any() and facies == len(np.unique(values[~np.isnan(values)])):
        stray[...] = False
    missing = np.isnan(values) | np.isin(values, MISSING_CODES) | stray
    bad = np.isinf(values) if gaps else np.isinf(values) | missing
    if bad.any():
        index = tuple(np.argwhere(np.atleast_1d(bad))[0].tolist())
        raise InputError(
            f"{path}: the entry {index} is missing or not finite ({values[bad][0]:.8g}). "
            "Fill it in."
        )
    if stray.any():
        warn(f"{path}: read {listed(values[stray])} as missing, in {stray.sum():,} cells.")
    if missing.any():
        stored = stored._replace(values=np.where(missing, np.nan, values))
    stored = stored.unpacked()  # only now, since missing-value codes are among the stored numbers
    if grid is not None:  # an axis of one cell may be left out of the file
        long = [name for name, axis in grid.axes.items() if axis.count > 1]
        stored = stored.laid_on(grid.names).laid_on(long)
    facts = {"shape": list(stored.values.shape), "missing": int(missing.sum()), "note": stored.note}
    record(path, lambda: facts | spread_of(stored.values))
    return stored


def is_binary(path: Path) -> bool:
    return format_of(split_part(path)[0]) in _BINARY


def read_stored(path: Path, facies: int | None = None) -> Stored:
    """The array of a binary file, with any missing-value codes still in it."""
    file, part = split_part(path)
    match format_of(file):
        case ".mat":
            name = _variable(file, part, mat_shapes(file))
            stored = Stored(mat_arrays(file, [name])[name])
        case ".npy":
            with reading(file, "a NumPy array"), file.open("rb") as stream:
                stored = Stored(_read_npy(file, stream))
        case ".npz":
            with reading(file, "a NumPy archive"), zipfile.ZipFile(file) as archive:
                members = {name.removesuffix(".npy"): name for name in archive.namelist()}
                with archive.open(members[_variable(file, part, members)]) as member:
                    stored = Stored(_read_npy(file, member))
        case kind if kind in DRIVERS:
            stored = read_gis_grid(file, kind)
        case _:
            stored = read_raster(file, facies)
    if not stored.values.size:
        raise InputError(f"{file} holds an empty array.")
    return stored._replace(values=real_numbers(file, stored.values))


def _read_npy(file: Path, stream: IO[bytes]) -> np.ndarray:
    npy = np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = header(stream)
    real_numbers(file, np.empty(0, dtype))
    require_array_size(file, math.prod(shape))
    stream.seek(0)
    return real_numbers(file, npy.read_array(stream, allow_pickle=False))


def _variable(file: Path, part: str | None, names: Collection[str]) -> str:
    if part is None and len(names) == 1:
        return next(iter(names))
    if part is None:
        raise InputError(
            f'{file} holds {len(names)} arrays ({", ".join(names)}). Name one: "{file.name}:NAME".'
        )
    if part not in names:
        raise UnknownNameError(f"{file} has no array '{part}'.", suggest(part, names))
    return part


def _refuse_places(table: Table) -> None:
    places = place_columns(table)
    if places and len(numeric_columns(table)) > 1:
        raise PointsAsArrayError(
            f"{table.path} has the columns {', '.join(filter(None, table.names)):.200}, and "
            f"'{table.names[places[0]]}' would be read as values too. Save the values alone: a "
            "model or image as a matrix, and a list as one column."
        )


def _from_table(whole: Table, gaps: bool, needed: Shape) -> Stored:
    table = whole.only_chosen()
    values = table.values
    first = int(table.width > 1 and table.names[:1] == ("",))  # pandas and R number the rows
    for column in range(first, table.width):
        missing = table.missing(column)
        if missing.any() and not gaps:
            raise InputError(
                f"{table.place(int(missing.argmax()))}, column {column + 1}: the value is "
                "missing. Fill it in."
            )
        if gaps:
            written_nan = np.isnan(values[:, column])
            written_nan[list(table.words.get(column, ()))] = False
            missing |= written_nan
        table.numbers(column, ~missing)
        values[missing, column] = np.nan
    stated = stated_grid(table, needed)
    if stated is None and whole.chosen is not None:
        columns = enumerate(zip(whole.names, whole.values.T, strict=False))
        others = dict(column for index, column in columns if index != whole.chosen)
        return Stored(values[:, 0], other_columns=others)
    if stated is None:
        return Stored(values[:, first] if table.width == first + 1 else values[:, first:])
    shape = stated.shape
    if len(table.names) > 1:
        raise InputError(
            f"{table.path} holds {table.width} variables ({', '.join(table.names):.100}). Name "
            f'one: "{table.path.name}:{table.names[0].strip()}".'
        )
    if values.size != math.prod(shape):
        raise InputError(
            f"{table.path}: its header gives {' × '.join(map(str, shape[::-1]))} = "
            f"{math.prod(shape):,} cells, but it holds {values.size:,} values. Mend the header, "
            "or copy the file again."
        )
    return stated.fold(values)
