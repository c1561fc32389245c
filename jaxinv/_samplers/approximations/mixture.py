"""A mixture of Student's t densities that stands in for the posterior of a few normal scores.

Each mode that a search finds has a core, and a wider halo for its skewed tails. A light component
over the whole prior keeps the ratio of posterior to mixture bounded (Hesterberg 1995).
"""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxinv._jax.lapack import cholesky, solve_factored, solve_lower
from jaxinv._samplers.approximations.descent import descend
from jaxinv._samplers.approximations.low_rank import Approximation, Vector

Potential = Callable[[Vector], float]
_FREEDOM = 10
_WIDE_SHARE = 0.03
_TRUST = 30  # how many draws the search's answer is worth
_NUDGE = 1e-3
_SAME_MODE = 2.0  # standard deviations
_SPAN = 1.5  # standard deviations: so wide a difference sees past ripples in the density
_SEARCH_SPAN = 0.3  # the same, while the mode is being looked for
_FIRST_DIFFERENCE = 0.02  # in normal scores, before anything is known of the spread
_EDGE_SHRINKS = (1, 0.1, 0.01)  # of a difference that leaves a scalar's valid values
_FLATTEST = 0.5  # precision; the prior's is 1
_HALO = 9  # a halo's variance over its core's, where the data are firm
_NEGLIGIBLE = 12  # how far a mode's log mass may lie below the heaviest's
_LEAST_SHARE = 0.03  # of the heaviest mode's weight, for any mode that is kept
_DESCENTS, _DESCENT_STEPS = 8, 10  # the curvature is measured again after each descent
_SETTLED = 0.5  # the fall in the potential below which a descent has arrived


class ModeSums(NamedTuple):
    """Sums over draws, for each mode, of 1, of the scores and of their outer products."""

    counts: Float[Array, " modes"]
    sums: Float[Array, "modes scalars"]
    products: Float[Array, "modes scalars scalars"]

    def with_draws(self, draws: Float[Array, "draws scalars"]) -> "ModeSums":
        shares = jax.nn.softmax(jax.vmap(self.mixture().log_terms)(draws)[:, : len(self.counts)])
        return ModeSums(
            self.counts + shares.sum(axis=0),
            self.sums + shares.T @ draws,
            self.products + jnp.einsum("nk,ni,nj->kij", shares, draws, draws),
        )

    def mixture(self) -> "Mixture":
        centres = self.sums / self.counts[:, None]
        squares = self.products / self.counts[:, None, None]
        cores, unit = squares - centres[:, None] * centres[..., None], jnp.eye(centres.shape[1])
        # Three times as wide where the data are firm, and never wider than the prior.
        halos = jax.vmap(
            lambda core: solve_factored(cholesky(unit + (_HALO - 1) * core), _HALO * core)
        )(cores)
        shares = (1 - _WIDE_SHARE) / 2 * self.counts / self.counts.sum()
        return Mixture(
            jnp.log(jnp.hstack([shares, shares, _WIDE_SHARE])),
            jnp.vstack([centres, centres, jnp.zeros(len(unit))]),
            jax.vmap(cholesky)(jnp.concatenate([cores, halos, unit[None]])),
        )


