"""A fixed matrix, stored and applied in whichever way is fastest.

A sparse product is a JAX primitive of its own, for two reasons. Under `vmap` the chains must be
the last axis, so that one index fetches a cell for all of them. And its transpose must be another
gather, from a second table: the scatter that JAX would derive is several times slower.
"""

from functools import partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float, Int, Real

from jaxinv._jax.matvec import matvec

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DENSE_SHARE = 0.08  # of entries that are not zero, above which a dense product is faster
# Entries in a chunk. With fewer, LLVM unrolls the loop over chains instead of vectorising it.
_WIDE = 16
_NARROW = 4  # for rows so short that wide chunks would be mostly padding
_VECTOR = 8  # numbers that one CPU instruction works on
_UNEVEN = 4  # the longest row over the mean, beyond which padding to it wastes too much


class _Stage(NamedTuple):
    """Weighted sums of equally many entries of a vector."""

    columns: Int[np.ndarray, "width sums"]
    weights: Real[np.ndarray, "width sums"]


_Rows = tuple[_Stage, ...]
"""A sparse matrix. One stage sums its rows in chunks, and the next ones add up the chunks."""


class Operator(eqx.Module):
    """Multiplies a vector by a NumPy or SciPy matrix."""

    shape: tuple[int, int] = eqx.field(static=True)
    stored: Float[np.ndarray, "rows columns"] | tuple[_Rows, _Rows]

    def __init__(self, matrix: "np.ndarray | csr_array") -> None:
        from scipy.sparse import csr_array

        self.shape = (int(matrix.shape[0]), int(matrix.shape[1]))
        entries = np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz
        if entries > _DENSE_SHARE * self.shape[0] * self.shape[1]:
            self.stored = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        else:
            self.stored = (_stages(csr_array(matrix)), _stages(csr_array(matrix.T)))

    def __call__(self, vector: Float[Array, " columns"]) -> Float[Array, " rows"]:
        vector = jnp.asarray(vector, float)
        if not isinstance(self.stored, tuple):
            return matvec(self.stored, vector)
        return _product(vector[:, None], *self.stored)[:, 0]

    def dense(self) -> Float[Array, "rows columns"]:
        if not isinstance(self.stored, tuple):
            return jnp.asarray(self.stored)
        first, *later = self.stored[0]
        row = jnp.arange(self.shape[0])  # of each sum, from the last stage back to the first
        for stage, earlier in zip(later[::-1], [first, *later][-2::-1], strict=True):
            owner = jnp.where(stage.weights != 0, row, 0)
            row = jnp.zeros(earlier.columns.shape[1], int).at[stage.columns].max(owner)
        return jnp.zeros(self.shape).at[row, first.columns].add(first.weights)


