"""Where a raster's header says that its cells lie, and whether those are the cells of a grid."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.grid import Axis, Grid

# In cells. Programs differ on whether an origin is the first cell's corner or its centre.
_SLACK = 0.51


class Extent(NamedTuple):
    """Along one axis of a file."""

    cells: int
    step: float
    """Below 0 if the cells run from `edge` towards lesser coordinates."""
    edge: float | None = None

    @property
    def ends(self) -> list[float]:
        return sorted((self.edge or 0) + self.step * cell for cell in (0, self.cells))

    @property
    def counts_cells(self) -> bool:
        """As the header of a program that was given no geometry does, from 0 or from 1."""
        return math.isclose(abs(self.step), 1) and min(map(abs, self.ends)) <= 1

    def fits(self, name: str, axis: Axis) -> bool:
        """A vertical may be depth or elevation."""
        if self.edge is None:
            return abs(abs(self.step) - axis.step) * self.cells <= _SLACK * axis.step
        ways = (1, -1) if name == "z" else (1,)
        places = (np.sort(np.multiply(way, axis.extent)) for way in ways)
        return any(np.allclose(self.ends, ends, 0, _SLACK * axis.step) for ends in places)

    def __str__(self) -> str:
        where = "" if self.edge is None else " from {:.10g} to {:.10g}".format(*self.ends)
        return f"cells of {abs(self.step):.6g}{where}"


def require_cells_of(path: Path, extents: Sequence[Extent], grid: Grid) -> None:
    """`extents` are those of the file's last axes. Axes of one cell do not count."""
    long = [extent for extent in extents if extent.cells > 1]
    is_void = not all(extent.step and np.isfinite(extent.ends).all() for extent in long)
    if is_void or all(extent.counts_cells for extent in long):
        return
    axes = [(name, axis) for name, axis in grid.axes.items() if axis.count > 1]
    pairs = list(zip(long[::-1], axes[::-1], strict=False))
    if any(extent.cells != axis.count for extent, (_, axis) in pairs):
        return  # it is a list of values, whatever its header says
    for extent, (name, axis) in pairs:
        if not extent.fits(name, axis):
            own = Extent(axis.count, axis.step, axis.extent[0])
            raise InputError(
                f"{path}: along {name} its header states {extent}, but the grid has {own}. "
                "Resample it to the grid, or mend the grid or the header. To use it cell for cell "
                "all the same, save its values as .npy, with the southernmost or shallowest first."
            )
