"""The one parser of tables: delimited text, Geo-EAS and the rows of a spreadsheet."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxinv._core.errors import InputError, UnknownNameError, suggest, warn
from jaxinv._io.read.formats import WORKBOOK, format_of
from jaxinv._io.read.headers import (
    Row,
    described,
    filled_length,
    geo_eas_header,
    layout,
    usual_width,
)
from jaxinv._io.read.las import las_rows
from jaxinv._io.read.lines import (
    content_lines,
    delimiter_of,
    is_comment,
    join_quoted,
    split,
    uncomment,
)
from jaxinv._io.read.nulls import LOG_NULLS, MISSING_CODES, declared_nulls, listed, stray_codes
from jaxinv._io.read.numerals import BLANKS, fault, numbers_in
from jaxinv._io.read.spreadsheets import sheet_rows
from jaxinv._io.read.text import read_text, require_text_size, split_part
from jaxinv._io.read.units import bare_names, fold, unit_of

_SAMPLE = 200  # rows that settle a table's layout


@dataclass(frozen=True)
class Table:
    """Columns of numbers. A cell that is no number is NaN, and a fault only if it is asked for."""

    path: Path
    values: Float[np.ndarray, "row column"]
    lines: Int[np.ndarray, " row"]
    names: tuple[str, ...] = ()
    """One for each column, or none."""
    words: dict[int, dict[int, str]] = field(default_factory=dict)
    """The cells that are not numbers, by column and row."""
    preamble: tuple[str, ...] = ()
    """A Geo-EAS file's title, and the line that counts its columns."""
    row_word: str = "line"
    nulls: tuple[float, ...] = ()
    """The missing-value codes that the file declares."""
    chosen: int | None = None
    """The column of values, if the user named it as in `log.csv:vp`."""
    usual_units: tuple[str, str] = ("", "")
    """Of lengths and of values: those of the format, for columns that state none."""
    upward: bool = False
    """Whether the format gave elevations, which are depths here."""
    topography: "Table | None" = None
    """Points of the surface that come with the picks, under the names x, y and z."""

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def column(self, name: str) -> int:
        """The index of the column of this name, whatever its case and unit, or at this position."""
        spellings: list[Callable[[str], Collection[str]]] = [
            lambda each: [each],
            lambda each: [fold(each)],
            lambda each: bare_names(each)[:1],
            bare_names,
        ]
        if self.preamble:  # where a description may follow each name
            spellings += [
                lambda each: bare_names(described(each))[:1],
                lambda e: fold(e).split()[:1],
            ]
        for spelt in spellings:
            wanted = next(iter(spelt(name)), None)
            matches = [index for index, each in enumerate(self.names) if wanted in spelt(each)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(f"{self.path} has several columns '{name}'. Give a position.")
        if name in map(str, range(1, self.width + 1)):
            return int(name) - 1
        cure = suggest(name, self.names) if self.names else f"Give a position, 1 to {self.width}."
        raise UnknownNameError(f"{self.path} has no column '{name}'.", cure)

    def unit(self, column: int) -> str | None:
        return unit_of(self.names[column]) if self.names else None

    def only_chosen(self) -> "Table":
        """The chosen column alone, if there is one."""
        if (index := self.chosen) is None:
            return self
        values, words = self.values[:, [index]], {0: self.words.get(index, {})}
        names = self.names[index : index + 1]
        return replace(self, values=values, names=names, words=words, chosen=None)

    def place(self, row: int) -> str:
        return f"{self.path}, {self.row_word} {self.lines[row]}"

    def missing(self, column: int) -> Bool[np.ndarray, " row"]:
        """Cells that are blank, or hold a missing-value code."""
        found = np.isin(self.values[:, column], MISSING_CODES + self.nulls)
        blank = [row for row, word in self.words.get(column, {}).items() if word.lower() in BLANKS]
        found[blank] = True
        return found

    def missing_values(self, column: int) -> Bool[np.ndarray, " row"]:
        """`missing` for a column of measurements, in which the customary codes count too."""
        values = self.values[:, column]
        found = self.missing(column) | np.isin(values, LOG_NULLS)
        return found | stray_codes(np.where(found, np.nan, values))

    def numbers(
        self, column: int, rows: Bool[np.ndarray, " row"], what: str = ""
    ) -> Float[np.ndarray, " chosen"]:
        """The chosen cells of a column. Refuses any that is not a finite number."""
        bad = np.flatnonzero(rows & ~np.isfinite(self.values[:, column]))
        if len(bad):
            row = int(bad[0])
            word = self.words.get(column, {}).get(row)
            shown = str(self.values[row, column]).replace("nan", "NaN")
            cause = f"{shown} is not a finite number. Mend or remove this row."
            label = f"column {column + 1}" + (f" ({what})" if what else "")
            raise InputError(
                f"{self.place(row)}, {label}: {cause if word is None else fault(word)}"
            )
        return self.values[rows, column]


def read_table(path: Path) -> Table:
    """`FILE:NAME` chooses a column; in a workbook, `FILE:SHEET:NAME` does."""
    file, name = split_part(path)
    if (kind := format_of(file)) == ".las":
        rows, names, nulls = las_rows(file, name)
        table = _from_cells(file, rows, names, len(names))
        return replace(table, nulls=nulls, chosen=len(names) - 1 if name else None)
    if kind == WORKBOOK:
        sheet, _, name = (name or "").partition(":")
        table = _sheet_table(file, sheet or None)
    else:
        table = _text_table(file)
    return replace(table, chosen=table.column(name)) if name else table


def _sheet_table(file: Path, sheet: str | None) -> Table:
    rows = sheet_rows(file, sheet)
    comments = [row for row in rows if is_comment(row[1][0])]
    rows = [row for row in rows if not is_comment(row[1][0])]
    remarks = [(line, [uncomment(cells[0]), *cells[1:]]) for line, cells in comments]
    names, start, width = layout(file, rows[:_SAMPLE], remarks[:_SAMPLE], spaced=False)
    return replace(_from_cells(file, rows[start:], names, width), row_word="row")


def _text_table(path: Path) -> Table:
    lines = join_quoted(read_text(path).split("\n"))
    declared = {index: declared_nulls([line]) for index, line in enumerate(lines[:_SAMPLE])}
    lines[:_SAMPLE] = ["" if declared[index] else lines[index] for index in declared]
    return replace(parse_table(path, lines), nulls=sum(declared.values(), ()))


def drop_rows(
    table: Table,
    gaps: Mapping[int, Bool[np.ndarray, " row"]],
    reasons: Mapping[str, Bool[np.ndarray, " row"]] | None = None,
) -> Bool[np.ndarray, " row"]:
    """The rows with no gap in any column, nor another reason to go. The rest are counted aloud."""
    kept, parts = np.ones(len(table.lines), bool), []
    missing = np.any([*gaps.values(), ~kept], axis=0)
    for reason, rows in {**(reasons or {}), "with a missing value": missing}.items():
        dropped, kept = rows & kept, kept & ~rows
        if dropped.any():
            first = f"{table.row_word} {table.lines[dropped][0]}"
            parts.append(f"{dropped.sum():,} {reason} (first at {first})")
    cells = [table.values[rows & dropped, column] for column, rows in gaps.items()]
    codes = listed(np.concatenate([[], *cells]))
    counts = ", ".join(parts) + (f", written as {codes}" if codes else "")
    if not kept.any():
        raise InputError(f"{table.path} has no row that can be used: {counts or 'it is empty'}.")
    if counts:
        warn(f"{table.path}: left out {(~kept).sum():,} of {len(kept):,} rows: {counts}.")
    return kept


def parse_table(path: Path, lines: Sequence[str], first: int = 1) -> Table:
    """`first` is the number of `lines[0]` in its file."""
    content, comments = content_lines(lines)
    preamble, names, skip = geo_eas_header(lines, content)
    content = content[skip:]
    sample = [lines[index] for index in content[:_SAMPLE]]
    delimiter = delimiter_of(sample)
    if len(names) == 1 and delimiter == "," and not any("." in line for line in sample):
        delimiter = None  # one column, so its commas are decimal marks

    def rows(indices: Int[np.ndarray, " row"]) -> list[Row]:
        return [(index + first, split(lines[index], delimiter)) for index in indices.tolist()]

    head = rows(content[:_SAMPLE])
    if names:
        start, width = 0, usual_width(head)
        if len(names) not in (1, width):
            raise InputError(
                f"{path}, line {head[0][0]}: the header names {len(names)} columns, but the rows "
                f"have {width}. Mend the count of columns, or the rows."
            )
        names = names if len(names) == width else ()
    else:
        remarks = [(i + first, split(uncomment(lines[i]), delimiter)) for i in comments[:_SAMPLE]]
        names, start, width = layout(path, head, remarks, spaced=delimiter is None)
    content = content[start:]
    values = _clean_numbers([lines[index] for index in content], delimiter, width)
    if values is not None:
        return Table(path, values, content + first, names, preamble=preamble)
    table = _from_cells(path, rows(content), names, width, decimal_comma=delimiter == ";")
    return replace(table, preamble=preamble)


def _clean_numbers(
    lines: list[str], delimiter: str | None, width: int
) -> Float[np.ndarray, "row column"] | None:
    """The quick way, for a body of nothing but plain numbers."""
    try:
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(lines), width) else None


