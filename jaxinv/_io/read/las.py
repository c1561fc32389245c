"""Well logs in the Log ASCII Standard (LAS). lasio reads the header, in all its dialects.

The rows are split here, since lasio numbers no lines, and shifts the values after a short row.
"""

import io
import logging
import re
from pathlib import Path
from typing import Any

from jaxinv._core.errors import InputError, UnknownNameError, suggest
from jaxinv._io.read.lines import split
from jaxinv._io.read.numerals import is_numeral
from jaxinv._io.read.text import read_text, reading
from jaxinv._io.read.units import LENGTHS, symbol

_DATA = re.compile(r"~\s*(A|Log_Data)", re.IGNORECASE)
_RUN_ON = re.compile(r"(?<=\d)-(?=[\d.])")  # as in 12.5-999.25, where columns have a fixed width
_DELIMITERS = {"COMMA": ",", "TAB": "\t"}
_PLACE = re.compile(r"DEPT|MD$|ELEV|ALT|HEIGHT|[XYZ]$")  # an index that names its own axis
_SILENT = logging.NullHandler()  # or Python would print what lasio logs


def las_rows(
    path: Path, curve: str | None
) -> tuple[list[tuple[int, list[str]]], tuple[str, ...], tuple[float, ...]]:
    """The numbered rows, the curves' names and the null value.

    `curve` keeps the index, any vertical depth, and that curve last.
    """
    lines = [line.strip(" ") for line in read_text(path).split("\n")]
    start = next((index for index, line in enumerate(lines) if _DATA.match(line)), None)
    header = None if start is None else _header(path, lines[:start])
    if start is None or header is None or not header.curves:
        raise InputError(f"{path} lacks the sections ~C and ~A. Save it as LAS 2.0, or as CSV.")
    curves = header.curves
    wrapped = _entry(header.version, "WRAP").startswith("Y")
    delimiter = _DELIMITERS.get(_entry(header.version, "DLM"))
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if line.startswith("~"):
            break
        if not line.strip() or line.startswith("#"):
            continue
        cells = split(line, delimiter)
        if len(cells) < len(curves) and delimiter is None:
            cells = [part for cell in cells for part in _parted(cell)]
        if wrapped and rows and len(rows[-1][1]) < len(curves):
            rows[-1][1].extend(cells)
        else:
            rows.append((number, cells))
    for number, cells in rows:
        if len(cells) != len(curves):
            raise InputError(
                f"{path}, line {number}: this row has {len(cells)} values for {len(curves)} "
                "curves. Mend it, or start the line with # to leave it out."
            )
    if not rows:
        raise InputError(f"{path} has no rows after ~A. Copy the file again.")
    kept = list(range(len(curves)))
    if curve is not None:
        mnemonics = [each.mnemonic.lower() for each in curves[1:]]  # a second DT is DT:2
        if curve.lower() not in mnemonics:
            raise UnknownNameError(f"{path} has no curve '{curve}'.", suggest(curve, mnemonics))
        chosen = 1 + mnemonics.index(curve.lower())
        kept = [0, *(i for i in kept[1:] if _is_vertical(curves[i]) and i != chosen), chosen]
    names = [_name(each, each is curves[0], header.index_unit) for each in curves]
    null = _entry(header.well, "NULL").replace(",", ".")
    return (
        [(number, [cells[index] for index in kept]) for number, cells in rows],
        tuple(names[index] for index in kept),
        (float(null),) if re.fullmatch(r"[+-]?\d+\.?\d*(E[+-]?\d+)?", null) else (),
    )


def _name(curve: Any, is_index: bool, index_unit: str | None) -> str:
    """As a table's header would have it, so that a depth is known under any mnemonic."""
    name, unit = curve.mnemonic, curve.unit or (is_index and index_unit)
    if _is_vertical(curve):
        name = name if name == "TVD" else f"TVD ({name})"
    elif is_index and not _PLACE.match(name):
        is_depth = symbol(unit or "") in LENGTHS or "depth" in curve.descr.lower()
        name = f"depth ({name})" if is_depth else name
    return f"{name} [{unit}]" if unit else name


def _is_vertical(curve: Any) -> bool:
    """A depth below sea level has another datum than the log's own."""
    text = f"{curve.mnemonic} {curve.descr}".lower()
    return bool(re.search(r"^tvd|vertical depth", text)) and not re.search(
        r"^\w*ss\b|sea\b|msl", text
    )


def _header(path: Path, lines: list[str]) -> Any:
    import lasio

    logging.getLogger("lasio").addHandler(_SILENT)
    titled = (_plain_title(line) if line.startswith("~") else line for line in lines)
    with reading(path, "a LAS log"):
        # As a stream, since lasio would take a string for the address of a file to fetch.
        return lasio.read(io.StringIO("\n".join(titled) + "\n"), ignore_data=True)


def _plain_title(line: str) -> str:
    """LAS 3's titles as those of LAS 2. Sections that say nothing of the curves are free text."""
    title = line[1:].strip().upper().replace("LOG_DEFINITION", "CURVES")
    is_needed = title.startswith(("V", "W", "C")) and not re.search("_(DATA|DEF|PAR)", title)
    return f"~{title[0]}" if is_needed else "~Other"


def _entry(section: Any, name: str) -> str:
    return str(section[name].value).upper() if name in section else ""


def _parted(cell: str) -> list[str]:
    parts = _RUN_ON.sub(" -", cell).split()
    return parts if all(map(is_numeral, parts)) and "." in cell else [cell]
