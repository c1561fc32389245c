"""Which column of a table is which."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from jaxinv._errors import InputError, UnknownNameError, at, integer, suggest, warn
from jaxinv._io.read.tables import BRACKETS, Table, fold

ROLES = ("sx", "sy", "sz", "rx", "ry", "rz", "x", "y", "z", "value", "std", "valid")
LEAST_NORTHING = 30_000
"""A coordinate beyond this is no height or depth, even in feet."""

_ENDS = {
    "s": ("s", "src", "source", "shot", "tx", "transmitter", "sou", "sender"),
    "r": ("r", "rec", "rcv", "recv", "receiver", "g", "geophone", "rx"),
}
_UPWARD = ("elevation", "elev", "altitude", "height")
_AXES = {"x": ("x", "easting"), "y": ("y", "northing"), "z": ("z", "depth", *_UPWARD)}
_OTHERS = {
    "value": "value values t tt time times traveltime traveltimes datatraveltime tobs dobs d data "
    "observed obs pick picks picktime firstarrival firstbreak arrivaltime",
    "std": "std sd stdev stddev sigma err error errors dstd tstd terr stdt timestd timeerror "
    "uncertainty standarddeviation uncertaintystd",
    "valid": "valid use",
}
_SYNONYMS = {
    **{word: axis for axis, words in _AXES.items() for word in words},
    **{
        name: end + axis
        for end, sensors in _ENDS.items()
        for axis, words in _AXES.items()
        for sensor in sensors
        for word in words
        for name in (sensor + word, word + sensor)
    },
    **{word: role for role, words in _OTHERS.items() for word in words.split()},
}
_UNITS = r"[nμumck]?[sm]|sec|ft|%"
_UNIT = re.compile(rf"[\[(] ?({_UNITS}) ?[\])]|(?:[/_ ]| in )({_UNITS})$")


def unit_of(name: str) -> str | None:
    found = _UNIT.search(fold(name))
    return (found[1] or found[2]).replace("μ", "u").replace("sec", "s") if found else None


def role_of(name: str) -> str | None:
    """What a header means, whatever its case, punctuation and unit."""
    bare = BRACKETS.sub("", fold(name)).strip()
    # The whole name comes first, as the s of x_s is a source and not seconds.
    for text in (bare, _UNIT.sub("", bare)):
        role = _SYNONYMS.get(re.sub(r"[\W_]", "", text))
        if role:
            return role
    return None


def points_up(name: str) -> bool:
    return any(word in fold(name) for word in _UPWARD)


def words_of(name: str) -> list[str]:
    """A header's words in lower case, without what is in brackets."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return re.findall(r"[^\W_]+", BRACKETS.sub(" ", fold(parted)))


def warn_of_mixed_units(table: Table, columns: Iterable[int]) -> None:
    names = [table.names[index] for index in columns if table.names]
    units = {unit: name for name in names if (unit := unit_of(name))}
    if len(units) > 1:
        first, second, *_ = units.values()
        warn(
            f"{table.path}: '{first}' and '{second}' are in different units, and none is "
            "converted. Put them in the same unit."
        )


def find_columns(table: Table, columns: Mapping[str, Any] | None = None) -> dict[str, int]:
    """The index of each role's column: as the user says, and otherwise as the header does."""
    columns = {} if columns is None else columns
    if not isinstance(columns, Mapping):
        raise InputError("columns must be a table such as { sx = 1, sz = 2, value = 'time' }.")
    found: dict[str, int] = {}
    for role, column in columns.items():
        if role not in ROLES:
            raise UnknownNameError(f"columns has the unknown key '{role}'.", suggest(role, ROLES))
        index = column_index(table, role, column)
        for other in found:
            if found[other] == index:
                raise InputError(f"columns gives column {index + 1} to both {other} and {role}.")
        found[role] = index
    taken = set(found.values())
    for index, name in enumerate(table.names):
        meaning = role_of(name)
        if meaning is None or meaning in columns or index in taken:
            continue
        if meaning in found:
            raise InputError(
                f"{table.path}: both '{table.names[found[meaning]]}' and '{name}' could be "
                f"{meaning}. Choose one, as in columns = {{ {meaning} = {index + 1} }}."
            )
        found[meaning] = index
    return found


def column_index(table: Table, role: str, column: Any) -> int:
    """`column` is a name or a position from 1, which the user gave for this role."""
    if not isinstance(column, str):
        position = integer(f"columns.{role}", column)
        if position > table.width:
            raise InputError(
                f"columns.{role} is {position}, but {table.path} has only {table.width} columns."
            )
        return position - 1
    if not table.names:
        raise InputError(
            f"columns.{role} is '{column}', but {table.path} has no header with a name for each "
            f"of its {table.width} columns. Give the column's position, from 1."
        )
    with at(f"columns.{role}"):
        return table.column(column)
