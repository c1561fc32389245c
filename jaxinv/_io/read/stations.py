"""Picks that name their stations, whose positions are in tables of their own."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError, warn
from jaxinv._io.read.columns import column_index, points_up, role_of, words_of
from jaxinv._io.read.point_columns import axes_in_header, numeric_columns, point_columns
from jaxinv._io.read.tables import Table, read_table

_ENDS = {
    "source": {"s", "src", "source", "shot", "sp", "shotpoint", "tx", "transmitter"},
    "receiver": {"r", "g", "rec", "rcv", "receiver", "geophone", "rp", "rx"},
}
_NUMBERING = {"no", "nr", "num", "number", "id", "index", "station", "stn", "point", "name"}
_UNNAMED_AXES = ("x", "xz", "xyz")  # by the number of columns after the station's
_WITH_BOUNDS = 5  # columns of PyRefra's picks.dat: shot, receiver, time, its least and its most


def station_columns(table: Table) -> dict[str, int]:
    """The columns that the header names as the source's and the receiver's station."""
    found: dict[str, int] = {}
    for index, name in enumerate(table.names):
        words = set(words_of(name)) - _NUMBERING
        for end, known in _ENDS.items():
            if len(words) == 1 and words <= known:
                found.setdefault(end, index)
    return found


def with_positions(
    table: Table, columns: Mapping[str, Any], files: Mapping[str, Path], *, z_is_known: bool
) -> tuple[Table, dict[str, Any]]:
    """The picks with their sensors' coordinates as further columns, and the rest of `columns`.

    `files` has the table of each of `source` and `receiver`.
    """
    named = {end: column_index(table, end, columns[end]) for end in _ENDS if end in columns}
    rest = {role: column for role, column in columns.items() if role not in _ENDS}
    if not table.names and not named and table.width > 2:
        table = _in_usual_order(table, is_plain=not rest)
    found = station_columns(table) | named
    if found.keys() != _ENDS.keys():
        raise InputError(
            f"{table.path} needs a column for each pick's source and receiver station. Say which "
            "they are, as in columns = { source = 1, receiver = 2, value = 3 }."
        )
    names = list(table.names or [""] * table.width)
    parts = [table.values]
    for end, column in found.items():
        names[column] = end  # as `rx` would be a coordinate
        stations, positions = _read_stations(files[end], end, z_is_known=z_is_known)
        rows = []
        for row, label in enumerate(_labels(table, column)):
            if label not in stations:
                raise InputError(
                    f"{table.place(row)}: {files[end]} has no {end} '{label}'. Add it there, or "
                    "remove this pick."
                )
            rows.append(stations[label])
        names += [f"{end} {axis}" for axis in positions]
        parts.append(np.column_stack(list(positions.values()))[rows])
    return replace(table, values=np.hstack(parts), names=tuple(names)), rest


def _in_usual_order(table: Table, *, is_plain: bool) -> Table:
    """Source, receiver and time. Half the width of a time's bounds is its std."""
    names, values = ["source", "receiver", "value", *[""] * (table.width - 3)], table.values
    if is_plain and table.width > 3:
        time, low, high = values[:, [2, -2, -1]].T
        if table.width == _WITH_BOUNDS and ((low <= time) & (time <= high) & (low < high)).all():
            names, values = [*names, "std"], np.column_stack([values, (high - low) / 2])
        else:
            warn(
                f"{table.path} has no header, so only source, receiver and time were read, from "
                "its first three columns. For errors, give columns = { std = 4 }."
            )
    return replace(table, names=tuple(names), values=values)


def _labels(table: Table, column: int) -> list[str]:
    words = table.words.get(column, {})
    numbers = enumerate(table.values[:, column].tolist())
    return [words[row].casefold() if row in words else f"{value:.15g}" for row, value in numbers]


def _names_stations(table: Table, column: int, end: str) -> int:
    """2 for a name such as `shot no` or `station`, 1 for one such as `id`, and 0 for any other."""
    words = set(words_of(table.names[column])) if table.names else set()
    known = _ENDS[end] | {"station", "stn"}
    return 1 + (not words.isdisjoint(known)) if words and words <= known | _NUMBERING else 0


def _read_stations(
    path: Path, end: str, *, z_is_known: bool
) -> tuple[dict[str, int], dict[str, Float[np.ndarray, " station"]]]:
    """The row of each station, and the coordinates under names that `role_of` knows."""
    table = read_table(path)
    axis_of = {i: (role_of(name) or "-")[-1] for i, name in enumerate(table.names)}
    others = [index for index in range(table.width) if axis_of.get(index, "-") not in "xyz"]
    label = max(others, key=lambda index: _names_stations(table, index, end), default=None)
    tidy = (
        f"{'elevation' if points_up(name) else axis_of[index]} [{table.unit(index) or ''}]"
        if axis_of[index] in "xyz" or (points_up(name) and "z" not in axis_of.values())
        else name
        for index, name in enumerate(table.names)
    )
    table = replace(table, names=tuple(tidy), chosen=label)
    count = len(numeric_columns(table))
    if label is None or not count:
        raise InputError(f"{path} needs a column of stations, and then their coordinates.")
    axes = axes_in_header(table) or _UNNAMED_AXES[min(count, 3) - 1]
    everything, positions = np.ones(len(table.lines), bool), {}
    for axis, column in zip(axes, point_columns(table, axes)[0], strict=True):
        if table.missing(column).any():
            place = table.place(int(table.missing(column).argmax()))
            raise InputError(f"{place}: this station has no {axis}. Fill it in.")
        is_up = bool(table.names) and points_up(table.names[column])
        unit = f" [{table.unit(column)}]" if table.unit(column) else ""
        positions[("elevation" if is_up else axis) + unit] = table.numbers(column, everything, axis)
    if not table.names and not z_is_known and np.any(positions.get("z", 0)):
        warn(f"{path} has no header, so z was read as depth. If it points up, set elevation.")
    if axes == "x":
        positions["z"] = np.zeros(len(everything))
    stations: dict[str, int] = {}
    for row, name in enumerate(_labels(table, label)):
        first = stations.setdefault(name, row)
        if any(column[row] != column[first] for column in positions.values()):
            raise InputError(
                f"{table.place(row)}: station '{name}' is also at {table.row_word} "
                f"{table.lines[first]}, in another place. Number each once."
            )
    return stations, positions