def _stages(matrix: "csr_array") -> _Rows:
    starts, columns, weights = matrix.indptr, matrix.indices, matrix.data
    stages = []
    while (
        entries := np.diff(starts)
    ).max() > 2 * _NARROW or entries.max() > 2 + _UNEVEN * entries.mean():
        width = _WIDE if entries[entries > 0].mean() > _NARROW else _NARROW
        chunks = -(-entries // width)
        first_chunk = np.concatenate([[0], np.cumsum(chunks)])
        row = np.repeat(np.arange(len(chunks)), chunks)
        first = starts[row] + width * (np.arange(len(row)) - first_chunk[row])
        stages.append(_stage(columns, weights, first, starts[row + 1], width))
        starts, columns, weights = first_chunk, np.arange(len(row)), np.ones(len(row), np.int8)
    return *stages, _stage(columns, weights, starts[:-1], starts[1:], max(entries.max(), 1))


def _stage(
    columns: np.ndarray, weights: np.ndarray, first: np.ndarray, stop: np.ndarray, width: int
) -> _Stage:
    entry = first + np.arange(width)[:, None]
    entry = np.where(entry < stop, entry, -1)  # padding, of weight 0
    return _Stage(np.pad(columns, (0, 1))[entry].astype(np.uint32), np.pad(weights, (0, 1))[entry])


def take(x: Array, index: Array) -> Array:
    """`x[index]`, for indices known to be in range."""
    return x.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _multiply(x: Array, *tables: Array, tree: Any) -> Array:
    for columns, weights in jax.tree.unflatten(tree, tables)[0]:
        x = (take(x, columns) * weights[..., None].astype(x.dtype)).sum(axis=0)
    return x


def _multiply_on_cpu(x: Array, *tables: Array, tree: Any) -> Array:
    width = x.shape[1]
    if width > 1 and width % _VECTOR:  # a whole vector costs less than two columns apart
        filled = width + -width % _VECTOR
        x = jnp.concatenate([x.T] * -(-filled // width))[:filled].T  # `pad` is not vectorised

    def add_up(x: Array, columns: Array, weights: Array) -> Array:
        """Unrolled, a sum stays in registers, where a reduction would not."""
        terms = zip(columns, weights.astype(x.dtype), strict=True)
        return reduce(jnp.add, (take(x, column) * weight[:, None] for column, weight in terms))

    def unused(x: Array, columns: Array, _: Array) -> Array:
        return jnp.zeros((columns.shape[1], x.shape[1]), x.dtype)

    # XLA would fuse a stage with what comes before it, and compute x afresh for every entry. It
    # ignores `optimization_barrier` there, but not a branch that it cannot decide.
    always = (x[0, 0] != 0) | (x[0, 0] < 1)
    for stage in jax.tree.unflatten(tree, tables)[0]:
        x = jax.lax.cond(always, add_up, unused, x, *stage)
    return x[:, :width]


def _product(x: Float[Array, "columns width"], rows: _Rows, transposed: _Rows) -> Array:
    tables, tree = jax.tree.flatten((rows, transposed))
    return _product_p.bind(x, *map(jnp.asarray, tables), tree=tree)


def _result_type(x: Any, *tables: Any, tree: Any) -> Any:
    last = jax.tree.unflatten(tree, tables)[0][-1]
    return x.update(shape=(last.columns.shape[1], x.shape[1]))


def _derivative(primals: Any, tangents: Any, *, tree: Any) -> tuple[Array, Array]:
    """The matrix is a constant: only the vector has a tangent."""
    x, *tables = primals
    tangent = ad.instantiate_zeros(tangents[0])
    return _product_p.bind(x, *tables, tree=tree), _product_p.bind(tangent, *tables, tree=tree)


def _transpose(cotangent: Any, _: Any, *tables: Array, tree: Any) -> list[Array | None]:
    rows, transposed = jax.tree.unflatten(tree, tables)
    return [_product(ad.instantiate_zeros(cotangent), transposed, rows), *[None] * len(tables)]


def _batch(arguments: Any, axes: Any, *, tree: Any) -> tuple[Array, int]:
    if any(axis is not None for axis in axes[1:]):
        return jax.vmap(partial(_multiply, tree=tree), tuple(axes))(*arguments), 0
    x = jnp.moveaxis(arguments[0], axes[0], 2)
    result = _product_p.bind(x.reshape(len(x), -1), *arguments[1:], tree=tree)
    return result.reshape(-1, *x.shape[1:]), 2


_product_p = Primitive("sparse_product")
_product_p.def_impl(jax.jit(_multiply, static_argnames="tree"))
_product_p.def_abstract_eval(_result_type)
ad.primitive_jvps[_product_p] = _derivative
ad.primitive_transposes[_product_p] = _transpose
batching.primitive_batchers[_product_p] = _batch
mlir.register_lowering(_product_p, mlir.lower_fun(_multiply, multiple_results=False))
mlir.register_lowering(
    _product_p, mlir.lower_fun(_multiply_on_cpu, multiple_results=False), platform="cpu"
)
