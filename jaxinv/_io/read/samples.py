"""The values for a histogram: one column of a table, or all the known cells of an array."""

from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError, warn
from jaxinv._geostat.declustering import equally_likely
from jaxinv._geostat.samples import NARROW, columns_differ
from jaxinv._io.read.arrays import is_binary, read_array
from jaxinv._io.read.columns import words_of
from jaxinv._io.read.formats import format_of
from jaxinv._io.read.point_columns import (
    heads_a_matrix,
    how_to_choose,
    likeliest_values,
    numeric_columns,
    place_columns,
    weights_column,
)
from jaxinv._io.read.points import Wanted, read_columns
from jaxinv._io.read.rasters import RASTERS
from jaxinv._io.read.tables import Table, read_table
from jaxinv._io.read.text import split_part

_TOTALS = frozenset(("total", "totals", "sum", "mean", "average"))
_COUNT_WORDS = frozenset(
    ("count", "counts", "frequency", "freq", "probability", "prob", "pdf", "cdf", "proportion")
)


def read_sample(path: Path, unit: str | None = None) -> Float[np.ndarray, " n"]:
    """Values that are equally likely, in `unit` if their column states its own."""
    table = None if is_binary(path) else read_table(path)
    if table is not None and (column := _value_column(table)) is not None:
        _refuse_totals(table)
        weights = weights_column(table, [column])
        read = read_columns(table, "", [], [column], Wanted(unit=unit), weights)
        values = read.rows[:, 0]
        return values if read.weights is None else equally_likely(values, read.weights)
    values = read_array(path, gaps=True)
    is_model = format_of(split_part(path)[0]) in RASTERS if table is None else table.preamble
    if values.ndim == 2 and not is_model:
        names = table.names[-values.shape[1] :] if table is not None else ()
        if columns_differ(values):
            raise InputError(
                f"{path} has {values.shape[1]} columns that look like different quantities: "
                f"{_ranges(values, names)}. Save the values alone, in one column, or add a header "
                "that calls their column 'value'."
            )
        if 1 < values.shape[1] <= min(NARROW, len(values)):
            warn(
                f"{path}: all {values.shape[1]} columns were pooled into one sample: "
                f"{_ranges(values, names)}. If only one holds the values, save it alone."
            )
    return values[~np.isnan(values)]


def _value_column(table: Table) -> int | None:
    """None if the table may be an array, all of whose cells are values."""
    if table.chosen is not None:
        return table.chosen
    columns = numeric_columns(table)
    if len(columns) == 1 and table.width > 1:
        return columns[0]
    if len(columns) < 2 or heads_a_matrix(table):
        return None
    words = {index: set(words_of(table.names[index])) for index in columns}
    header = ", ".join(f"'{table.names[index]}'" for index in columns)[:200]
    places = place_columns(table)
    columns = [index for index in columns if index not in places] or columns
    if len(columns) > 1 and any(words[index] & _COUNT_WORDS for index in columns):
        raise InputError(
            f"{table.path} has the columns {header}, as a table of classes has, but histogram "
            "takes a sample. Write each value in one column, as many times as it occurs."
        )
    columns = likeliest_values(table, columns)
    if len(columns) == 1 and not words[columns[0]] & _COUNT_WORDS:
        return columns[0]
    if not places and set.intersection(*words.values()):
        return None  # one quantity in several places, as in `vp north, vp south`
    cure = how_to_choose(table, columns[0])
    raise InputError(f"{table.path} has the columns {header}, but histogram takes one. {cure}")


def _refuse_totals(table: Table) -> None:
    for cells in table.words.values():
        for row, word in cells.items():
            if word.lower().strip(" :") in _TOTALS:
                raise InputError(
                    f"{table.place(row)}: '{word}' is no part of a sample. Remove this row."
                )


def _ranges(values: Float[np.ndarray, "row column"], names: tuple[str, ...]) -> str:
    labels = [f"'{name}'" for name in names] or [f"column {i + 1}" for i in range(values.shape[1])]
    ends = zip(labels, np.fmin.reduce(values), np.fmax.reduce(values), strict=True)
    return ", ".join(f"{label} ({low:.6g} to {high:.6g})" for label, low, high in ends)
