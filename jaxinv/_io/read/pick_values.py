"""Which rows of a table of picks are in use, and their errors in the unit of their values."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float

from jaxinv._core.errors import InputError
from jaxinv._io.read.columns import words_of
from jaxinv._io.read.nulls import MISSING_CODES
from jaxinv._io.read.tables import Table, drop_rows
from jaxinv._io.read.units import converted, ratio

_FLAGS = dict.fromkeys(("true", "yes", "y"), True) | dict.fromkeys(("false", "no", "n"), False)
_RELATIVE = frozenset(("rel", "relative", "fractional"))
_FASTEST = 3  # apparent velocity over its median, within which values are plainly whole times


def rows_in_use(
    table: Table, found: Mapping[str, int], traveltimes: bool | None
) -> Bool[np.ndarray, " row"]:
    """`traveltimes` says whether the values are whole times, if that is known."""
    invalid = np.zeros(len(table.lines), bool)
    if "valid" in found:
        words = table.words.get(found["valid"], {})
        flags = {row: _FLAGS[word.lower()] for row, word in words.items() if word.lower() in _FLAGS}
        numeric = ~np.isin(np.arange(len(invalid)), list(flags))
        invalid[numeric] = table.numbers(found["valid"], numeric, "valid") == 0
        invalid[[row for row, valid in flags.items() if not valid]] = True
    codes = MISSING_CODES + table.nulls
    gaps = {index: np.isin(table.values[:, index], codes) for index in found.values()}
    reasons = {"marked invalid": invalid}
    if "value" in found:
        gaps[found["value"]] = table.missing_values(found["value"])
        known = ~np.any([invalid, *gaps.values()], axis=0)
        reasons |= _without_a_pick(table, found, known, traveltimes)
    return drop_rows(table, gaps, reasons)


def share_of_value(table: Table, found: Mapping[str, int], unit: str | None) -> float | None:
    """What a std of 1 is as a share of the value, if the header says that errors are relative."""
    if "std" not in found or not table.names:
        return None
    stated, name = table.unit(found["std"]), table.names[found["std"]]
    is_relative = not _RELATIVE.isdisjoint(words_of(name))
    if stated == "%":
        return 0.01 if is_relative or unit != "%" else None
    if is_relative and (table.values[:, found["std"]] >= 1).any():
        raise InputError(
            f"{table.path}: '{name}' reaches 1 or more, so it is hardly a share of the value. If "
            "it is in per cent, add (%) to its name."
        )
    return 1.0 if is_relative else None


def std_in(
    unit: str | None, table: Table, column: int, std: Float[np.ndarray, " data"]
) -> Float[np.ndarray, " data"]:
    """The absolute errors of this column, in the values' unit."""
    stated = table.unit(column)
    if stated and unit and ratio(stated, unit) is None:
        raise InputError(
            f"{table.path}: '{table.names[column]}' cannot be converted to {unit}, the unit of the "
            "values. Name another column as std in columns, or give std in noise."
        )
    return converted(std, stated, unit)


def _without_a_pick(
    table: Table,
    found: Mapping[str, int],
    known: Bool[np.ndarray, " row"],
    traveltimes: bool | None,
) -> dict[str, Bool[np.ndarray, " row"]]:
    """Programs that pick times mark a trace that has none by a time of 0 or less."""
    axes = [axis for axis in "xyz" if {"s" + axis, "r" + axis} <= found.keys()]
    if axes:
        starts, stops = (table.values[:, [found[end + axis] for axis in axes]] for end in "sr")
    elif "rz" in found:  # a downhole survey
        starts, stops = np.zeros((len(known), 1)), table.values[:, [found["rz"]]]
    else:
        return {}
    times = table.values[:, found["value"]]
    with np.errstate(all="ignore"):  # of cells that are refused later
        distance = np.linalg.norm(stops - starts, axis=1)
        slowness = (times / distance)[known & (times > 0) & (distance > 0)]
    if not len(slowness):
        return {}
    unpicked = known & ((times < 0) | ((times == 0) & (distance > 0)))
    if traveltimes is None:  # delays and differences run through 0, and whole times keep clear
        is_clear = _FASTEST * slowness.min() > np.median(slowness)
        traveltimes = is_clear and len(slowness) > unpicked.sum()
    reasons = {"with no time above 0": unpicked} if traveltimes else {}
    if "std" in found and (std := table.values[:, found["std"]])[known].any():
        # Any model gives 0 there, and an error of 0 cannot be used.
        is_exact = (std == 0) | ((times == 0) & bool(share_of_value(table, found, None)))
        reasons["at the source with an error of 0"] = known & (distance == 0) & is_exact
    return reasons
