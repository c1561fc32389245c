"""Surfer's and ESRI's grids, which GDAL reads. The top row comes first, as in a picture."""

import re
from pathlib import Path

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._io.read.extents import Extent
from jaxinv._io.read.formats import GRID_MARK
from jaxinv._io.read.lines import is_comment
from jaxinv._io.read.stored import Stored, of_long_axes
from jaxinv._io.read.text import read_text, reading, require_array_size

# The driver is always named: some of GDAL's others open files and addresses that a file lists.
DRIVERS = {".asc": "AAIGrid", ".dsaa": "GSAG", ".dsbb": "GSBG", ".dsrb": "GS7BG"}

_HEADERS = {
    ".asc": re.compile(r"(?:(?!nan)[a-z_]+[ \t]+\S+\s+)*", re.IGNORECASE),
    ".dsaa": re.compile(r"(?:\S+\s+){0,9}"),
}
_NUMBER = r"(?:[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan)"
_NO_NUMBER = re.compile(rf"(?<!\S)(?!{_NUMBER}(?!\S))\S+", re.IGNORECASE | re.ASCII)


def read_gis_grid(path: Path, kind: str) -> Stored:
    from rasterio.io import MemoryFile

    with reading(path, "an ESRI grid" if kind == ".asc" else "a Surfer grid"):
        content, count = _plain(path, kind) if kind in _HEADERS else (path.read_bytes(), None)
        with (
            MemoryFile(content, filename=path.name) as file,
            file.open(driver=DRIVERS[kind], DATATYPE="Float64") as grid,
        ):
            cells = grid.width * grid.height
            require_array_size(path, cells)
            if count not in (None, cells):
                raise InputError(
                    f"{path}: its header gives {grid.width} × {grid.height} = {cells:,} cells, but "
                    f"it holds {count:,} values. Mend the header, or copy the file again."
                )
            values = grid.read(1, masked=True).astype(float).filled(np.nan)
            place = grid.transform
    extents = Extent(len(values), place.e, place.f), Extent(values.shape[1], place.a, place.c)
    directions = of_long_axes(("up" if place.e > 0 else "down", "right"), values.shape)
    return Stored(np.atleast_1d(np.squeeze(values)), directions=directions, extents=extents)


def _plain(path: Path, kind: str) -> tuple[bytes, int]:
    """The text for GDAL, and its count of values. GDAL would take a word or a gap for 0."""
    lines = ("" if is_comment(line) else line.strip() for line in read_text(path).split("\n"))
    text = re.sub(r"(?<=\d),(?=\d)", ".", "\n".join(lines)) + "\n"
    mark = GRID_MARK.search(text)
    header = mark and _HEADERS[kind].match(text, mark.start())
    assert header is not None
    if word := _NO_NUMBER.search(text, header.end()):
        line = text.count("\n", 0, word.start()) + 1
        raise InputError(
            f"{path}, line {line}: {word[0]!r:.40} is not a number. Mend it, and part the values "
            "by spaces."
        )
    body = text[header.end() :]
    return (re.sub(r"\n+", "\n", header[0]) + body).encode(), len(body.split())
