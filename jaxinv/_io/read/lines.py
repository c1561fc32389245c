"""The lines of a text table: which are comments, and how they part into cells."""

import csv
import re
from collections.abc import Sequence
from itertools import compress, count, repeat

import numpy as np
from jaxtyping import Int

from jaxinv._io.read.numerals import count_numerals, is_numeral

_HASH = r"#(?!N/A|NAME\?|[A-Z/0]+!)"  # a spreadsheet's #DIV/0! is a bad cell, and no comment
_COMMENT = re.compile(rf"\s*(?:{_HASH}|%|//|!|```)[#%/! ]*")
_TRAILING_COMMENT = re.compile(rf"\s(?<=\d\s)\s*(?:{_HASH}|%\s|//|!).*")
_DELIMITERS = ("\t", ";", "|", ",", None)  # None is white space; the first wins a tie
_WORD = re.compile(r'"[^"]*"|\S+')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_LONGEST_CELL = 20  # lines
_SAMPLE_LINES, _SAMPLE_WIDTH = 40, 2000  # the lines and characters that settle the delimiter


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def uncomment(line: str) -> str:
    found = _COMMENT.match(line)
    return line[found.end() :] if found else line


def content_lines(lines: Sequence[str]) -> tuple[Int[np.ndarray, " content"], list[int]]:
    """The indices of the lines that hold something, and of those that are comments."""
    filled = np.fromiter(map(str.strip, lines, repeat(' \t\f,;|"')), bool, len(lines))
    comments = list(compress(count(), map(_COMMENT.match, lines)))
    filled[comments] = False
    return np.flatnonzero(filled), comments


def join_quoted(lines: list[str]) -> list[str]:
    """Mend rows that a line break in a quoted cell has cut. Blank lines keep the numbering."""
    odd = [index for index, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    for start, end in zip(odd[::2], odd[1::2], strict=False):
        closes = re.match(r'[^"]*"(?:[,;\t]|$)', lines[end])
        opens = _OPEN_QUOTE.search(lines[start]) and not is_comment(lines[start])
        if end - start < _LONGEST_CELL and opens and closes and not lines[start].endswith('"'):
            lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)
    return lines


def split(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        line = _TRAILING_COMMENT.sub("", line)
    if delimiter is None:
        return [word.strip('"') for word in _WORD.findall(line)]
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def delimiter_of(lines: Sequence[str]) -> str | None:
    """The one that gives the most numbers, the least else, and rows of one length."""
    lines = [line[:_SAMPLE_WIDTH] for line in lines[-_SAMPLE_LINES:]]
    rows = {
        delimiter: [cells for line in lines if count_numerals(cells := split(line, delimiter))]
        for delimiter in _DELIMITERS
        if delimiter is None or any(delimiter in line for line in lines)
    }

    def fitness(delimiter: str | None) -> tuple[int, int, int]:
        numbers = sum(map(count_numerals, rows[delimiter]))
        words = sum(bool(cell) for cells in rows[delimiter] for cell in cells) - numbers
        return numbers, -words, -len({len(cells) for cells in rows[delimiter]})

    best = max(rows, key=fitness)
    # White space and commas also find numbers inside cells, as in `BH 2`, `1 250,5` or `1,250.5`.
    for delimiter in rows if best in (None, ",") else ():
        if delimiter in ("\t", ";") and _parts_cleanly(rows[delimiter], len(rows[best]), best):
            return delimiter
    return best


def _parts_cleanly(rows: Sequence[Sequence[str]], rival_rows: int, rival: str | None) -> bool:
    """Whether most rows have the same two columns or more, and no word hides a rival's numbers."""
    lengths = {len(cells) for cells in rows}
    words = (cell for cells in rows for cell in cells if not is_numeral(cell))
    whole = 2 * len(rows) > rival_rows and len(lengths) == 1 and min(lengths) > 1
    if rival == ",":
        return whole and all(all(cells[:2]) for cells in rows) and not any("," in w for w in words)
    return whole and not any(count_numerals(word.split()) > 1 for word in words)
