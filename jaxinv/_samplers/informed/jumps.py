"""Jumps between the modes that a search has found.

A chain draws a mode, with chances that depend on where it is, and proposes the point of another
mode that has the same standardised offset. The test counts those chances, which keeps the
posterior exact however poor the modes' Gaussians are.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jaxinv._samplers.approximations.low_rank import Approximation
from jaxinv._samplers.informed.modes import LocalMode
from jaxinv._samplers.informed.target import ChainPoint, Target
from jaxinv._samplers.informed.whitened import model_at
from jaxinv._samplers.lanes import select
from jaxinv._samplers.metropolis.move import accepts

_FREEDOM = 4  # of the Student's t that gives a mode's chance; heavy tails forgive a poor fit
_LEAST_SHARE = 0.1  # of the heaviest mode's proposals, as Laplace may belittle a mode


class Modes(NamedTuple):
    log_shares: Any
    """How often each is proposed, (modes,)."""
    centres: Any
    """(modes, dimension)."""
    basis: Any
    """The informed directions of all modes, end to end; (rows, dimension)."""
    curvatures: Any
    """0 along the rows of other modes; (modes, rows)."""

    @staticmethod
    def of(modes: Sequence[LocalMode]) -> "Modes":
        """On the host."""
        centres, bases, curvatures = zip(*(mode.gaussian for mode in modes), strict=True)
        owners = np.repeat(np.eye(len(modes)), list(map(len, bases)), axis=1)
        log_masses = np.array([mode.log_mass for mode in modes])
        shares = np.maximum(np.exp(log_masses - log_masses.max()), _LEAST_SHARE)
        rows = np.concatenate(bases), owners * np.concatenate(curvatures)
        return Modes(np.log(shares / shares.sum()), np.stack(centres), *rows)

    def gaussian(self, mode: Int[Array, ""]) -> Approximation:
        return Approximation(self.centres[mode], self.basis, self.curvatures[mode])

    def log_chances(self, z: Float[Array, " dimension"]) -> Float[Array, " modes"]:
        """The log-probability with which a chain at `z` draws each mode."""
        offsets = z - self.centres
        squares = (offsets**2).sum(1) + (self.curvatures * (offsets @ self.basis.T) ** 2).sum(1)
        tails = (_FREEDOM + len(z)) / 2 * jnp.log1p(squares / _FREEDOM)
        return jax.nn.log_softmax(self.log_shares - self.log_volumes() - tails)

    def log_volumes(self) -> Float[Array, " modes"]:
        return -jnp.log1p(self.curvatures).sum(axis=1) / 2


@jax.default_matmul_precision("highest")
def jump(target: Target, modes: Modes, key: PRNGKeyArray, point: ChainPoint) -> ChainPoint:
    """One Metropolis move. It leaves the point's gradient outdated."""
    own, choose, mirror, decide = jax.random.split(key, 4)

    def log_proposals(source: Array) -> Array:
        others = jnp.arange(len(modes.log_shares)) != source
        return jax.nn.log_softmax(jnp.where(others, modes.log_shares, -jnp.inf))

    def log_weight(z: Array, source: Array, goal: Array) -> Scalar:
        return (modes.log_chances(z) + modes.log_volumes())[source] + log_proposals(source)[goal]

    mode = jax.random.categorical(own, modes.log_chances(point.position))
    other = jax.random.categorical(choose, log_proposals(mode))
    here, there = modes.gaussian(mode), modes.gaussian(other)
    # Modes that differ by a sign are mirror images, bends and all.
    sign = jax.random.rademacher(mirror, (), point.position.dtype)
    z = there.centre + sign * there.scaled(here.scaled(point.position - here.centre, -0.5), 0.5)
    model = model_at(target.problem, z, point.model.states)
    log_ratio = target.beta * (model.log_likelihood - point.model.log_likelihood)
    log_ratio += log_weight(z, other, mode) - log_weight(point.position, mode, other)
    accepted = accepts(decide, log_ratio - jnp.sum(z**2 - point.position**2) / 2)
    return select(accepted, point._replace(position=z, model=model), point)
