"""Any linear forward model, given as a matrix."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxinv._core.arguments import Numbers
from jaxinv._core.component import Values, is_sparse
from jaxinv._core.errors import InputError, array, refuse_masked
from jaxinv._forward.base import Forward
from jaxinv._forward.field import prior_name
from jaxinv._forward.operator import Operator

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray, spmatrix


class Matrix(Forward):
    """The data are a matrix times the model, d = G m.

    Args:
        matrix: G, with a row for each datum and a column for each cell, x running fastest and z
            slowest. It may also have the shape (data, z, y, x), or be a SciPy sparse matrix.
        field: The name of the prior or derived value that is m.

    Example:
        >>> average = jaxinv.Matrix(np.full((1, 24), 1 / 24), field="porosity")
    """

    file_keys: ClassVar[Mapping[str, str]] = {"matrix": "array"}

    operator: Operator
    row_shape: tuple[int, ...]
    field: str
    size: int

    def __init__(self, matrix: "Numbers | sparray | spmatrix", *, field: str) -> None:
        rows = _checked_sparse(matrix) if is_sparse(matrix) else array("matrix", matrix)
        if not rows.shape or 0 in rows.shape:
            raise InputError("matrix must have a row for each datum and a column for each cell.")
        self.field = prior_name("field", field)
        self.size = int(rows.shape[0])
        self.row_shape = tuple(map(int, rows.shape[1:]))
        self.operator = Operator(rows if is_sparse(rows) else rows.reshape(self.size, -1))

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.field,)

    @property
    def linear(self) -> bool:
        return True

    def check(self, shapes: dict[str, tuple[int, ...]]) -> None:
        shape, columns = shapes[self.field], self.operator.shape[1]
        if columns != math.prod(shape):
            hint = " Transpose it." if self.size == math.prod(shape) else ""
            raise InputError(
                f"the matrix has {columns} columns, but '{self.field}' has {math.prod(shape)} "
                f"values. It needs a row for each datum and a column for each value.{hint}"
            )
        if len(self.row_shape) > 1 and self.row_shape != shape:
            raise InputError(
                f"each row of the matrix has shape {self.row_shape}, but '{self.field}' has "
                f"{shape}. Order its axes (data, z, y, x)."
            )

    def __call__(self, values: Values) -> Float[Array, " data"]:
        refuse_masked(self.field, values[self.field])
        return self.operator(jnp.ravel(values[self.field]))


def _checked_sparse(matrix: Any) -> "csr_array":
    from scipy.sparse import csr_array

    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError("a sparse matrix must have two axes, and real numbers.")
    rows = csr_array(matrix, dtype=float, copy=True)
    rows.sum_duplicates()
    array("matrix", rows.data)  # refuses NaN
    return rows
