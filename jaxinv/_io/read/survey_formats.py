"""Other programs' files of picks, each as a table whose header says what it holds."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError, warn
from jaxinv._io.read.columns import LEAST_NORTHING, role_of, words_of
from jaxinv._io.read.formats import spaced
from jaxinv._io.read.lines import content_lines, is_comment, split, uncomment
from jaxinv._io.read.matlab import mat_arrays, mat_shapes
from jaxinv._io.read.point_columns import named_axes
from jaxinv._io.read.tables import Table, parse_table, read_table
from jaxinv._io.read.text import read_text
from jaxinv._io.read.units import LENGTHS, TIMES, converted

_REFLEX = {
    6: ("value", "code", "sx", "sz", "rx", "rz"),
    8: ("value", "code", "sx", "sy", "source height", "rx", "ry", "receiver height"),
}

Coordinate = tuple[Float[np.ndarray, " point"], str | None]
"""Its values, and their unit if the file states it."""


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
    """Time, a code, and the source's and receiver's x and z; or their x, y and height."""
    table = read_table(path)
    return replace(table, names=table.names or _REFLEX.get(table.width, ()))


def read_gimli(path: Path, axes: str | None, time_unit: str | None) -> Table:
    """Sensors, with the vertical pointing up; picks that refer to them; and any topography."""
    # pyGIMLi parts cells at any white space: it writes spaces in a header, and tabs below.
    lines = list(map(spaced, read_text(path).replace("\t", " ").split("\n")))
    sensors, end = _block(path, lines, 0, "sensors")
    picks, end = _block(path, lines, end, "picks")
    rest = end + content_lines(lines[end:])[0]
    after = split(lines[rest[0]], None) if len(rest) else ["0"]
    if len(after) > 1:
        raise InputError(
            f"{path}, line {rest[0] + 1}: there are more picks than the {len(picks.lines)} that "
            "the file counts. Mend the count."
        )
    tokens = [(name.lower().replace("/", " ").split() or [""])[0] for name in picks.names]
    tokens = ["err" if role_of(token) == "std" else token for token in tokens]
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
        for axis, (at, unit) in coordinates.items():
            columns[_named(end_name + axis, unit)] = at[index.astype(int) - 1]
    for token, role in (("t", "value"), ("err", "std"), ("valid", "valid")):
        if token not in tokens:
            continue
        column = tokens.index(token)
        values, unit = picks.values[:, column], picks.unit(column)
        if role == "std" and not values.any():  # pyGIMLi writes zeros for errors never set
            continue
        if role == "value" or (role == "std" and unit != "%"):
            unit = (time_unit or unit) if role == "value" else (unit or time_unit)
            if unit not in TIMES and (unit or "/" in picks.names[column]):
                raise InputError(f"{path}: '{picks.names[column]}' is not in s, ms, us or ns.")
            values, unit = converted(values, unit, "s"), unit and "s"
        words[len(columns)] = picks.words.get(column, {})
        columns[_named(role, unit)] = values
    topography = None
    if "".join(after).strip(",;").lstrip("0").isdigit():
        listed = _block(path, lines, end, "points of topography")[0]
        topography = _topography(listed, sensors, coordinates)
    return Table(
        path,
        np.column_stack(list(columns.values())),
        picks.lines,
        tuple(columns),
        words,
        usual_units=("m", "s"),
        upward=bool(coordinates["z"][0].any() or (topography and topography.values[:, -1].any())),
        topography=topography,
    )


def _named(role: str, unit: str | None) -> str:
    return f"{role} [{unit}]" if unit else role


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
    if not table.names:  # as in pyGIMLi, a header may name fewer or more columns than there are
        header = next(filter(is_comment, lines[first : content[1]][::-1]), "")
        names = uncomment(header).split("#")[0].replace(",", " ").replace(";", " ").split()
        if {"x", "s"} & {name.lower().split("/")[0] for name in names}:
            table = replace(table, names=tuple((names + [""] * table.width)[: table.width]))
    return table, end


def _heights(points: Table) -> dict[str, Coordinate]:
    """The coordinates that a block has, with z pointing up. Its header decides, if it names x."""
    columns = named_axes(points)
    if "x" not in columns:
        columns = dict(zip("xyz", range(points.width), strict=False))
    elif len(columns) == 1:
        for name in [name for name in points.names if name != points.names[columns["x"]]][:1]:
            warn(f"{points.path}: the column '{name}' is not x, y or z, so the line is level.")
    found = {}
    for axis, index in columns.items():
        values = points.numbers(index, np.ones(len(points.lines), bool), axis)
        unit = points.unit(index) if points.unit(index) in LENGTHS else None
        if unit == "mm":  # the one unit of length that pyGIMLi converts
            values, unit = converted(values, unit, "m"), "m"
        is_depth = bool(points.names) and "depth" in words_of(points.names[index])
        found[axis] = (0 - values if is_depth else values), unit
    return found


def _coordinates(sensors: Table, axes: str | None) -> dict[str, Coordinate]:
    """The sensors' coordinates by axis, with z as depth."""
    given = _heights(sensors)
    x, y, z = (given[axis][0] if axis in given else np.zeros(len(sensors.lines)) for axis in "xyz")
    is_map = axes in (None, "xyz") and np.abs(y).min() > LEAST_NORTHING
    if axes == "xy" or (z.any() and y.any()) or (axes == "xyz" and "z" in given) or is_map:
        return _with_depth(given, "xyz")
    if axes is None and y.any() and "z" in given and len(np.unique(x)) < len(x):
        warn(f"{sensors.path}: z is 0 throughout, so y was read as the elevation on a section.")
    return _with_depth(given, "xz")


def _with_depth(given: Mapping[str, Coordinate], axes: str) -> dict[str, Coordinate]:
    """On a section, the height is y unless z has one."""
    zeros = np.zeros(len(given["x"][0])), None
    found = {axis: given.get(axis, zeros) for axis in axes}
    heights, unit = found["z"] if "y" in axes or found["z"][0].any() else given.get("y", zeros)
    return found | {"z": (0 - heights, unit)}


def _topography(points: Table, sensors: Table, coordinates: Mapping[str, Coordinate]) -> Table:
    """On the sensors' axes. What the block does not state is as for the sensors."""
    if not points.names and points.width == sensors.width:
        points = replace(points, names=sensors.names)
    found = _with_depth(_heights(points), "".join(coordinates))
    names = (_named(axis, unit or coordinates["x"][1]) for axis, (_, unit) in found.items())
    values = np.column_stack([values for values, _ in found.values()])
    return Table(points.path, values, points.lines, tuple(names))