class Mixture(NamedTuple):
    log_shares: Float[Array, " components"]
    centres: Float[Array, "components scalars"]
    roots: Float[Array, "components scalars scalars"]

    def draw(self, key: PRNGKeyArray) -> Float[Array, " scalars"]:
        choosing, drawing = jax.random.split(key)
        chosen = jax.random.categorical(choosing, self.log_shares)
        noise = jax.random.normal(drawing, (_FREEDOM + self.centres.shape[1],))
        offset = noise[_FREEDOM:] / jnp.sqrt(jnp.mean(noise[:_FREEDOM] ** 2))
        return self.centres[chosen] + self.roots[chosen] @ offset

    def log_density(self, scores: Float[Array, " scalars"]) -> Scalar:
        return jax.nn.logsumexp(self.log_terms(scores))

    def log_terms(self, scores: Float[Array, " scalars"]) -> Float[Array, " components"]:
        standard = jax.vmap(solve_lower)(self.roots, scores - self.centres)
        power = (_FREEDOM + len(scores)) / 2
        constant = math.lgamma(power) - math.lgamma(_FREEDOM / 2)
        constant -= len(scores) / 2 * math.log(_FREEDOM * math.pi)
        log_volumes = jnp.log(self.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        tails = power * jnp.log1p(jnp.sum(standard**2, axis=1) / _FREEDOM)
        return self.log_shares + constant - log_volumes - tails


def search(potential: Potential, starts: Iterable[Vector]) -> ModeSums:
    """Laplace's approximation at the modes that these starts lead to. Runs on the host."""
    modes: list[Approximation] = []
    for start in starts:
        if (found := _new_mode(potential, start, modes)) is not None:
            modes.append(found)
    centres = np.array([mode.centre for mode in modes])
    masses = np.array([-potential(m.centre) - np.log1p(m.curvature).sum() / 2 for m in modes])
    # Laplace may be well out on a mode's mass, so one that it belittles still gets some proposals.
    kept = masses > masses.max() - _NEGLIGIBLE
    counts: Any = _TRUST * np.maximum(np.exp(masses - masses.max()), _LEAST_SHARE)
    covariances = np.array([(m.basis.T / (1 + m.curvature)) @ m.basis for m in modes])
    products = counts[:, None, None] * (covariances + centres[:, None] * centres[..., None])
    return ModeSums(counts[kept], (counts[:, None] * centres)[kept], products[kept])


def _new_mode(
    potential: Potential, position: Vector, modes: list[Approximation]
) -> Approximation | None:
    """None if the way down ends at one of `modes`."""

    def objective(position: Vector) -> tuple[float, Vector]:
        value = potential(position)
        beside = np.array([potential(position + step) for step in _NUDGE * np.eye(len(position))])
        valid = np.isfinite([value, *beside]).all()
        return (value, (beside - value) / _NUDGE) if valid else (np.inf, position)

    fit = modes[0] if modes else _curvature_at(potential, position, None)
    for attempt in range(_DESCENTS):
        position, gain = descend(objective, position, fit, _DESCENT_STEPS)
        distances = (np.linalg.norm(mode.scaled(position - mode.centre, -0.5)) for mode in modes)
        if min(distances, default=np.inf) < _SAME_MODE:
            return None
        if attempt and gain < _SETTLED:
            break
        fit = _curvature_at(potential, position, fit)
    for _ in range(2):
        fit = _curvature_at(potential, position, fit, _SPAN)
    return fit


def _curvature_at(
    potential: Potential, centre: Vector, guess: Approximation | None, span: float = _SEARCH_SPAN
) -> Approximation:
    """A Gaussian from second differences over `span` × `guess`'s spread."""
    unit, level = np.eye(len(centre)), potential(centre)
    steps = (
        _FIRST_DIFFERENCE * unit
        if guess is None
        else span * (guess.basis.T / np.sqrt(1 + guess.curvature)).T
    )

    def bend(step: Vector) -> float:
        for shrink in _EDGE_SHRINKS:
            ends = potential(centre + shrink * step) + potential(centre - shrink * step)
            if np.isfinite(ends):
                return (ends - 2 * level) / shrink**2
        return float(step @ step)

    bends = np.diag([bend(step) for step in steps])
    for i, j in itertools.combinations(range(len(centre)), 2):
        bends[i, j] = bends[j, i] = (bend(steps[i] + steps[j]) - bends[i, i] - bends[j, j]) / 2
    inverse = np.linalg.inv(steps)
    eigenvalues, vectors = np.linalg.eigh(inverse @ bends @ inverse.T)
    return Approximation(centre, vectors.T, np.maximum(np.abs(eigenvalues), _FLATTEST) - 1)
