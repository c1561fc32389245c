"""SeisImager's .vs files of first breaks."""

import re
from pathlib import Path

import numpy as np

from jaxinv._core.errors import InputError, warn
from jaxinv._io.read.lines import content_lines
from jaxinv._io.read.numerals import numbers_in
from jaxinv._io.read.tables import Table
from jaxinv._io.read.text import read_text
from jaxinv._io.read.units import converted


def read_seisimager(path: Path, time_unit: str | None) -> Table:
    """A level line, with times in seconds.

    After a line for the version and one that counts the shots, each shot has a row of its x and
    its number of picks, and then a row for each pick: the geophone's x, the time in ms, a code.
    """
    rows = _rows(path)
    if len(rows) < 2:
        raise InputError(f"{path} ends before its shots. It is cut short, or is no .vs file.")
    shots, at = _count(path, rows[1], "shots"), 2
    picks, lines = [], []
    for shot in range(shots):
        count = _count(path, rows[at], "picks") if at < len(rows) else 0
        if at + count >= len(rows):
            raise InputError(
                f"{path} ends in shot {shot + 1} of the {shots} that line {rows[1][0]} counts. "
                "Mend the counts, or copy the file again."
            )
        for line, cells in rows[at + 1 : at + 1 + count]:
            if len(cells) not in (2, 3) or (len(cells) == 2 and not any(cells)):
                raise InputError(
                    f"{path}, line {line}: expected a geophone's x, a time in ms and a code. Mend "
                    f"it, or the count of picks in line {rows[at][0]}."
                )
            picks.append([rows[at][1][0], 0, cells[0], 0, cells[1]])
            lines.append(line)
        at += 1 + count
    if unread := next((line for line, cells in rows[at:] if any(cells)), None):
        warn(
            f"{path}, line {unread}: what follows the {shots} shots that the file counts is not "
            "read. If it holds picks, mend the counts. If it holds elevations, save the picks as "
            "a table with them."
        )
    values = np.array(picks, float).reshape(-1, 5)
    values[:, -1] = converted(values[:, -1], time_unit or "ms", "s")
    names = ("sx", "sz", "rx", "rz", "value [s]")
    return Table(path, values, np.array(lines, int), names, usual_units=("", "s"))


def _rows(path: Path) -> list[tuple[int, list[float]]]:
    lines = read_text(path).split("\n")
    content = content_lines(lines)[0].tolist()
    by_commas = bool(content) and not re.search(r"[\s;]", lines[content[0]].strip())
    pattern = r"[^\s,]+" if by_commas else r"[^\s;]+"
    words = {index + 1: re.findall(pattern, lines[index]) for index in content}
    numbers = numbers_in({word for cells in words.values() for word in cells})
    for line, cells in words.items():
        if not all(cell in numbers for cell in cells):
            raise InputError(f"{path}, line {line}: a .vs file holds numbers alone. Mend it.")
    return [(line, [numbers[cell] for cell in cells]) for line, cells in words.items()]


def _count(path: Path, row: tuple[int, list[float]], what: str) -> int:
    line, cells = row
    if len(cells) != 3 or not (cells[1] >= 0 and float(cells[1]).is_integer()):
        raise InputError(
            f"{path}, line {line}: expected three numbers, of which the second counts the {what}. "
            "Check the counts in the file."
        )
    return int(cells[1])
