"""Writing cell values for VTK and ParaView: XML image data (.vti), or the legacy format (.vtk)."""

import base64
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np
from jaxtyping import Float

from jaxinv._grid import Grid
from jaxinv._io.write.names import CONTROL, fit_names

Fields = Mapping[str, Float[np.ndarray, "*shape"]]
"""Arrays by name. In our (z, y, x) order, x runs fastest, as VTK wants."""


def write_vti(path: Path, grid: Grid, fields: Fields) -> None:
    counts, origin, spacing = _geometry(grid)
    extent = " ".join(f"0 {count}" for count in counts)
    names = fit_names(fields, f"[{CONTROL}]")
    with path.open("w", encoding="utf-8") as file:
        file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64">\n'
            f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">\n'
            f'<Piece Extent="{extent}">\n'
            f"<CellData Scalars={quoteattr(next(iter(names.values())))}>\n"
        )
        for name, values in fields.items():
            data = values.astype("<f4").tobytes()
            file.write(f'<DataArray type="Float32" Name={quoteattr(names[name])} format="binary">')
            file.write(base64.b64encode(len(data).to_bytes(8, "little") + data).decode())
            file.write("</DataArray>\n")
        file.write("</CellData>\n</Piece>\n</ImageData>\n</VTKFile>\n")


def write_legacy_vtk(path: Path, grid: Grid, fields: Fields) -> None:
    counts, origin, spacing = _geometry(grid)
    # The reader takes 255 characters of a name, and one of ours may need 12 once it is quoted.
    longest = 200 if all(len(quote(name)) <= 200 for name in fields) else 21
    names = fit_names(fields, f"[{CONTROL}]", longest=longest)
    header = (
        "# vtk DataFile Version 3.0\njaxinv\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {' '.join(str(count + 1) for count in counts)}\n"
        f"ORIGIN {origin}\nSPACING {spacing}\nCELL_DATA {grid.size}\n"
        f"FIELD cells {len(fields)}\n"  # of several SCALARS, a reader takes only the first
    )
    with path.open("wb") as file:
        file.write(header.encode())
        for name, values in fields.items():
            file.write(f"{quote(names[name])} 1 {grid.size} float\n".encode())
            file.write(values.astype(">f4").tobytes() + b"\n")


def _geometry(grid: Grid) -> tuple[list[int], str, str]:
    """Cell counts, the outer corner and the cell size, in x, y, z. An absent axis is flat."""
    axes = grid.x, grid.y, grid.z
    return (
        [axis.count if axis else 0 for axis in axes],
        " ".join(repr(axis.extent[0] if axis else 0.0) for axis in axes),
        " ".join(repr(axis.step if axis else 1.0) for axis in axes),
    )
