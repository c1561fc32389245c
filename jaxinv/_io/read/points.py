"""Rows of coordinates and values: hard and soft data, logs, and a surface."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxinv._core.errors import InputError, warn
from jaxinv._io.read.arrays import is_binary, read_stored
from jaxinv._io.read.columns import LEAST_NORTHING, names_errors, points_up
from jaxinv._io.read.nulls import LOG_NULLS, stray_codes
from jaxinv._io.read.numerals import BLANKS
from jaxinv._io.read.point_columns import (
    how_to_choose,
    likeliest_values,
    named_axes,
    point_columns,
    weights_column,
)
from jaxinv._io.read.readings import record, spread_of
from jaxinv._io.read.tables import Table, drop_rows, read_table
from jaxinv._io.read.units import converted, first_length, fold, ratio

ValueColumns = Literal["all", "none", "exact", "sample"]
"""Which columns of values are read."""


class Points(NamedTuple):
    rows: Float[np.ndarray, "point column"]
    """Coordinates, and then values."""
    places: list[str]
    """Where in the file each row is."""
    length: str | None = None
    """The unit of the coordinates, if the file states any."""
    unit: str | None = None
    """That of the first column of values, likewise."""
    weights: Float[np.ndarray, " point"] | None = None
    named: bool = False
    """Whether the values are facies that the file gives by name."""


class Wanted(NamedTuple):
    """How a problem needs its points."""

    length: str | None = None
    """The unit for coordinates that state theirs. By default, the first that is stated."""
    unit: str | None = None
    """The unit for values that state theirs."""
    facies: Mapping[str, float] = MappingProxyType({})
    """The number that each name of a facies stands for."""


_AS_STATED = Wanted()


def read_points(
    path: Path,
    axes: str,
    wanted: Wanted = _AS_STATED,
    *,
    values: ValueColumns = "all",
) -> Points:
    """Rows of coordinates on `axes`, and then values. Columns passed over have no say in the gaps.

    `exact` data have one value, and the file or the user must make plain which it is. A `sample`
    has the likeliest, and any weights.
    """
    as_written = table_of_points(path)
    table = _with_facies(as_written, wanted.facies)
    coordinates, columns = point_columns(table, axes, one_value=values == "exact")
    if not coordinates + columns:
        raise InputError(f"{path} has no column of numbers. Check that it is the right file.")
    weights = None
    if values == "none" and named_axes(table).keys() >= set(axes):
        columns = []
    elif values == "exact":
        columns = _exact_value(table, columns)
    elif values == "sample":
        columns = likeliest_values(table, columns)
        if len(columns) > 1:
            first = f", '{table.names[columns[0]]}'," if table.names else ""
            cure = "" if is_binary(path) else how_to_choose(table, columns[1])
            warn(f"{path} has {len(columns)} columns of values. The first{first} is used. {cure}")
        columns = columns[:1]
        weights = weights_column(table, columns)
    points = read_columns(table, axes, coordinates, columns, wanted, weights)
    return points._replace(named=table is not as_written)


def is_on_a_map(path: Path, axes: str) -> bool:
    """Whether points for a section with these axes have both an easting and a northing."""
    table = table_of_points(path)
    if named := named_axes(table):
        return {"x", "y"} <= set(named)
    return bool(
        np.nanmax(np.abs(table.values[:, 1:2]), initial=0) > LEAST_NORTHING
    ) and table.width > len(axes)


def _with_facies(table: Table, facies: Mapping[str, float]) -> Table:
    """The column that names facies holds their numbers, and is the chosen one."""
    numbers = {fold(name): number for name, number in facies.items()}
    for column, cells in table.words.items():
        if table.chosen not in (None, column) or numbers.keys().isdisjoint(
            map(fold, cells.values())
        ):
            continue
        values, blanks = table.values.copy(), {}
        for row, word in cells.items():
            if fold(word) in numbers:
                values[row, column] = numbers[fold(word)]
            elif word.lower() in BLANKS:
                blanks[row] = word
            else:
                raise InputError(
                    f"{table.place(row)}: {word!r:.40} is none of the prior's values, "
                    f"{', '.join(facies)}. Mend it, or add it to them."
                )
        return replace(table, values=values, words=table.words | {column: blanks}, chosen=column)
    return table


def _exact_value(table: Table, values: list[int]) -> list[int]:
    for column in values or sorted(table.words, reverse=True):
        cells = [
            word for word in table.words.get(column, {}).values() if word.lower() not in BLANKS
        ]
        if cells and np.isnan(table.values[:, column]).all():
            raise InputError(
                f"{table.path} has words such as {cells[0]!r:.40} in place of values. For facies, "
                "give those names as the prior's values, or write their numbers."
            )
    if len(values) < 2:
        return values
    if not table.names:
        cure = (
            "Save it without the others."
            if is_binary(table.path)
            else how_to_choose(table, values[0])
        )
        raise InputError(
            f"{table.path} has {len(values)} columns of values, and one is needed. {cure}"
        )
    others = likeliest_values(table, values)
    if len(others) > 1:
        listed = ", ".join(f"'{table.names[index]}'" for index in others)
        raise InputError(
            f"{table.path} has the values {listed:.200}, and one is needed. "
            f"{how_to_choose(table, others[-1])}"
        )
    for name in [table.names[index] for index in values if index != others[0]]:
        if names_errors(name, name):
            warn(
                f"{table.path}: hard data are exact, so '{name}' is not used. To allow for it, "
                'make the file a data set with forward = { type = "point" }.'
            )
    return others


def read_columns(
    table: Table,
    axes: str,
    coordinates: list[int],
    values: list[int],
    wanted: Wanted = _AS_STATED,
    weights: int | None = None,
) -> Points:
    """`read_points`, once the columns are chosen."""
    gaps = {index: _missing_coordinates(table, index) for index in coordinates}
    gaps |= {index: table.missing_values(index) for index in values}
    roles = dict(zip(gaps, [*axes, *["value"] * len(values)], strict=True))
    if weights is not None:
        gaps[weights], roles[weights] = table.missing_values(weights), "weight"
    kept = drop_rows(table, gaps)
    stated = first_length(map(table.unit, coordinates))
    length = stated and (wanted.length or stated)
    units = dict.fromkeys(coordinates, length) | dict.fromkeys(values, wanted.unit)
    rows = np.column_stack(
        [converted(table.numbers(i, kept), table.unit(i), units.get(i)) for i in gaps]
    )
    if "z" in axes and table.names and points_up(table.names[coordinates[-1]]):
        rows[:, len(axes) - 1] = 0 - rows[:, len(axes) - 1]
        roles[coordinates[-1]] = "-z"
    changed = {i: unit for i, unit in units.items() if ratio(table.unit(i), unit) not in (None, 1)}
    record(table.path, lambda: _facts(table, roles, changed, rows))
    places = [table.place(row) for row in np.flatnonzero(kept).tolist()]
    unit = changed.get(values[0], table.unit(values[0])) if values else None
    if weights is None:
        return Points(rows, places, length, unit)
    if rows[:, -1].min() < 0 or not rows[:, -1].any():
        raise InputError(
            f"{places[rows[:, -1].argmin()]}: '{table.names[weights]}' must be 0 or more, and not "
            "0 throughout. Mend it or, if it holds no declustering weights, rename it."
        )
    return Points(rows[:, :-1], places, length, unit, rows[:, -1])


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
    table: Table,
    roles: dict[int, str],
    converted_to: dict[int, str | None],
    rows: Float[np.ndarray, "point column"],
) -> dict[str, Any]:
    names = table.names or ("",) * table.width
    columns = [
        {"role": role.strip("-"), "position": index + 1, "name": names[index]}
        | {"negated": role == "-z", **spread_of(values)}
        | ({"converted_to": converted_to[index]} if index in converted_to else {})
        for (index, role), values in zip(roles.items(), rows.T, strict=True)
    ]
    return {
        "points": len(rows),
        "left_out": len(table.lines) - len(rows),
        "columns": columns,
        "unused": [name for index, name in enumerate(names) if name and index not in roles],
    }
