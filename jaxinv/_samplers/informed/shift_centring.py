"""Partial centring of sampled statics, which lets their size move without upsetting the fit.

A shift is its size times white noise z. Where the data know the shift well, z must fall as the size
rises, along a curved ridge. With λ = size² × the data's information about that shift, the chains
therefore work on u = z √((1 + λ) / (1 + λ₀)), where λ₀ is their usual λ. That is in proportion to
the shift where the data know it well, and to z where they do not.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxinv._noise import Likelihood
from jaxinv._problem import Problem
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.informed.centring import Position, is_all_smooth

ByShift = dict[str, Float[Array, " shifts"]]
"""By the name of their prior."""


class ShiftCentring(NamedTuple):
    information: ByShift
    usual: ByShift
    """λ₀"""

    def noise(self, problem: Problem, u: Position) -> tuple[Position, Scalar]:
        """z, and by how much the log-prior of u exceeds that of white noise."""
        log_prior = jnp.zeros(())
        for part, factors in self._factors(problem, u):
            log_prior += jnp.sum(jnp.log(factors) + u[part] ** 2 * (1 - factors**2) / 2)
            u = u.at[part].multiply(factors)
        return u, log_prior

    def position(self, problem: Problem, z: Position) -> Position:
        """u"""
        for part, factors in self._factors(problem, z):
            z = z.at[part].divide(factors)
        return z

    def _factors(self, problem: Problem, position: Position) -> list[tuple[slice, Array]]:
        """z over u."""
        parts, (variances, _) = whitened.slices(problem), _variances(problem, position)
        return [
            (parts[name], jnp.sqrt((1 + self.usual[name]) / (1 + variances[name] * information)))
            for name, information in self.information.items()
        ]


def identity(problem: Problem, dtype: np.dtype) -> ShiftCentring | None:
    """One that changes nothing; None if there is nothing to centre. On the host."""
    zeros = {noise.shifts: np.zeros(problem.shapes[noise.shifts], dtype) for noise in _of(problem)}
    return ShiftCentring(zeros, zeros) if zeros and is_all_smooth(problem) else None  # type: ignore[arg-type]


@eqx.filter_jit
def refitted(
    problem: Problem, old: ShiftCentring, positions: Float[Array, "chains n"], beta: ArrayLike
) -> tuple[ShiftCentring, Float[Array, "chains n"]]:
    """One that suits chains at these positions, and their new positions."""
    variances, information = jax.tree.map(
        lambda each: jnp.exp(jnp.log(each).mean(axis=0)),
        jax.vmap(lambda u: _variances(problem, u))(positions),
    )
    information = {name: beta * each for name, each in information.items()}
    new = ShiftCentring(information, jax.tree.map(jnp.multiply, variances, information))
    return new, jax.vmap(lambda u: new.position(problem, old.noise(problem, u)[0]))(positions)


def _of(problem: Problem) -> list[Likelihood]:
    every = problem.likelihoods.values()
    return [noise for noise in every if noise.sampled_statics and noise.sampled_statics.unknowns]


def _variances(problem: Problem, position: Position) -> tuple[ByShift, ByShift]:
    """The prior's, and the data's information about each shift. They read scalars alone."""
    values = problem.as_read(whitened.values_at(problem, position, {}))
    variances, information = {}, {}
    for noise in _of(problem):
        assert noise.sampled_statics is not None
        variances[noise.shifts] = noise.sampled_statics.std(values) ** 2
        scale = values[noise.scale] if noise.scale else 1.0
        information[noise.shifts] = jnp.diagonal(noise.sampled_statics.gram) / scale**2
    return variances, information
