"""The draws of many islands, pooled by the islands' evidences, and what they are worth."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jaxinv._samplers.guided.task import PackedDraws, Task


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

    def adding(self, log_evidences: Float[Array, " islands"]) -> "Weights":
        count = jnp.array(len(log_evidences))
        return self.joining(
            Weights(
                count, logsumexp(log_evidences), logsumexp(2 * log_evidences), log_evidences.max()
            )
        )

    def joining(self, other: "Weights") -> "Weights":
        return Weights(
            self.islands + other.islands,
            jnp.logaddexp(self.total, other.total),
            jnp.logaddexp(self.total_of_squares, other.total_of_squares),
            jnp.maximum(self.largest, other.largest),
        )


class Pool(NamedTuple):
    """Each draw is from an island that was chosen, of all so far, in proportion to its weight."""

    draws: PackedDraws
    origins: Int[Array, " draws"]
    """The island of each draw."""
    weights: Weights

    def adding(
        self, key: PRNGKeyArray, log_evidences: Float[Array, " islands"], draws: PackedDraws
    ) -> "Pool":
        """With more islands, and the draws that each of them offers, in random order."""
        slots = jnp.arange(len(self.origins))
        offers = jnp.append(self.weights.total, log_evidences)
        source = jax.random.choice(key, len(offers), slots.shape, p=jax.nn.softmax(offers))
        turn = jnp.cumsum(source[:, None] == jnp.arange(len(offers)), axis=0)[slots, source]

        def pooled(old: Array, new: Array) -> Array:
            stays = (source == 0).reshape(-1, *[1] * (old.ndim - 1))
            return jnp.where(stays, old, new[source - 1, turn % new.shape[1]])

        origins = jnp.where(source > 0, self.weights.islands + source - 1, self.origins)
        return Pool(
            jax.tree.map(pooled, self.draws, draws), origins, self.weights.adding(log_evidences)
        )

    def by_island(self) -> PackedDraws:
        order = jnp.argsort(self.origins, stable=True)
        return jax.tree.map(lambda leaf: leaf[order], self.draws)

    def first(self, count: int) -> "Pool":
        """Its places are filled alike, so that any of them are a pool too."""
        return Pool(*jax.tree.map(lambda leaf: leaf[:count], self[:2]), self.weights)  # type: ignore[call-arg]

    def worth(self, task: Task) -> Scalar:
        """How many independent draws would give the mean of each prior as precisely."""
        packing, origins, draws = task.packing, jnp.sort(self.origins), self.by_island()
        islands = jnp.cumsum(jnp.diff(origins, prepend=origins[0]) > 0)
        drawn = jax.vmap(packing.value)(draws.fields).reshape(len(islands), -1)
        if facies := packing.prior.categories:
            values = jnp.array(facies, float).astype(drawn.dtype)
            field = jax.lax.map(lambda value: _variances(islands, drawn == value), values).sum(0)
        else:
            field = _variances(islands, drawn)
        pairs = [
            field,
            *(_variances(islands, draws.noises[:, part]) for part in task.parts.values()),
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
