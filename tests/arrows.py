"""An arrow in each format of file, written from how it is to look and not by jaxinv's writers."""

import struct

import numpy as np
import tifffile
from PIL import Image

from jaxinv import Axis, Grid

# It points to the top right, and no flip or transposition maps it onto itself.
DRAWN = """
. . . . # # #
. . . . . # #
. . . . # . #
. . . # . . .
. . # . . . .
"""
ARROW = np.array([[cell == "#" for cell in row.split()] for row in DRAWN.strip().split("\n")], "u1")
EMPTY = 0 * ARROW
STACK = np.stack([ARROW, EMPTY, EMPTY])
"""Maps from the top down: the arrow lies in the shallowest."""

X, Y, Z = Axis(100.5, 1, 7), Axis(-8, 2, 5), Axis(0.25, 0.5, 5)
GRIDS = {"map": Grid(x=X, y=Y), "section": Grid(x=X, z=Z)}
GRIDS["3-D"] = Grid(x=X, y=Y, z=Axis(0.25, 0.5, 3))


def as_seen(grid, values):
    """Each cell put in its place by its coordinates: north or the surface on top, east right."""
    centres = dict(zip(grid.names[::-1], np.moveaxis(grid.centres, -1, 0), strict=True))
    return seen_at(*(centres.get(name, 0 * values) for name in "xyz"), values, upward=-1)


def seen_at(x, y, z, values, upward=1):
    keys = [-upward * np.ravel(z), -np.ravel(y), np.ravel(x)]
    shape = [len(np.unique(key)) for key in keys]
    return np.squeeze(np.ravel(values)[np.lexsort(keys[::-1])].reshape(shape))


def rising(seen, kind):
    """(nz, ny, nx), with z upward and y northward."""
    return {"map": seen[None], "section": seen[:, None]}.get(kind, seen)[::-1, ::-1]


def column(values):
    return "".join(f"{value}\n" for value in np.ravel(values))


def gslib(title):
    def write(path, seen, kind):
        nz, ny, nx = (cells := rising(seen, kind)).shape
        path.write_text(title.format(nx=nx, ny=ny, nz=nz) + "\n1\nfacies\n" + column(cells))

    return write


def geone(sorting, listed):
    def write(path, seen, kind):
        nz, ny, nx = (cells := rising(seen, kind)).shape
        head = f"#\n# # GRID\n# NX {nx}\n# NY {ny}\n# NZ {nz}\n# SX 1.0\n# SORTING {sorting}\n#\n"
        path.write_text(head + "rock type\n" + column(listed(cells)))

    return write


def surfer_text(path, seen, _):
    ny, nx = seen.shape
    np.savetxt(path, seen[::-1], "%g", header=f"DSAA\n{nx} {ny}\n0 6\n-4 0\n0 1", comments="")


def surfer_6(path, seen, _):
    head = struct.pack("<4s2h6d", b"DSBB", *seen.shape[::-1], 0, 6, -4, 0, 0, 1)
    path.write_bytes(head + seen[::-1].astype("<f4").tobytes())


def surfer_7(path, seen, _):
    head = struct.pack("<4s2i", b"DSRB", 4, 1)
    head += struct.pack("<4s3i8d", b"GRID", 72, *seen.shape, 0, -4, 1, 1, 0, 1, 0, 1.70141e38)
    data = seen[::-1].astype("<f8").tobytes()
    path.write_bytes(head + struct.pack("<4si", b"DATA", len(data)) + data)


def esri(path, seen, _):
    head = "A title\nnrows {}\nncols {}\nxllcorner 0\nyllcorner 0\ncellsize 1".format(*seen.shape)
    np.savetxt(path, seen, "%g", header=head, comments="")


def south_up(path, seen, _):
    matrix = np.diag([1.0, 1, 0, 1]).ravel()
    tags = [(34264, "d", 16, matrix)]
    tifffile.imwrite(path, seen[..., ::-1, :], photometric="minisblack", extratags=tags)


def bands(path, seen, _):
    keys = {"photometric": "minisblack", "planarconfig": "contig", "metadata": None}
    tifffile.imwrite(path, np.moveaxis(seen, 0, -1), **keys)


ANY = {
    "a.tif": lambda path, seen, _: tifffile.imwrite(path, seen, photometric="minisblack"),
    "south-up.tif": south_up,
    "a.gslib": gslib("{nx} {ny} {nz} 1 1 1 0 0 0"),
    "a.sgems": gslib("grid ({nx}x{ny}x{nz})"),
    "geone.txt": geone("+X+Y+Z", lambda cells: cells),
    "geone-sorted.txt": geone("-Z+X-Y", lambda cells: cells[::-1, ::-1].transpose(1, 2, 0)),
}
FLAT = {
    "a.png": lambda path, seen, _: Image.fromarray(seen).save(path),
    "text.grd": surfer_text,
    "six.grd": surfer_6,
    "seven.grd": surfer_7,
    "a.asc": esri,
}
WRITERS = ANY | FLAT | {"bands.tif": bands}
CASES = [(name, kind) for name in ANY | FLAT for kind in ("map", "section")]
CASES += [(name, "3-D") for name in (*ANY, "bands.tif")]


def arrow_file(folder, name, kind):
    """The file, and how it looks."""
    seen = STACK if kind == "3-D" else ARROW
    WRITERS[name](folder / name, seen, kind)
    return folder / name, seen


def problem_file(folder, grid, *tables):
    axes = (
        f"{name} = {{ start = {axis.start}, step = {axis.step}, count = {axis.count} }}"
        for name, axis in grid.axes.items()
    )
    (folder / "problem.toml").write_text("\n".join(["[grid]", *axes, *tables]))
    return folder / "problem.toml"
