"""Writing cell values for VTK and ParaView: XML image data (.vti), or the legacy format (.vtk)."""

import base64
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np
from jaxtyping import Float

from jaxinv._core.grid import Grid
from jaxinv._io.write.names import CONTROL, fit_names

Fields = Mapping[str, Float[np.ndarray, "*shape"]]
"""Arrays by name. In our (z, y, x) order, x runs fastest, as VTK wants."""


def write_vti(path: Path, grid: Grid, fields: Fields) -> None:
    counts, origin, spacing = _geometry(grid)
    extent = " ".join(f"0 {count}" for count in counts)
    names = fit_names(fields, f"[{CONTROL}]")
    turned = ""
    if grid.placement is not None:
        east, north = grid.placement.direction.tolist()
        turned = f' Direction="{east!r} {-north!r} 0 {north!r} {east!r} 0 0 0 1"'
        origin = " ".join(map(repr, _corners(grid)[0].tolist()))
    with path.open("w", encoding="utf-8") as file:
        file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64">\n'
            f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}"{turned}>\n'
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
    dimensions = f"DIMENSIONS {' '.join(str(count + 1) for count in counts)}"
    geometry = f"STRUCTURED_POINTS\n{dimensions}\nORIGIN {origin}\nSPACING {spacing}".encode()
    if grid.placement is not None:  # this format cannot turn a regular grid
        corners = _corners(grid)
        geometry = f"STRUCTURED_GRID\n{dimensions}\nPOINTS {len(corners)} double\n".encode()
        geometry += corners.astype(">f8").tobytes()
    with path.open("wb") as file:
        file.write(b"# vtk DataFile Version 3.0\njaxinv\nBINARY\nDATASET " + geometry)
        # Of several SCALARS, a reader takes only the first.
        file.write(f"\nCELL_DATA {grid.size}\nFIELD cells {len(fields)}\n".encode())
        for name, values in fields.items():
            file.write(f"{quote(names[name])} 1 {grid.size} float\n".encode())
            file.write(values.astype(">f4").tobytes() + b"\n")


def _corners(grid: Grid) -> Float[np.ndarray, "corner 3"]:
    """The easting, northing and z of the corners of a section's cells, with x running fastest."""
    assert grid.placement is not None
    edges = (np.linspace(*a.extent, a.count + 1) if a else np.zeros(1) for a in (grid.x, grid.z))
    x, z = np.meshgrid(*edges)
    return np.column_stack([grid.placement.on_map(x.ravel()), z.ravel()])


def _geometry(grid: Grid) -> tuple[list[int], str, str]:
    """Cell counts, the outer corner and the cell size, in x, y, z. An absent axis is flat."""
    axes = grid.x, grid.y, grid.z
    return (
        [axis.count if axis else 0 for axis in axes],
        " ".join(repr(axis.extent[0] if axis else 0.0) for axis in axes),
        " ".join(repr(axis.step if axis else 1.0) for axis in axes),
    )
