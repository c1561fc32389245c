"""Other programs' files of picks, each as a table whose header says what it holds."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxinv._errors import InputError, warn
from jaxinv._io.read.columns import LEAST_NORTHING, role_of, unit_of, warn_of_mixed_units
from jaxinv._io.read.formats import spaced
from jaxinv._io.read.lines import content_lines, split
from jaxinv._io.read.matlab import mat_arrays, mat_shapes
from jaxinv._io.read.tables import Table, parse_table, read_table
from jaxinv._io.read.text import read_text

_PER_SECOND = {None: 1.0, "s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_GIMLI_ALIASES = {"std": "err", "error": "err"}


def read_sippi(path: Path, axes: str | None) -> Table:
    """`S`, `R`, `d_obs` and `d_std`."""
    found = mat_arrays(path, ("S", "R", "d_obs", "d_std"))
    if "d_obs" not in found and not {"S", "R"} <= found.keys():
        held = ", ".join(mat_shapes(path)) or "no numeric variable"
        raise InputError(f"{path} holds {held}. Picks need S and R, with d_obs and d_std.")
    count = found["d_obs"].size if "d_obs" in found else len(found["S"])
    columns: dict[str, np.ndarray] = {}
    for name in [name for name in found if name in ("S", "R")]:
        points = found[name]
        if points.shape not in ((count, 2), (count, 3)):
            raise InputError(
                f"{path}: {name} has shape {points.shape}, but needs {count} rows of 2 or 3 "
                "coordinates."
            )
        names = "xyz" if points.shape[1] == 3 else axes if axes and len(axes) == 2 else "xz"
        columns |= {name.lower() + axis: points[:, index] for index, axis in enumerate(names)}
    for name, role in (("d_obs", "value"), ("d_std", "std")):
        if name in found:
            if found[name].size not in (1, count):
                raise InputError(f"{path}: {name} has {found[name].size} values for {count} picks.")
            columns[role] = np.broadcast_to(found[name].ravel(), count)
    values = np.column_stack(list(columns.values()))
    return Table(path, values, np.arange(1, count + 1), tuple(columns), row_word="row")


def read_reflex(path: Path) -> Table:
    """Time, a code, and the source's and receiver's x and z."""
    table = read_table(path)
    if table.names or table.width != 6:  # any other layout needs `columns`
        return table
    return replace(table, names=("value", "code", "sx", "sz", "rx", "rz"))


def read_gimli(path: Path, axes: str | None) -> Table:
    """A list of sensors, with the vertical pointing up, then picks that refer to them."""
    # pyGIMLi parts cells at any white space: it writes spaces in a header, and tabs below.
    lines = list(map(spaced, read_text(path).replace("\t", " ").split("\n")))
    sensors, end = _block(path, lines, 0, "sensors")
    picks, end = _block(path, lines, end, "picks")
    rest = end + content_lines(lines[end:])[0]
    if (
        len(rest) and len(split(lines[rest[0]], None)) > 1
    ):  # a count of topography points may follow
        raise InputError(
            f"{path}, line {rest[0] + 1}: there are more picks than the {len(picks.lines)} that "
            "the file counts. Mend the count."
        )
    tokens = [name.lower().split("/")[0].split()[0] if name else "" for name in picks.names]
    tokens = [_GIMLI_ALIASES.get(token, token) for token in tokens]
    if not {"s", "g"} <= set(tokens):
        raise InputError(
            f"{picks.place(0)}: the line before must name each column, as in '#s g t'."
        )
    coordinates = _coordinates(sensors, axes)
    everything = np.ones(len(picks.lines), bool)
    columns: dict[str, np.ndarray] = {}
    words = {}
    for token, end_name in (("s", "s"), ("g", "r")):
        index = picks.numbers(tokens.index(token), everything, token)
        wrong = np.flatnonzero((index < 1) | (index > len(sensors.lines)) | (index % 1 != 0))
        if len(wrong):
            raise InputError(
                f"{picks.place(int(wrong[0]))}: there is no sensor {index[wrong[0]]:g}. They "
                f"count from 1 to {len(sensors.lines)}."
            )
        columns |= {end_name + axis: at[index.astype(int) - 1] for axis, at in coordinates.items()}
    for token, role in (("t", "value"), ("err", "std"), ("valid", "valid")):
        if token not in tokens:
            continue
        column = tokens.index(token)
        values, unit = picks.values[:, column], unit_of(picks.names[column])
        if role == "std" and not values.any():  # pyGIMLi writes zeros for errors never set
            continue
        if role == "std" and unit == "%" and "value" in columns:
            values = values / 100 * columns["value"]
        elif unit in _PER_SECOND:
            values = values / _PER_SECOND[unit]
        else:
            raise InputError(f"{path}: '{picks.names[column]}' is not in s, ms, us or ns.")
        words[len(columns)] = picks.words.get(column, {})
        columns[role] = values
    table = Table(path, np.column_stack(list(columns.values())), picks.lines, tuple(columns), words)
    stated = {unit_of(name) for name in sensors.names} - {None, "mm"}
    units = (stated.pop() or "") if stated else "m", "s"
    return replace(table, units=units, upward=bool(coordinates["z"].any()))


def _block(path: Path, lines: list[str], start: int, what: str) -> tuple[Table, int]:
    """The counted table at or after `lines[start]`, and the index of the line after it."""
    content = start + content_lines(lines[start:])[0]
    if not len(content):
        raise InputError(f"{path} ends before its {what}. It is cut short, or is no .sgt file.")
    word = lines[content[0]].split("#")[0].strip(" \t,;")
    if not (word.isascii() and word.isdigit() and len(word) < 12 and int(word)):
        raise InputError(
            f"{path}, line {content[0] + 1}: expected the number of {what}, not {word!r:.40}. "
            "Check the counts in the file."
        )
    if int(word) >= len(content):
        raise InputError(
            f"{path}, line {content[0] + 1}: it counts {word} {what}, but only "
            f"{len(content) - 1} lines follow. Mend the count, or copy the file again."
        )
    first, end = int(content[0]) + 1, int(content[int(word)]) + 1
    table = parse_table(path, lines[first:end], first + 1)
    if len(table.lines) != int(word):
        raise InputError(
            f"{path}, line {first}: it counts {word} {what}, but {len(table.lines)} of the next "
            f"{word} lines are rows of numbers. Start any other line with #."
        )
    return table, end


def _coordinates(sensors: Table, axes: str | None) -> dict[str, Float[np.ndarray, " sensor"]]:
    """The sensors' coordinates by axis, with z as depth."""
    everything = np.ones(len(sensors.lines), bool)
    names = [role_of(name) or name.lower()[:1] for name in sensors.names]
    if not set(names) >= {"x"}:
        names = list("xyz")[: sensors.width]
    given, unconverted = {}, []
    for index, axis in enumerate(names):
        header = sensors.names[index] if sensors.names else ""
        if axis not in ("x", "y", "z") or "depth" in header.lower():
            warn(
                f"{sensors.path}: the sensors' column '{header}' is not x, y or z, and is ignored."
            )
        elif unit_of(header) == "mm":  # the one unit of length that pyGIMLi converts
            given[axis] = sensors.numbers(index, everything, axis) / 1000
        else:
            given[axis] = sensors.numbers(index, everything, axis)
            unconverted.append(index)
    warn_of_mixed_units(sensors, unconverted)
    x, y, z = (given.get(axis, np.zeros(len(everything))) for axis in "xyz")
    if axes == "xy":
        return {"x": x, "y": y, "z": 0 - z}
    is_map = axes in (None, "xyz") and np.abs(y).min() > LEAST_NORTHING
    if (z.any() and y.any()) or (axes == "xyz" and "z" in given) or is_map:
        return {"x": x, "y": y, "z": 0 - z}
    if axes is None and y.any() and "z" in given and len(np.unique(x)) < len(x):
        warn(f"{sensors.path}: z is 0 throughout, so y was read as the elevation on a section.")
    return {"x": x, "z": 0 - (z if z.any() else y)}
