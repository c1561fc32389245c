"""Products with dense matrices, above all of each chain's vector."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, Float


def dot(left: ArrayLike, right: ArrayLike) -> Array:
    """`left @ right`, in full precision on an accelerator too."""
    return jnp.matmul(left, right, precision="highest")


def matvec(
    matrix: Float[ArrayLike, "rows columns"], vector: Float[Array, " columns"]
) -> Float[Array, " rows"]:
    """Multiply in full precision. Under `vmap` the matrix stays left, and chains are columns.

    Left to itself XLA swaps the two, and a CPU then repacks the matrix at every call. For a few
    chains that takes several times as long as the product.
    """
    return _as_columns(jnp.matmul(matrix, _as_columns(vector), precision="highest"))


def vecmat(
    vector: Float[Array, " rows"], matrix: Float[Array, "rows columns"]
) -> Float[Array, " columns"]:
    """The transpose of `matvec`, so that its gradient is a `matvec`."""
    like = jax.ShapeDtypeStruct(matrix.shape[1:], vector.dtype)
    return jax.linear_transpose(partial(matvec, matrix), like)(vector)[0]


def _as_columns(vector: Array) -> Array:
    return jax.lax.optimization_barrier(_chains_last_p.bind(vector))


def _batch(arguments: tuple[Array], axes: tuple[int]) -> tuple[Array, int]:
    (vectors,), (axis,) = arguments, axes
    return _chains_last_p.bind(jnp.moveaxis(vectors, axis, -1)), vectors.ndim - 1


# The identity, but for where `vmap` puts its axis. `custom_vmap` would have no transpose.
_chains_last_p = Primitive("chains_last")
_chains_last_p.def_impl(lambda vector: vector)
_chains_last_p.def_abstract_eval(lambda vector: vector)
ad.deflinear2(_chains_last_p, lambda cotangent, _: [_chains_last_p.bind(cotangent)])
batching.primitive_batchers[_chains_last_p] = _batch
mlir.register_lowering(_chains_last_p, lambda _, vector: [vector])
