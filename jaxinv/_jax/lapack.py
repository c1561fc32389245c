"""Factorising matrices, which a CPU must do for one chain at a time.

Given a batch of matrices, jaxlib 0.10 hands them to its pool of threads and holds one of those
threads while it waits. With such a call on every core none is left to work, and the run hangs.
"""

from functools import partial

import jax.numpy as jnp
import jax.scipy.linalg
from jax.extend.core import Jaxpr, subjaxprs
from jaxtyping import Array, Float

from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._jax.matvec import dot

_LAPACK = {"cholesky", "triangular_solve", "lu", "geqrf", "qr", "svd", "eig", "eigh", "schur"}


def factorises(code: Jaxpr) -> bool:
    """Whether traced code calls LAPACK anywhere."""
    here = any(equation.primitive.name in _LAPACK for equation in code.eqns)
    return here or any(map(factorises, subjaxprs(code)))


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower factor L, read from the lower triangle. NaN unless it is positive definite."""
    return chain_by_chain(partial(jnp.linalg.cholesky, symmetrize_input=False), matrix)


def solve_lower(lower: Float[Array, "n n"], right: Float[Array, " n"]) -> Float[Array, " n"]:
    """L⁻¹ × `right`."""
    return chain_by_chain(partial(jax.scipy.linalg.solve_triangular, lower=True), lower, right)


def solve_factored(lower: Float[Array, "n n"], right: Float[Array, "n *k"]) -> Float[Array, "n *k"]:
    """(L Lᵀ)⁻¹ × `right`."""
    return chain_by_chain(partial(jax.scipy.linalg.cho_solve, (lower, True)), right)


def inverse_lower(lower: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """L⁻¹, from the inverses of its two diagonal blocks.

    LAPACK would start threads for even a small matrix. On busy cores that takes 40 times as long.
    """
    size, batch = lower.shape[-1], [(0, 0)] * (lower.ndim - 2)
    if size == 1:
        return 1 / lower
    half = (size + 1) // 2
    if size % 2:
        lower = jnp.pad(lower, [*batch, (0, 1), (0, 1)]) + jnp.diag(jnp.arange(size + 1) == size)
    top, bottom = inverse_lower(jnp.stack([lower[..., :half, :half], lower[..., half:, half:]]))
    corner = -dot(bottom, dot(lower[..., half:, :half], top))
    return jnp.block([[top, jnp.zeros_like(top)], [corner, bottom]])[..., :size, :size]
