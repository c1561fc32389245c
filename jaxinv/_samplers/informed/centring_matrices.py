"""How a centring's directions act on its readings, as a smooth function of the hyperparameters.

At the chains' mean a unit step along each direction changes its own reading by 1, and no other. At
another range it changes them all, by a matrix M. Working M out takes a transform of the prior for
every direction, which no step can afford. So it is worked out at a few values, and what the
centring needs of it is fitted there by quadratics. A poor fit costs speed alone.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

Square = Float[Array, "count count"]
Hyperparameters = Float[Array, " hyperparameters"]
"""Their white noise."""

_TRIALS_PER_TERM = 3
_SPREADS, _WIDER = (0.4, 1.0), 1.5  # the trials spread more widely than the chains, within these
_REACH = 3.0  # spreads, beyond which the quadratics level off


class Matrices(NamedTuple):
    centre: Hyperparameters
    spread: Hyperparameters
    gains: Float[Array, "terms count count"]
    """Give the matrix that takes what the readings miss to the shift that makes it up."""
    widths: Float[Array, "terms count count"]
    """Give a lower triangle, with logarithms on its diagonal. It takes the posterior's spread
    along the directions at the centre to that at other hyperparameters."""

    def at(self, hyperparameters: Hyperparameters) -> tuple[Square, Square, Scalar]:
        """The gain, the width, and the logarithm of the width's determinant."""
        terms = _terms((hyperparameters - self.centre) / self.spread)
        gain, width = (jnp.tensordot(terms, each, 1) for each in (self.gains, self.widths))
        logs = jnp.diagonal(width)
        return gain, jnp.tril(width, -1) + jnp.diag(jnp.exp(logs)), logs.sum()


def no_matrices(hyperparameters: int, count: int, dtype: np.dtype) -> Matrices:
    """One that shifts and scales nothing. On the host."""
    zeros = np.zeros((len(_products(hyperparameters)), count, count), dtype)
    ones = np.ones(hyperparameters, dtype)
    return Matrices(0 * ones, ones, zeros, zeros)  # type: ignore[arg-type]


def fitted_matrices(
    response: Callable[[Hyperparameters], Square],
    chains: Float[Array, "chains hyperparameters"],
    curvatures: Float[Array, " count"],
) -> Matrices:
    """`response` gives M. The likelihood's `curvatures` in the readings are in rising order."""
    centre, spread = chains.mean(axis=0), jnp.clip(_WIDER * chains.std(axis=0), *_SPREADS)
    count = _TRIALS_PER_TERM * len(_products(len(centre)))
    half = np.random.default_rng(0).normal(size=(count // 2, len(centre))).clip(-2, 2)
    trials = jnp.asarray(np.concatenate([half, -half]), centre.dtype)
    unit, stiffness = jnp.eye(len(curvatures)), jnp.sqrt(1 + curvatures)

    def wanted(trial: Hyperparameters) -> tuple[Square, Square]:
        # Along the directions the posterior has the precision P = I + MᵀΛM = LᵀL, with L lower
        # triangular so that each follows those that are less stiff. Then the width is L⁻¹ L₀.
        scaled = jnp.sqrt(curvatures)[:, None] * response(centre + spread * trial)
        upper = jnp.linalg.qr(jnp.concatenate([scaled, unit])[:, ::-1], mode="r")
        lower = (jnp.sign(jnp.diagonal(upper))[:, None] * upper)[::-1, ::-1]
        inverse = jax.scipy.linalg.solve_triangular(lower, unit, lower=True)
        gain = inverse @ (inverse.T @ (scaled.T * jnp.sqrt(curvatures)))
        width = inverse * stiffness
        return gain, jnp.tril(width, -1) + jnp.diag(jnp.log(jnp.diagonal(width)))

    regression = jnp.linalg.pinv(jax.vmap(_terms)(trials))
    found = (jnp.tensordot(regression, each, 1) for each in jax.lax.map(wanted, trials))
    return Matrices(centre, spread, *found)


def _terms(offset: Hyperparameters) -> Float[Array, " terms"]:
    factors = jnp.append(_REACH * jnp.tanh(offset / _REACH), 1)
    return factors[_products(len(offset))].prod(axis=1)


def _products(count: int) -> np.ndarray:
    """The factors of each term of a quadratic, where `count` stands for 1."""
    return np.array(list(combinations_with_replacement(range(count + 1), 2)))
