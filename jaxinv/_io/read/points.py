"""Rows of coordinates and values: hard and soft data, logs, and a surface."""

from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxinv._errors import InputError, warn
from jaxinv._io.read.arrays import is_binary, read_stored
from jaxinv._io.read.columns import LEAST_NORTHING, points_up, role_of, warn_of_mixed_units
from jaxinv._io.read.nulls import LOG_NULLS, stray_codes
from jaxinv._io.read.point_columns import axes_in_header, how_to_choose, point_columns
from jaxinv._io.read.readings import record, spread_of
from jaxinv._io.read.tables import Table, drop_rows, read_table


def read_points(
    path: Path, axes: str, *, one_value: bool = False, exact: bool = False
) -> tuple[Float[np.ndarray, "point column"], list[str]]:
    """Rows of coordinates on `axes` and then values, and where in the file each row is.

    With `one_value`, any further columns of values are passed over, and their gaps with them.
    `exact` data have one value too, but the file or the user must make plain which it is.
    """
    table = table_of_points(path)
    coordinates, values = point_columns(table, axes, one_value=exact)
    if not coordinates + values:
        raise InputError(f"{path} has no column of numbers. Check that it is the right file.")
    if exact and len(values) > 1:
        values = [_exact_value(table, values)]
    if one_value and len(values) > 1:
        first = f", '{table.names[values[0]]}'," if table.names else ""
        cure = "" if is_binary(path) else how_to_choose(table, values[1])
        warn(f"{path} has {len(values)} columns of values. The first{first} is used. {cure}")
        values = values[:1]
    return read_columns(table, axes, coordinates, values)


def is_on_a_map(path: Path, axes: str) -> bool:
    """Whether points for a section with these axes have both an easting and a northing."""
    table = table_of_points(path)
    if named := axes_in_header(table):
        return {"x", "y"} <= set(named)
    return bool(
        np.nanmax(np.abs(table.values[:, 1:2]), initial=0) > LEAST_NORTHING
    ) and table.width > len(axes)


def _exact_value(table: Table, values: list[int]) -> int:
    if not table.names:
        cure = (
            "Save it without the others."
            if is_binary(table.path)
            else how_to_choose(table, values[0])
        )
        raise InputError(
            f"{table.path} has {len(values)} columns of values, and one is needed. {cure}"
        )
    errors = [index for index in values if role_of(table.names[index]) == "std"]
    others = [index for index in values if index not in errors] or values
    if len(others) > 1:
        listed = ", ".join(f"'{table.names[index]}'" for index in others)
        raise InputError(
            f"{table.path} has the values {listed:.200}, and one is needed. "
            f"{how_to_choose(table, others[-1])}"
        )
    warn(
        f"{table.path}: hard data are exact, so '{table.names[errors[0]]}' is not used. To allow "
        'for it, make the file a data set with forward = { type = "point" }.'
    )
    return others[0]


def read_columns(
    table: Table, axes: str, coordinates: list[int], values: list[int]
) -> tuple[Float[np.ndarray, "point column"], list[str]]:
    """`read_points`, once the columns are chosen."""
    warn_of_mixed_units(table, coordinates)
    gaps = {index: _missing_coordinates(table, index) for index in coordinates}
    gaps |= {index: table.missing_values(index) for index in values}
    kept = drop_rows(table, gaps)
    rows = np.column_stack([table.numbers(index, kept) for index in gaps])
    roles = [*axes, *["value"] * len(values)]
    if "z" in axes and table.names and points_up(table.names[coordinates[-1]]):
        rows[:, len(axes) - 1] = 0 - rows[:, len(axes) - 1]
        roles[len(axes) - 1] = "-z"
    record(table.path, lambda: _facts(table, dict(zip(gaps, roles, strict=True)), rows))
    return rows, [table.place(row) for row in np.flatnonzero(kept).tolist()]


def table_of_points(path: Path) -> Table:
    if not is_binary(path):
        return read_table(path)
    rows = np.atleast_2d(read_stored(path).unpacked().values)
    if rows.ndim != 2:
        raise InputError(f"{path} has shape {rows.shape}. Save a row for each point.")
    blanks = {
        index: dict.fromkeys(np.flatnonzero(np.isnan(column)).tolist(), "")
        for index, column in enumerate(rows.T)
    }
    return Table(path, rows, np.arange(1, len(rows) + 1), words=blanks, row_word="row")


def _missing_coordinates(table: Table, column: int) -> Bool[np.ndarray, " row"]:
    """−999 may be a place on a line, so it is a code only if it lies far off the other points."""
    values, missing = table.values[:, column], table.missing(column)
    missing |= np.isin(values, [code for code in LOG_NULLS if code % 1])
    stray = stray_codes(np.where(missing, np.nan, values), eager=False)
    others = values[np.isfinite(values) & ~stray & ~missing]
    if len(others):
        missing |= stray & (np.abs(values - np.median(others)) > 2 * np.ptp(others))
    return missing


def _facts(
    table: Table, roles: dict[int, str], rows: Float[np.ndarray, "point column"]
) -> dict[str, Any]:
    names = table.names or ("",) * table.width
    columns = [
        {"role": role.strip("-"), "position": index + 1, "name": names[index]}
        | {"negated": role == "-z", **spread_of(values)}
        for (index, role), values in zip(roles.items(), rows.T, strict=True)
    ]
    return {
        "points": len(rows),
        "left_out": len(table.lines) - len(rows),
        "columns": columns,
        "unused": [name for index, name in enumerate(names) if name and index not in roles],
    }
