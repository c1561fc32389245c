"""The draws of many islands, pooled by the islands' evidences, and what they are worth."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jaxinv._samplers.guided.packed import FaciesPacking
from jaxinv._samplers.guided.weighing import PackedDraws


class Weights(NamedTuple):
    """The number of islands, and logarithms of figures of their evidences."""

    islands: Int[Array, ""]
    total: Scalar
    total_of_squares: Scalar
    largest: Scalar

    @staticmethod
    def none() -> "Weights":
        nothing = jnp.array(-jnp.inf, float)
        return Weights(jnp.zeros((), int), nothing, nothing, nothing)

    @property
    def effective(self) -> Scalar:
        """How many islands of equal weight these are worth."""
        return jnp.exp(2 * self.total - self.total_of_squares)

    @property
    def largest_share(self) -> Scalar:
        return jnp.exp(self.largest - self.total)

    def adding(self, levels: Float[Array, " islands"]) -> "Weights":
        return Weights(
            self.islands + len(levels),
            jnp.logaddexp(self.total, logsumexp(levels)),
            jnp.logaddexp(self.total_of_squares, logsumexp(2 * levels)),
            jnp.maximum(self.largest, levels.max()),
        )


class Pool(NamedTuple):
    """Each draw is from an island that was chosen, of all so far, in proportion to its weight."""

    draws: PackedDraws
    origins: Int[Array, " draws"]
    """The island of each draw."""
    weights: Weights

    def adding(
        self, key: PRNGKeyArray, levels: Float[Array, " islands"], draws: PackedDraws
    ) -> "Pool":
        """With more islands, each of which offers as many draws as the pool holds."""
        slots = jnp.arange(len(self.origins))
        offers = jnp.append(self.weights.total, levels)
        source = jax.random.choice(key, len(offers), slots.shape, p=jax.nn.softmax(offers))
        pooled = jax.tree.map(
            lambda old, new: jnp.concatenate([old[None], new])[source, slots], self.draws, draws
        )
        origins = jnp.where(source > 0, self.weights.islands + source - 1, self.origins)
        return Pool(pooled, origins, self.weights.adding(levels))

    def by_island(self) -> PackedDraws:
        order = jnp.argsort(self.origins, stable=True)
        return jax.tree.map(lambda leaf: leaf[order], self.draws)

    def worth(self, packing: FaciesPacking) -> Scalar:
        """How many independent draws would give the map of facies, and each scale, as precisely."""
        origins, draws = jnp.sort(self.origins), self.by_island()
        islands = jnp.cumsum(jnp.diff(origins, prepend=origins[0]) > 0)
        values = packing.prior.facies.values
        drawn = packing.prior.facies.value(packing.facies(draws.fields.T).T)
        facies = jax.lax.map(
            lambda value: _variances(islands, drawn == value), jnp.array(sorted(set(values)), float)
        )
        pairs = [
            facies.sum(axis=0),
            *(_variances(islands, s[:, None]) for s in draws.scales.values()),
        ]
        variance, squared_error = jnp.stack(pairs, axis=1)
        return jnp.where(squared_error > 0, variance / squared_error, len(islands)).min()


def _variances(islands: Int[Array, " draws"], draws: Array) -> Float[Array, " 2"]:
    """Of the draws and of their mean, summed over columns. The latter leaves out each island."""
    count, draws = len(islands), draws.astype(float)
    offsets = draws - draws[0]  # which makes a constant exactly 0
    offsets -= offsets.mean(axis=0)
    sums = jax.ops.segment_sum(offsets, islands, count, indices_are_sorted=True)
    sizes = jnp.bincount(islands, length=count)
    shifts = (sums**2).sum(axis=1) / jnp.maximum(count - sizes, 1) ** 2
    variance = (offsets**2).sum() / count
    return jnp.array([variance, jnp.where(islands[-1] > 0, shifts.sum(), variance)])
