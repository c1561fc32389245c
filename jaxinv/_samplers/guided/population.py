"""Particles with weights, and resampling them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from jaxinv._samplers.guided.packed import Packed
from jaxinv._samplers.resampling import systematic

GROUPS = 8
"""A rough island is so many small ones, which gives that many unrelated draws."""

NO_WEIGHT = -1e30
"""In place of a log-weight of −inf, whose differences are NaN."""


class Population(NamedTuple):
    """Realisations that have reached the same cell. The last axis of each array is theirs."""

    fields: Packed
    log_weights: Float[Array, " particles"]
    twists: Float[Array, " particles"]
    """What stands in for the log-likelihood. Without it, the weights would give the prior."""
    residuals: Float[Array, "directions particles"]
    """The guide's ρ."""

    def twisted(self, change: Float[Array, " particles"]) -> "Population":
        """Any finite change keeps the sampler exact, as it is taken out again at the end."""
        return self._replace(log_weights=self.log_weights + change, twists=self.twists + change)


def shares(log_weights: Float[Array, " particles"], rough: Bool[Array, ""]) -> Array:
    """Weights that sum to 1. In a rough island every group has the same share."""
    weights, means, _ = _by_group(log_weights, rough)
    return (weights / means).ravel() / len(log_weights)


def ancestors(
    key: PRNGKeyArray, log_weights: Float[Array, " particles"], count: int, rough: Bool[Array, ""]
) -> tuple[Int[Array, " count"], Float[Array, " count"]]:
    """The particles that `count` new ones copy, and their log-weights, with the mean unchanged."""
    _, means, highest = _by_group(log_weights, rough)
    chosen = systematic(key, shares(log_weights, rough), count)
    return chosen, (highest + jnp.log(means))[chosen // (len(log_weights) // GROUPS), 0]


def resampled(
    key: PRNGKeyArray, population: Population, count: int, rough: Bool[Array, ""]
) -> Population:
    chosen, log_weights = ancestors(key, population.log_weights, count, rough)
    return taken(population, chosen)._replace(log_weights=log_weights)


def taken(particles: PyTree, chosen: Int[Array, " count"]) -> PyTree:
    """An array whose last axis has the length 1 is shared by all, and stays as it is."""

    def take(leaf: Array) -> Array:
        return leaf if leaf.shape[-1] == 1 else jnp.take(leaf, chosen, -1, mode="clip")

    return jax.tree.map(take, particles)


def _by_group(log_weights: Array, rough: Array) -> tuple[Array, Array, Array]:
    """Weights by group, their mean, and the logarithm that both are relative to."""
    grouped = log_weights.reshape(GROUPS, -1)
    highest = grouped.max(axis=1, keepdims=True)
    highest = jnp.where(rough, highest, highest.max())
    weights = jnp.exp(grouped - highest)
    means = weights.mean(axis=1, keepdims=True)
    return weights, jnp.where(rough, means, means.mean()), highest
