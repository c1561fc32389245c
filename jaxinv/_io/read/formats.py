"""Which format a file is in, by its content. The suffix counts only where that says nothing."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from jaxinv._core.errors import InputError
from jaxinv._io.read.lines import is_comment
from jaxinv._io.read.text import read_bytes, read_text

TABLE = ".csv"
"""Any delimited text, or Geo-EAS."""
WORKBOOK = ".xlsx"
"""Excel's, old or new, or OpenDocument's."""

GRID_MARK = re.compile(
    r"^[ \t]*(?:(?P<surfer>DSAA)\s+\d|(?is:n(?:cols|rows)[ \t]+\d.{0,200}xllc))", re.MULTILINE
)
"""The start of Surfer's or ESRI's grid in text."""

_TITLE_LENGTH = 2000  # characters that may stand above it
_HEAD_BYTES = 2**20  # room for the sensors of a pyGIMLi file
_MAGIC_BYTES = 16
_MAGIC = {
    b"\x93NUMPY": ".npy",
    b"\x89PNG\r\n": ".png",
    b"II*\0": ".tif",
    b"MM\0*": ".tif",
    b"II+\0": ".tif",
    b"MM\0+": ".tif",
    b"MATLAB 5.0 MAT": ".mat",
    b"MATLAB 7.3 MAT": ".mat",
    b"DSBB": ".dsbb",  # Surfer's three formats share the suffix .grd, so their marks name them
    b"DSRB": ".dsrb",
    b"\xd0\xcf\x11\xe0": WORKBOOK,
}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "content.xml"}
_NEVER_TEXT = (".npy", ".npz", ".png", ".tif", ".tiff")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_COUNT = re.compile(r"\d+[\s,;]*(#.*)?")
_SEISIMAGER = re.compile(r"1996[\s,;]+0[\s,;]+3[.,]0*[\s,;]*")
_WIDEST_COUNT = 3  # cells, in the first line of a pyGIMLi file whose count is damaged


def format_of(file: Path) -> str:
    """The format's usual suffix. A damaged file has that of its name, for its reader to refuse."""
    head, suffix = read_bytes(file, _MAGIC_BYTES), file.suffix.lower()
    for magic, found in _MAGIC.items():
        if head.startswith(magic):
            return found
    if head.startswith(b"PK\3\4") and (archive := _archive_format(file)):
        return archive
    if suffix not in _NEVER_TEXT and not head.startswith(b"PK\3\4"):
        with suppress(InputError):
            return _text_format(read_text(file, _HEAD_BYTES), suffix)
    if suffix in _WORKBOOKS:
        return WORKBOOK
    return suffix if suffix in (*_NEVER_TEXT, ".mat") else TABLE


def spaced(header: str) -> str:
    r"""Some programs write pyGIMLi's headers with a literal \s or \t between the names."""
    return re.sub(r"\\[st]", " ", header) if is_comment(header) else header


def _archive_format(file: Path) -> str | None:
    with suppress(Exception), zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        if names and all(name.endswith(".npy") for name in names):
            return ".npz"
        return WORKBOOK if _WORKBOOK_MEMBERS.intersection(names) else None
    return None


def _text_format(text: str, suffix: str) -> str:
    lines = text.split("\n")
    filled = (line for line in map(str.strip, lines) if line.strip(",;"))
    first = next((line for line in filled if not is_comment(line)), "")
    if re.match(r"~\s*[VWC]", first, re.IGNORECASE):
        return ".las"
    if grid := GRID_MARK.search(text, 0, _TITLE_LENGTH):
        return ".dsaa" if grid["surfer"] else ".asc"
    if _SEISIMAGER.fullmatch(first):
        return ".vs"
    if _COUNT.fullmatch(first) and any(map(_names_gimli_picks, filter(is_comment, lines))):
        return ".sgt"
    is_narrow = len(re.findall(r"[^\s,;]+", first.split("#")[0])) <= _WIDEST_COUNT
    if suffix == ".tom" or (suffix in (".sgt", ".vs") and is_narrow and "x" not in first.lower()):
        return suffix
    return TABLE


def _names_gimli_picks(comment: str) -> bool:
    return {"s", "g"} <= set(re.split(r"[\s,;#]+", spaced(comment[:200]).lower()))