def _from_cells(
    path: Path, rows: Sequence[Row], names: tuple[str, ...], width: int, decimal_comma: bool = False
) -> Table:
    # Files that were joined end to end repeat their header.
    rows = [row for row in rows if not names or tuple(row[1][:width]) != names]
    require_text_size(path, 2 * len(rows) * width)  # short rows under a long header are filled out
    least = usual_width(rows[:_SAMPLE])
    numbers = numbers_in({cell for _, cells in rows for cell in cells}, decimal_comma=decimal_comma)
    for line, cells in rows:
        if len(cells) < least or not numbers.keys().isdisjoint(cells[width:]):
            raise InputError(
                f"{path}, line {line}: this row has {filled_length(cells)} cells, and the "
                f"others have {least}. Mend it, or start the line with # to leave it out."
            )
    flat = [cell for _, cells in rows for cell in (cells + [""] * (width - len(cells)))[:width]]
    values = np.fromiter(map(numbers.get, flat, repeat(np.nan)), float).reshape(len(rows), width)
    words: dict[int, dict[int, str]] = {}
    for index in np.flatnonzero(np.isnan(values)).tolist():
        if flat[index] not in numbers:
            words.setdefault(index % width, {})[index // width] = flat[index]
    return Table(path, values, np.array([line for line, _ in rows], int), names, words)
