"""Which columns of a table of points are its coordinates, and which its values."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from jaxinv._core.errors import InputError, warn
from jaxinv._io.read.columns import names_errors, role_of, words_of
from jaxinv._io.read.formats import WORKBOOK, format_of
from jaxinv._io.read.tables import Table
from jaxinv._io.read.units import BRACKETS, symbol

USUAL_AXES = {1: "z", 2: "xz", 3: "xyz"}
"""The axes of a sample that does not name them, by their number."""

# Of two columns that could be one axis, the one with the earlier word is taken.
_AXIS_WORDS = {
    "x": "x easting east distance dist chainage offset position pos along station longitude lon",
    "y": "y northing north latitude lat",
    "z": "z tvd depth dept md tvdss elevation elev altitude height tiefe profondeur "
    "profundidad dybde",
}
_WIDEST_LIST = 20  # columns; a wider header may run through the alphabet, past x, y and z
_JOINED_AXIS = re.compile(r"^(?:utm|coord|pos)?([xyz])(?:coord\w*|loc\w*|pos\w*|utm)?$")
_MASS = re.compile(r"%|[(\[] ?(?:[mk]?g|t|lbs?|oz|k?n)\b", re.IGNORECASE)
_WORDS = {
    "qualifiers": "coord coordinate location loc position pos utm local grid along the profile "
    "line section in below surface ground bgs sample mid true measured vertical horizontal",
    "labels": "well wellid borehole bh bhid hole holeid drillhole dhid id name label no nr number "
    "index sample point station unnamed",
    "quantities": "value values val velocity vel vp vs slowness porosity poro phi permeability "
    "perm density resistivity conductivity permittivity facies lithology litho class code "
    "category probability prob std thickness temperature saturation",
    "weights": "weight weights wt wts wgt declus declustering declustered",
    "of weights": "cell polygonal voronoi data",
}
_QUALIFIERS, _LABELS, _QUANTITIES, _WEIGHTS, _OF_WEIGHTS = (
    frozenset(words.split()) for words in _WORDS.values()
)
_VALUE_WORDS = frozenset(("value", "values", "val"))


def named_axes(table: Table) -> dict[str, int]:
    """The column of each axis that the header names beyond doubt."""
    named = _plain_axes(table)
    for axis in [axis for axis in "zxy" if axis not in named]:
        found = _likely_axis(table, axis, _free_columns(table, named), strictly=True)
        if found is not None:
            named[axis] = found
    return named


def axes_in_header(table: Table) -> str:
    """The axes that the header names, for a sample that has no grid to say which it needs."""
    named = named_axes(table)
    if table.chosen is not None:
        return "".join(sorted(named))
    free = _free_columns(table, named)
    if not free:  # as in `x, y, altitude`, whose last column holds the values
        loose = named.items() - _plain_axes(table).items()
        named.pop(max(loose, key=lambda item: item[1], default=[""])[0], None)
    # In a header such as `distance, a, value` the unknown name stands where an axis would.
    columns = _less_labels(table, free)
    usual = USUAL_AXES.get(len(named) + len(columns) - 1, "")
    if (
        named
        and len(columns) > 1
        and not _plain_axes(table)
        and _in_axis_order(table, usual, named)
    ):
        unknown = [table.names[index] for index in columns[:-1]]
        if len(named) == 1 and [words_of(name) for name in unknown] == [["h"]]:
            return usual
        if all(map(_may_be_an_axis, unknown)) and not _plain_values(table, columns[:-1]):
            raise InputError(
                f"{table.path}: '{unknown[0]}' may be a coordinate or hold values. If it is a "
                f"coordinate, give axes (--axes {usual}). {how_to_choose(table, columns[-1])}"
            )
    return "".join(sorted(named))


def speaks_of_height(words: Collection[str]) -> bool:
    return not {*_AXIS_WORDS["z"].split(), "h", "topo", "topography"}.isdisjoint(words)


def weights_column(table: Table, values: Collection[int]) -> int | None:
    """That of declustering weights, beside these columns."""
    columns = _free_columns(table, {}) if table.names else []
    return next((i for i in columns if i not in values and _is_weight(table.names[i])), None)


def likeliest_values(table: Table, columns: list[int]) -> list[int]:
    """Of these columns, that named `value`, or else those that are no errors or weights."""
    if not table.names:
        return columns
    names = {index: table.names[index] for index in columns}
    others = [i for i, name in names.items() if not (_is_weight(name) or names_errors(name, name))]
    return _plain_values(table, columns) or others or columns


def _plain_values(table: Table, columns: list[int]) -> list[int]:
    return [index for index in columns if set(words_of(table.names[index]) or "?") <= _VALUE_WORDS]


def point_columns(
    table: Table, axes: str, *, one_value: bool = False
) -> tuple[list[int], list[int]]:
    """The columns of the coordinates, in the order of `axes`, and those of the values.

    A column that the header names as an axis is that axis, wherever it stands.
    """
    named = _plain_axes(table) or (_in_three_dimensions(table, axes) if one_value else {})
    for axis in [axis for axis in axes[::-1] if axis not in named]:
        found = _likely_axis(table, axis, _free_columns(table, named), strictly=False)
        if found is not None:
            named[axis] = found
    if named.keys() >= set(axes):
        for axis, index in named.items():
            if axis not in axes and len(np.unique(table.values[:, index])) > 1:
                raise InputError(f"{table.path}: {axis} varies, but the grid has no {axis} axis.")
    else:
        named = _with_unnamed_axes(table, axes, named)
    values = _less_labels(table, _free_columns(table, named))
    return [named[axis] for axis in axes], values if table.chosen is None else [table.chosen]


def how_to_choose(table: Table, column: int) -> str:
    """A sentence that shows how to name this column."""
    name = BRACKETS.sub("", table.names[column]).strip() if table.names else ""
    sheet = ":" * (format_of(table.path) == WORKBOOK)
    name = name if name and "/" not in name else str(column + 1)
    return f'Name the column, as in "{table.path.name}:{sheet}{name}".'


def numeric_columns(table: Table) -> list[int]:
    return _free_columns(table, {})


def heads_a_matrix(table: Table) -> bool:
    """Whether the header is absent, or only counts the columns, as `V1, V2, V3` does."""
    return len({re.sub(r"[\W\d_]", "", name) for name in table.names if name}) <= 1


def place_columns(table: Table) -> list[int]:
    """The columns that the header names as a coordinate or a label, such as `depth` or `id`."""
    if heads_a_matrix(table):
        return []
    columns = numeric_columns(table)
    return [
        index
        for index in columns[: len(columns) if len(columns) <= _WIDEST_LIST else 1]
        if _is_label(table.names[index])
        or any(_likely_axis(table, axis, [index], strictly=True) is not None for axis in "xyz")
    ]


def _plain_axes(table: Table) -> dict[str, int]:
    named: dict[str, int] = {}
    for index, name in enumerate(table.names):
        if (role := role_of(name)) in ("x", "y", "z") and index != table.chosen:
            named.setdefault(role, index)
    if "z" not in named or "depth" in words_of(table.names[named["z"]]):
        # Beside a vertical depth, a plain one is measured along the hole.
        for index in _free_columns(table, {}) if table.names else ():
            if _axis_words(table.names[index]) - _QUALIFIERS == {"tvd"}:
                return named | {"z": index}
    return named


def _axis_words(name: str) -> set[str]:
    words = {_JOINED_AXIS.sub(r"\1", word) for word in words_of(name) if not symbol(word)}
    return words - {"depth"} | {"tvd"} if {"vertical", "depth"} <= words else words


def _in_three_dimensions(table: Table, axes: str) -> dict[str, int]:
    """GSLIB and MPSlib write x, y, z and a value for any grid, with the unused axes constant."""
    columns = _free_columns(table, {})
    if not heads_a_matrix(table) or len(columns) + (table.chosen is not None) != 4 or not axes:
        return {}
    spread = np.ptp(table.values[:, columns[:3]], axis=0)
    for order in ("xyz", axes + "".join(axis for axis in "xyz" if axis not in axes)):
        unused = [place for place, axis in enumerate(order) if axis not in axes]
        if unused and not spread[unused].any() and len(table.lines) > 1:
            found = dict(zip(order, columns, strict=False))
            if table.values[0, [columns[place] for place in unused]].any():
                read = ", ".join(f"column {found[axis] + 1} as {axis}" for axis in axes)
                warn(
                    f"{table.path}: read {read}, and the fourth as the value. If that is wrong, "
                    "add a header."
                )
            return found
    return {}


def _likely_axis(table: Table, axis: str, columns: Sequence[int], *, strictly: bool) -> int | None:
    """A column such as `Distance along line`. `strictly` passes over one such as `water depth`."""
    known, ranked = _AXIS_WORDS[axis].split(), []
    rivals = {word for other in "yz" if other != axis for word in _AXIS_WORDS[other].split()}
    for index in columns if table.names else ():
        words = _axis_words(table.names[index])
        foreign = words - _QUALIFIERS - set(known)
        if words.isdisjoint(known) or words & (_QUANTITIES | rivals) or (strictly and foreign):
            continue
        if not foreign or not foreign <= _LABELS:  # `station no` is a label
            ranked.append((bool(foreign), min(map(known.index, words & set(known))), index))
    return min(ranked)[-1] if ranked else None


def _free_columns(table: Table, named: dict[str, int]) -> list[int]:
    """A column of words alone is a label, such as a borehole's name; a nameless one an index."""
    return [
        index
        for index in range(table.width)
        if index not in (*named.values(), table.chosen)
        and len(table.words.get(index, ())) < len(table.lines)
        and (not table.names or table.names[index])
    ]


