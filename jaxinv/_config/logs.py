"""The files of points that a problem names: logs as hard data, soft data and a surface."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._config.document import Document
from jaxinv._config.map_coordinates import warn_of_far_points
from jaxinv._errors import InputError, RowError, masked_array, number, refuse_unknown, warn
from jaxinv._grid import Grid
from jaxinv._io.read.points import Points, Values, Wanted, is_on_a_map, read_points
from jaxinv._io.read.units import ratio

Log = tuple[Float[np.ndarray, "point column"], list[str]]
"""Rows of coordinates and values, and where in its file each row is."""


def names_logs(value: Any) -> bool:
    """Whether this is `{ file = ... }`, or a list of such tables and of paths."""
    entries = value if isinstance(value, list) else [value]
    is_table = isinstance(value, list | Mapping) and bool(entries)
    return is_table and all(isinstance(entry, str | Path | Mapping) for entry in entries)


def read_logs(
    document: Document,
    given: Any,
    grid: Grid | None,
    values: Values = "all",
    wanted: Wanted | None = None,
) -> Log:
    """`given` is a path, a table with `file` and a borehole's x and y, or a list of those."""
    entries = given if isinstance(given, list) else [given]
    tables = [entry if isinstance(entry, Mapping) else {"file": entry} for entry in entries]
    wanted = wanted or Wanted(document.length)
    logs = [_read_log(document, table, grid, values, wanted) for table in tables]
    if len({rows.shape[1] for rows, *_ in logs}) > 1:
        raise InputError("these files have different numbers of values in a row. Make them alike.")
    for log, other in itertools.combinations(logs, 2):
        if ratio(log.unit, other.unit) not in (None, 1):
            raise InputError(
                f"these files have values in {log.unit} and in {other.unit}. Give the prior's unit "
                "in the units of [labels], and both are converted to it."
            )
    return np.concatenate([log.rows for log in logs]), [at for log in logs for at in log.places]


def read_hard_data(
    document: Document, prior: Mapping[str, Any], grid: Grid | None, unit: str | None
) -> Log:
    """The logs that a prior's table names. Facies may be given by the names in its `values`.

    Any training image in `prior` is an array already.
    """
    listed = prior.get("values")
    names = list(listed) if isinstance(listed, list | tuple) else []
    codes: Any = range(len(names))
    if "training_image" in prior and any(isinstance(name, str) for name in names):
        image = masked_array("training_image", np.ma.masked_invalid(prior["training_image"]))
        # Numbers that could be the image's codes are taken for those, so they must be its codes.
        shades = np.unique(image.compressed())
        codes = shades if len(shades) == len(names) else codes
    facies = {name: code for name, code in zip(names, codes, strict=True) if isinstance(name, str)}
    wanted = Wanted(document.length, None if "values" in prior else unit, facies)
    return read_logs(document, prior["hard_data"], grid, "exact", wanted)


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
    document: Document, table: Mapping[str, Any], grid: Grid | None, values: Values, wanted: Wanted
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
