"""What stands above a table's data: titles, the columns' names and units, or Geo-EAS's header."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Int

from jaxinv._core.errors import InputError
from jaxinv._io.read.numerals import BLANKS, count_numerals
from jaxinv._io.read.units import symbol

_BRACKETED = re.compile(r"[\[(].*[\])]|-")
_NO_BRACKETS = str.maketrans("", "", "()[]")

Row = tuple[int, list[str]]
"""A line's number, from 1, and its cells."""


def filled_length(cells: Sequence[str]) -> int:
    """The length of a row, less the empty cells at its end."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def usual_width(rows: Sequence[Row]) -> int:
    counts = Counter(filled_length(cells) for _, cells in rows if count_numerals(cells))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def geo_eas_header(
    lines: Sequence[str], content: Int[np.ndarray, " content"]
) -> tuple[tuple[str, ...], tuple[str, ...], int]:
    """The preamble, names and length of a header of title, count and one name a line."""

    def words(position: int) -> list[str]:
        return re.findall(r"[^\s,;]+", lines[content[position]][:2000])

    def numeric(position: int) -> bool:
        return 2 * count_numerals(words(position)) > len(words(position))

    for position in range(min(4, len(content))):
        found = re.fullmatch(r"[0-9]{1,4}", (words(position) or [""])[0])
        end = position + 1 + int(found[0]) if found else 0
        if not position + 1 < end < len(content) or not numeric(end):
            continue
        if not any(map(numeric, range(position + 1, end))):
            names = (lines[index].strip(' \t,;"') for index in content[position + 1 : end])
            count = content[position]
            title = lines[content[position - 1] if position else 0] if count else ""
            return (title, lines[count]), tuple(map(described, names)), end
    return (), (), 0


def described(line: str) -> str:
    """`Vp [km/s]` for Geo-EAS's `Vp km/s    velocity of the bed`: a name, a unit, a description."""
    name, *rest = re.split(r"\s{2,}|\t|\s[-:=]\s|:\s", line[:200])
    words, beyond = name.split(), " ".join(rest).split()
    for count, word in enumerate([*words[1:], *beyond[:1]], start=1):
        unit = word.strip("()[],")
        if symbol(unit) and (unit != word or unit.lower() not in ("s", "f")):  # as in `x s`
            return f"{' '.join(words[:count]).removesuffix(' in').strip(',')} [{unit}]"
    return f"{name} ({' '.join(beyond).translate(_NO_BRACKETS)})" if len(beyond) > 1 else line


def layout(
    path: Path, rows: Sequence[Row], remarks: Sequence[Row], *, spaced: bool
) -> tuple[tuple[str, ...], int, int]:
    """The columns' names, the index of the first row of data, and the number of columns."""
    counts = [count for _, cells in rows if (count := count_numerals(cells))]
    if not counts:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    width, usual = usual_width(rows), statistics.median_high(counts)
    if width > 2 and rows[0][1] == ["", *map(str, range(width - 1))]:  # a matrix from pandas
        return tuple(rows[0][1]), 1, width
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, width, usual)), 0)
    names, below = _header(path, rows[:start], width, spaced)
    if not names:
        earlier = [row for row in remarks if row[0] < rows[start][0]]
        names = _header(None, earlier, width, spaced)[0]
        titles = [filled_length(cells) != width or width < 3 for _, cells in rows[:start]]
        below = max((index + 1 for index, title in enumerate(titles) if title), default=0)
    # A damaged first row is data, to be refused, and not a title to be passed over.
    start = next((i for i in range(below, start) if count_numerals(rows[i][1])), start)
    return names, start, len(names) or width


def _is_data(cells: list[str], width: int, usual: int) -> bool:
    """`usual` is the count of numbers in a typical row."""
    count, filled = count_numerals(cells), filled_length(cells)
    if count + sum(cell.lower() in BLANKS for cell in cells[:filled]) < filled:
        return 2 * count > usual and (filled <= width or count >= usual > 1)
    if not count:
        return any(cell.strip("-") for cell in cells)  # all NA, and not a rule under the header
    return filled > 1 or width == 1 or not cells[0].isdigit()  # not a count of the rows


def _header(
    path: Path | None, above: Sequence[Row], width: int, spaced: bool
) -> tuple[tuple[str, ...], int]:
    """The last row of words that names every column, and the index after it.

    With `path`, a last row that names too few is refused.
    """
    units: list[str] = []
    for index, (line, cells) in reversed(list(enumerate(above))):
        if count_numerals(cells) or not any(cell.strip("-=") for cell in cells):
            continue
        if all(_BRACKETED.fullmatch(cell) or symbol(cell) for cell in cells if cell) and not units:
            units = cells
            continue
        cells = _join_units(cells) if spaced else cells
        filled = filled_length(cells)
        if filled == width or (filled > width and not spaced):
            pairs = zip(cells[:filled], units + [""] * filled, strict=False)
            names = (f"{name} [{unit.strip('[]()')}]" if unit else name for name, unit in pairs)
            return tuple(names), index + 1
        if path and not spaced and filled > 2 and index == len(above) - 1:
            raise InputError(
                f"{path}, line {line}: the header has {filled} names, but the rows have {width} "
                "cells. Name every column; with decimal commas, separate cells by semicolons."
            )
    return (), 0


def _join_units(words: list[str]) -> list[str]:
    """`time (ns)` is one name, though a space parts it."""
    names: list[str] = []
    for word in words:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
