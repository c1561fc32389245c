"""The cells of an Excel workbook, as text for the table parser."""

import warnings
from pathlib import Path
from typing import Any

from jaxinv._core.errors import InputError, UnknownNameError, suggest, warn
from jaxinv._io.read.formats import format_of
from jaxinv._io.read.numerals import is_numeral
from jaxinv._io.read.text import reading, require_text_size, unpacked_size

SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")

_MAX_CELLS = 20_000_000  # a few bytes can place a cell far out, with empty ones up to it


def sheet_rows(path: Path, sheet: str | None) -> list[tuple[int, list[str]]]:
    """The numbered rows of the named sheet, or of the first that holds numbers."""
    if (kind := format_of(path)) in (".xls", ".ods"):
        raise InputError(f"{path}: {kind} files are not read. Save it as .xlsx or CSV.")
    import openpyxl

    with reading(path, "an Excel workbook"), warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        require_text_size(path, unpacked_size(path))
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        pages = {page.title: page for page in book.worksheets}
        if sheet is not None and sheet not in pages:
            raise UnknownNameError(f"{path} has no sheet '{sheet}'.", suggest(sheet, pages))
        visible = [title for title, page in pages.items() if page.sheet_state == "visible"]
        found = {title: _rows(path, pages[title]) for title in ([sheet] if sheet else visible)}
    found = {
        title: rows
        for title, rows in found.items()
        if any(is_numeral(cell) for _, cells in rows for cell in cells)
    }
    if len(found) > 1:
        first, second, *_ = found
        warn(
            f"{path} has {len(found)} sheets with numbers; '{first}' was read. For another, "
            f'write "{path.name}:{second}".'
        )
    return next(iter(found.values()), [])


def _rows(path: Path, page: Any) -> list[tuple[int, list[str]]]:
    page.reset_dimensions()  # some programs state them wrongly
    rows, count = [], 0
    for number, cells in enumerate(page.iter_rows(values_only=True), start=1):
        count += len(cells) + 1
        if count > _MAX_CELLS:
            raise InputError(f"{path} has over {_MAX_CELLS:,} cells in a sheet. Save it as CSV.")
        if any(cell is not None for cell in cells):
            rows.append((number, ["" if cell is None else _text(cell) for cell in cells]))
    # A table need not start in column A.
    margin = min((next((i for i, c in enumerate(cells) if c), 0) for _, cells in rows), default=0)
    return [(number, cells[margin:]) for number, cells in rows]


def _text(cell: Any) -> str:
    # With an exponent, a number such as 1.234 cannot be taken for a thousand.
    return f"{cell:.17e}" if isinstance(cell, float) else " ".join(str(cell).split())
