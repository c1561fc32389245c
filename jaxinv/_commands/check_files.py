"""What `check` says of each file of points, array and image that a problem names."""

from collections.abc import Mapping
from typing import Any


def describe_file(reading: Mapping[str, Any]) -> list[str]:
    """`reading` is an entry of `files` in what `check` returns."""
    start = f"File {reading['file']}, for {reading['key']}: "
    if "points" in reading:
        counts = [_counted(reading["points"], "point")]
        counts += [f"{_counted(reading['left_out'], 'row')} left out"] * bool(reading["left_out"])
        lines = [start + ", ".join(counts), *map(_describe_column, reading["columns"])]
        return lines + [f"  not used: {', '.join(reading['unused'])}"] * bool(reading["unused"])
    shape = " × ".join(map(str, reading["shape"])) or "1"
    missing = f", {reading['missing']:,} of them missing" if reading["missing"] else ""
    lines = [f"{start}an array of {shape} values{missing}", f"  values: {_values(reading)}"]
    return lines + [f"  {reading['note']}"] * bool(reading["note"])


def span(spread: Mapping[str, Any], digits: int = 9) -> str:
    low, high = (f"{spread[end]:.{digits}g}" for end in ("min", "max"))
    return low if low == high else f"{low} to {high}"


def _describe_column(column: Mapping[str, Any]) -> str:
    name = f" '{column['name']}'" if column["name"] else ""
    values = _values(column) if column["role"] == "value" else span(column)
    negated = ", negated" if column["negated"] else ""
    unit = f", converted to {column['converted_to']}" if "converted_to" in column else ""
    return f"  {column['role']} = column {column['position']}{name}{negated}{unit}: {values}"


def _values(spread: Mapping[str, Any]) -> str:
    if "levels" not in spread:
        return span(spread, digits=6)
    total = sum(spread["counts"])
    pairs = zip(spread["levels"], spread["counts"], strict=True)
    return ", ".join(f"{level:.6g} ({count / total:.1%})" for level, count in pairs)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
