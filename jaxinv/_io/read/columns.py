"""Which column of a table is which."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from jaxinv._core.errors import InputError, UnknownNameError, at, integer, suggest
from jaxinv._io.read.tables import Table
from jaxinv._io.read.units import BRACKETS, bare_names, fold, symbol

SENSOR_ROLES, POINT_ROLES = ("sx", "sy", "sz", "rx", "ry", "rz"), ("x", "y", "z")
ROLES = (*SENSOR_ROLES, *POINT_ROLES, "value", "std", "valid")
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
_ERROR_WORDS = "std sd stdev stddev sigma err error errors unc uncertainty uncertainties"
_QUALIFIERS = (
    "picked picking travel first break arrival of the in estimated measurement standard absolute "
    "abs relative rel fractional percent pct 1"
)
_ERRORS = frozenset(_ERROR_WORDS.split())
_OF_THE_VALUES = frozenset(f"{_OTHERS['value']} {_QUALIFIERS}".split())


def role_of(name: str) -> str | None:
    """What a header means, whatever its case, punctuation and unit."""
    # The whole name comes first, as the s of x_s is a source and not seconds.
    roles = (_SYNONYMS.get(re.sub(r"[\W_]", "", text)) for text in bare_names(name))
    return next(filter(None, roles), None)


def names_errors(name: str, of: str = "") -> bool:
    """Whether a header such as `pick error` or `vp_std` names the errors of the column `of`.

    With its own name as `of`, whether it names the errors of anything.
    """
    words = {word for word in words_of(name) if not symbol(word)}
    if "standard" in words and "deviation" in words:  # a plain deviation may be a borehole's
        words = words - {"deviation"} | {"std"}
    rest = words - _ERRORS - _OF_THE_VALUES - set(words_of(of))
    return role_of(name) == "std" or (not rest and not words.isdisjoint(_ERRORS))


def points_up(name: str) -> bool:
    return any(word in fold(name) for word in _UPWARD)


def words_of(name: str) -> list[str]:
    """A header's words in lower case, without what is in brackets."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return re.findall(r"[^\W_]+", BRACKETS.sub(" ", fold(parted)))


def find_columns(
    table: Table, columns: Mapping[str, Any] | None = None, ignore: Collection[str] = ()
) -> dict[str, int]:
    """The index of each role's column: as the user says, and otherwise as the header does.

    A role in `ignore` may have rival columns.
    """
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
    free = {index: name for index, name in enumerate(table.names) if index not in found.values()}
    rivals: dict[str, list[int]] = {}
    for index, name in free.items():
        if (meaning := role_of(name)) and meaning not in columns:
            rivals.setdefault(meaning, []).append(index)
    if "std" not in found | rivals:
        value = found.get("value", next(iter(rivals.get("value", ())), None))
        of = table.names[value] if table.names and value is not None else ""
        if errors := [index for index, name in free.items() if names_errors(name, of)]:
            rivals["std"] = errors
    has_sensors = not (found | rivals).keys().isdisjoint(set(SENSOR_ROLES) - set(ignore))
    for role, (first, *others) in rivals.items():
        if others and role not in ignore and not (has_sensors and role in POINT_ROLES):
            raise InputError(
                f"{table.path}: both '{table.names[first]}' and '{table.names[others[0]]}' could "
                f"be {role}. Choose one, as in columns = {{ {role} = {others[0] + 1} }}."
            )
        found[role] = first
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
