"""What each chain has shown since the sampler was last tuned on the host."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxinv._samplers.informed.langevin import Outcome
from jaxinv._samplers.informed.target import ChainPoint

_GRADIENTS = 400  # that are kept of all chains together, and as many positions
_MOST_ENTRIES = 2 * 10**7  # of those gradients; on a larger grid the metric learns from fewer
_INCREMENTS_PER_DIRECTION, _FEWEST_INCREMENTS = 4, 400
_MOST_OF_A_TRAJECTORY = 8


class Window(NamedTuple):
    """Every array starts with an axis of the chains. Rows that were never written hold NaN."""

    slopes: Float[Array, "*chains depth dimension"]
    positions: Float[Array, "*chains depth dimension"]
    log_likelihoods: Float[Array, "*chains depth"]
    increments: Float[Array, "*chains more 2 rank"]
    temperature: Float[Array, "*chains rank"]
    """A sum over iterations, as is `energy_error`."""
    energy_error: Float[Array, "*chains"]

    @property
    def kept(self) -> int:
        """How many steps of a trajectory are of use."""
        return min(self.slopes.shape[-2], _MOST_OF_A_TRAJECTORY)

    def with_iteration(
        self, index: Int[Array, ""], length: Int[Array, ""], point: ChainPoint, outcome: Outcome
    ) -> "Window":
        """For one chain. Each of the `length` iterations has an equal share of the rows."""

        def written(rows: Array, new: Array) -> Array:
            first, end = ((i / length * len(rows)).astype(int) for i in (index, index + 1))
            slots = first + jnp.arange(len(new))
            return rows.at[jnp.where(slots < end, slots, len(rows))].set(new, mode="drop")

        return Window(
            written(self.slopes, outcome.slopes),
            written(self.positions, point.position[None]),
            written(self.log_likelihoods, point.model.log_likelihood[None]),
            written(self.increments, outcome.increments),
            self.temperature + outcome.temperature,
            self.energy_error + outcome.energy_error,
        )


def rows_of_a_chain(chains: int, rank: int, dimension: int) -> int:
    gradients = min(_GRADIENTS, max(rank / 2, _MOST_ENTRIES / dimension))
    return max(2, math.ceil(gradients / chains))


def empty(chains: int, basis: tuple[int, int], dtype: Any) -> Window:
    """On the host."""
    (rank, dimension), depth = basis, rows_of_a_chain(chains, *basis)
    more = math.ceil(max(_INCREMENTS_PER_DIRECTION * rank, _FEWEST_INCREMENTS) / chains)
    shapes = (depth, dimension), (depth, dimension), (depth,), (more, 2, rank)
    rows: list[Any] = [np.full((chains, *shape), np.nan, dtype) for shape in shapes]
    rows += [np.zeros((chains, rank), dtype), np.zeros(chains, dtype)]
    return Window(*rows)
