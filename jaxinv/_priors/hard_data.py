"""Values known exactly in some cells, such as borehole logs."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxinv._core.errors import InputError, at, masked_array
from jaxinv._core.grid import Grid


def hard_cells(grid: Grid, rows: Any) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, " n"]]:
    """The flat cells, ascending and each once, and their values. Both are empty for None.

    `rows` hold a point's coordinates in x, y, z order, less absent axes, and then its value. A
    row whose value is masked is left out.
    """
    table = masked_array("hard_data", [] if rows is None else rows)
    if not table.count():
        return np.zeros(0, int), np.zeros(0)
    table = np.ma.atleast_2d(table)
    with at("hard_data"):
        if table.ndim != 2 or table.shape[1] != grid.ndim + 1:
            raise InputError(
                f"expected rows of ({', '.join(grid.names[::-1])}, value), not an array of "
                f"shape {table.shape}."
            )
        kept = np.flatnonzero(~np.ma.getmaskarray(table)[:, -1])
        points = table[:, :-1].copy()
        points[np.ma.getmaskarray(table)[:, -1]] = grid.centres[(0,) * grid.ndim]
        # Every row is located, so that a fault has its row's own number.
        cells, first, which = np.unique(
            grid.cell_of(points)[kept], return_index=True, return_inverse=True
        )
        values = table.data[kept, -1]
        clashes = np.flatnonzero(values != values[first][which])
        if len(clashes):
            row, other = clashes[0], first[which[clashes[0]]]
            raise InputError(
                f"rows {kept[other] + 1} and {kept[row] + 1} give two different values, "
                f"{values[other]:.10g} and {values[row]:.10g}, to the cell at "
                f"{tuple(points[kept[row]].tolist())}. Keep one, average them, or use smaller "
                "cells. A problem file averages a log that it reads from a file."
            )
    return cells, values[first]
