"""The files of points that a problem names: logs as hard data, soft data and a surface."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._config.document import Document
from jaxinv._config.map_coordinates import warn_of_far_points
from jaxinv._core.errors import InputError, RowError, number, refuse_unknown, warn
from jaxinv._core.grid import Grid
from jaxinv._io.read.points import Points, ValueColumns, Wanted, is_on_a_map, read_points
from jaxinv._io.read.units import ratio

Log = tuple[Float[np.ndarray, "point column"], list[str]]
"""Rows of coordinates and values, and where in its file each row is."""


def names_logs(value: Any) -> bool:
    """Whether this is `{ file = ... }`, or a list of such tables and of paths."""
    entries = value if isinstance(value, list) else [value]
    is_table = isinstance(value, list | Mapping) and bool(entries)
    return is_table and all(isinstance(entry, str | Path | Mapping) for entry in entries)


def read_logs(
    document: Document, given: Any, grid: Grid | None, values: ValueColumns = "all"
) -> Log:
    """`given` is a path, a table with `file` and a borehole's x and y, or a list of those."""
    return _joined(_each_log(document, given, grid, values, Wanted(document.length)))


def read_hard_data(
    document: Document, prior: Mapping[str, Any], grid: Grid | None, unit: str | None
) -> tuple[Log, bool]:
    """The logs that a prior's table names, and whether any gives facies by name.

    Those are the names in its `values`, and become their positions there, counted from 0.
    """
    listed = prior.get("values")
    names = listed if isinstance(listed, list | tuple) else []
    facies = {name: index for index, name in enumerate(names) if isinstance(name, str)}
    wanted = Wanted(document.length, None if "values" in prior else unit, facies)
    logs = _each_log(document, prior["hard_data"], grid, "exact", wanted)
    return _joined(logs), any(log.named for log in logs)


def _each_log(
    document: Document, given: Any, grid: Grid | None, values: ValueColumns, wanted: Wanted
) -> list[Points]:
    entries = given if isinstance(given, list) else [given]
    tables = [entry if isinstance(entry, Mapping) else {"file": entry} for entry in entries]
    return [_read_log(document, table, grid, values, wanted) for table in tables]


def _joined(logs: list[Points]) -> Log:
    if len({rows.shape[1] for rows, *_ in logs}) > 1:
        raise InputError("these files have different numbers of values in a row. Make them alike.")
    for log, other in itertools.combinations(logs, 2):
        if ratio(log.unit, other.unit) not in (None, 1):
            raise InputError(
                f"these files have values in {log.unit} and in {other.unit}. Give the prior's unit "
                "in the units of [labels], and both are converted to it."
            )
    return np.concatenate([log.rows for log in logs]), [at for log in logs for at in log.places]


def one_in_each_cell(log: Log, grid: Grid, *, facies: bool) -> Log:
    """Where a log is finer than the cells, the mean of each cell, or its commonest facies."""
    rows, places = log
    if rows.shape[1] != grid.ndim + 1:
        return log
    try:
        cells = grid.cell_of(rows[:, :-1])
    except RowError:  # which the prior raises too, and is then given its line
        return log
    _, first, which, counts = np.unique(
        cells, return_index=True, return_inverse=True, return_counts=True
    )
    values, merged = rows[:, -1], rows[first]
    if (values == values[first][which]).all():
        return log
    by_cell = np.split(values[np.argsort(which, kind="stable")], np.cumsum(counts)[:-1])
    merged[:, -1] = [_commonest(each) if facies else _mean(each) for each in by_cell]
    warn(
        f"{len(rows):,} points of hard data lie in {len(first):,} cells (first at "
        f"{places[first[counts > 1].min()]}), so each cell has "
        f"{'its commonest facies' if facies else 'their mean'}."
    )
    return merged, [places[row] for row in first]


def _read_log(
    document: Document,
    table: Mapping[str, Any],
    grid: Grid | None,
    values: ValueColumns,
    wanted: Wanted,
) -> Points:
    axes = "" if grid is None else "".join(grid.names[::-1])
    section = None if grid is None else grid.placement
    refuse_unknown(table, ["file", *(a for a in "xy" if a in axes or (section and a == "y"))])
    if "file" not in table:
        raise InputError("the key 'file' is missing, as in { file = \"log.las:DT\", x = 2.5 }.")
    path = document.file(table["file"])
    fixed = {axis: number(axis, table[axis]) for axis in "xy" if axis in table}
    on_map = section is not None and ("y" in fixed if fixed else is_on_a_map(path, axes))
    axes = axes.replace("x", "xy") if on_map else axes
    free = "".join(axis for axis in axes if axis not in fixed)
    read = read_points(path, free, wanted, values=values)
    document.require_one_length(path, read.length)
    rows = read.rows
    for axis, place in fixed.items():
        rows = np.insert(rows, axes.index(axis), place, axis=1)
    if on_map and grid is not None and section is not None:
        warn_of_far_points(path, rows, grid)
        rows = section.project(rows)
    return read._replace(rows=rows)


def _mean(values: Float[np.ndarray, " n"]) -> float:
    """Rounding must not take it beyond the values, which may be a histogram's ends."""
    return float(np.clip(values.mean(), values.min(), values.max()))


def _commonest(values: Float[np.ndarray, " n"]) -> float:
    """Of a tie, the one that comes first in the log."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return float(values[counts[which].argmax()])
