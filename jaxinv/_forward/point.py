"""Direct, noisy observations of a field."""

import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._core.arguments import Numbers
from jaxinv._core.component import Values
from jaxinv._core.grid import Grid
from jaxinv._forward.field import FieldForward, checked_grid, prior_name


class Point(FieldForward):
    """Each datum is the value of the cell that holds its point, as in a well log.

    Args:
        grid: The grid of the problem.
        points: The place of each datum, as rows of (x, y, z) less absent axes.
        field: The name of the prior or derived value that is observed.

    Example:
        >>> log = jaxinv.Point(grid, [(0.5, 0.5), (0.5, 1.5)], field="porosity")
        >>> print(log({"porosity": np.arange(24.0).reshape(grid.shape)}))
        [0. 6.]
    """

    grid: Grid
    field: str
    cells: Int[np.ndarray, " data"]
    size: int

    def __init__(self, grid: Grid, points: Numbers, *, field: str) -> None:
        self.grid = checked_grid(grid)
        self.field = prior_name("field", field)
        self.cells = grid.cell_of(points)
        self.size = len(self.cells)

    @property
    def linear(self) -> bool:
        return True

    def __call__(self, values: Values) -> Float[Array, " data"]:
        return self._read(values).ravel()[self.cells]