def _less_labels(table: Table, columns: list[int]) -> list[int]:
    """Without the numbers of boreholes, or a second depth, unless there is nothing else."""
    names = {index: table.names[index] for index in columns if table.names}
    aside = [
        index
        for index, name in names.items()
        if role_of(name) in ("x", "y", "z")
        or _is_label(name)
        or _axis_words(name) - _QUALIFIERS in ({"md"}, {"dept"}, {"depth"}, {"tvd"}, {"tvdss"})
    ]
    return [index for index in columns if index not in aside] or columns


def _with_unnamed_axes(table: Table, axes: str, named: dict[str, int]) -> dict[str, int]:
    """The axes that the header does not name take the first columns that could be coordinates."""
    found = {axis: named[axis] for axis in axes if axis in named}
    lacking = [axis for axis in axes if axis not in named]
    free = _free_columns(table, found)
    others = [index for index in named.values() if index in free]  # as y, on a section
    possible = [
        i for i in free if i in others or not table.names or _may_be_an_axis(table.names[i])
    ]
    doubtful = not named and len(possible) < len(lacking) < len(free)  # as in `index, value`
    possible = free if doubtful else possible
    if format_of(table.path) == ".las" and "z" in found:
        position = ", ".join(f"{axis} = ..." for axis in lacking)
        raise InputError(
            f"{table.path} has a column for depth, but none for {' and '.join(lacking)}. Give the "
            f'borehole\'s position, as in {{ file = "{table.path.name}:CURVE", {position} }}.'
        )
    if len(possible) < len(lacking) or format_of(table.path) == ".las":
        header = f" Its header reads: {', '.join(table.names):.200}." if table.names else ""
        raise InputError(
            f"{table.path} needs a column for each of {', '.join(axes)}, then its values, but has "
            f"none for {' and '.join(lacking)}.{header} Add it, or name it so in the header."
        )
    chosen = possible[: len(lacking)]
    in_order = _in_axis_order(table, axes, found | dict(zip(lacking, chosen, strict=True)))
    if not in_order:
        chosen = sorted((others + [i for i in possible if i not in others])[: len(lacking)])
    found |= dict(zip(lacking, chosen, strict=True))
    if doubtful or set(others) & set(chosen) or (not in_order and len(possible) > len(lacking)):
        guesses = " and ".join(f"'{table.names[found[axis]]}' as {axis}" for axis in lacking)
        warn(f"{table.path}: read {guesses}. If that is wrong, name each axis in the header.")
    return found


def _in_axis_order(table: Table, axes: str, found: dict[str, int]) -> bool:
    """Whether these columns stand where they would in a table with no header."""
    return found.items() <= dict(zip(axes, _free_columns(table, {}), strict=False)).items()


def _may_be_an_axis(name: str) -> bool:
    return (_QUANTITIES | _WEIGHTS).isdisjoint(words_of(name)) and not _is_label(name)


def _is_weight(name: str) -> bool:
    words = set(words_of(name))
    is_named = not words.isdisjoint(_WEIGHTS) and words <= _WEIGHTS | _OF_WEIGHTS
    return is_named and not _MASS.search(name)


def _is_label(name: str) -> bool:
    words = {word for word in words_of(name) if not word.isdigit()}
    return bool(words) and words <= _LABELS
