"""The cells of a workbook, which calamine reads, as text for the table parser."""

import zipfile
from pathlib import Path
from typing import Any

from jaxinv._core.errors import InputError, UnknownNameError, suggest, warn
from jaxinv._io.read.numerals import count_numerals
from jaxinv._io.read.text import reading, require_text_size, unpacked_size

_MAX_CELLS = 20_000_000  # a few bytes can place a cell far out, with empty ones up to it


def sheet_rows(path: Path, sheet: str | None) -> list[tuple[int, list[str]]]:
    """The numbered rows of the named sheet, or of the first that holds numbers."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with reading(path, "a workbook"), path.open("rb") as file:
        require_text_size(path, unpacked_size(path) if zipfile.is_zipfile(path) else 0)
        book = CalamineWorkbook.from_filelike(file)
        if sheet is not None and sheet not in book.sheet_names:
            cure = suggest(sheet, book.sheet_names)
            raise UnknownNameError(f"{path} has no sheet '{sheet}'.", cure)
        shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        found = {name: _rows(path, book, name) for name in ([sheet] if sheet else shown)}
    names = [name for name, rows in found.items() if any(count_numerals(row) for _, row in rows)]
    if len(names) > 1:
        warn(
            f"{path} has {len(names)} sheets with numbers; '{names[0]}' was read. For another, "
            f'write "{path.name}:{names[1]}".'
        )
    return found[names[0]] if names else []


def _rows(path: Path, book: Any, name: str) -> list[tuple[int, list[str]]]:
    page = book.get_sheet_by_name(name, load_merged_cells=False)
    if page.height * page.width > _MAX_CELLS:
        raise InputError(f"{path} has over {_MAX_CELLS:,} cells in a sheet. Save it as CSV.")
    numbered = enumerate(page.to_python(preserve_errors=True), 1 + (page.start or [0])[0])
    rows = [(line, cells) for line, row in numbered if any(cells := list(map(_text, row)))]
    # Calamine starts at the first column with a cell, though that may hold only a space.
    margin = min((next(i for i, cell in enumerate(row) if cell) for _, row in rows), default=0)
    return [(line, cells[margin:]) for line, cells in rows]


def _text(cell: Any) -> str:
    if isinstance(cell, float):  # with an exponent, 1.234 cannot be taken for a thousand
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.17e}"
    return " ".join(str(getattr(cell, "value", cell)).split())  # an error's value is as #DIV/0!
