"""Sequential priors that state the probability of each facies in a cell."""

import abc
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._priors.sequential.base import SequentialPrior
from jaxinv._priors.sequential.facies import Facies
from jaxinv._priors.sequential.loop import Event

Reader = Callable[[Int[Array, "*cells"]], Int[Array, "*cells realisations"]]
"""Gives the facies of some cells in each of many realisations. Later cells may hold any facies."""


class ExplicitFacies(SequentialPrior):
    """Its conditionals are numbers that a sampler can read, and so weigh data against."""

    facies: eqx.AbstractVar[Facies]

    @abc.abstractmethod
    def weights(self, event: Event, number: Float[Array, ""]) -> Float[Array, " facies"]:
        """What `Facies` takes. The uniform `number` picks the part of an image that is scanned."""

    @property
    def scans(self) -> bool:
        """Whether `probabilities` scans an image for each realisation, which is slow."""
        return False

    def would_scan(self) -> bool:
        """Whether it `scans` even once it is prepared for a long run. On the host."""
        return False

    def visit(
        self, event: Event, numbers: Float[Array, " numbers"], old: Array, keep_old: Array
    ) -> tuple[Array, Float[Array, " numbers"]]:
        weights = self.weights(event, numbers[-1])
        return self.facies.choose(weights, event.cell, numbers, old, keep_old)

    def probabilities(
        self, cell: Int[Array, ""], read: Reader, numbers: Float[Array, " realisations"]
    ) -> Float[Array, "facies realisations"]:
        """What `draw` draws this cell from, in many realisations at once."""
        return self.facies.probabilities(self.weights_in_many(cell, read, numbers), cell)

    def weights_in_many(
        self, cell: Int[Array, ""], read: Reader, numbers: Float[Array, " realisations"]
    ) -> Float[Array, "facies realisations"]:
        neighbours = self.path.earlier_neighbours(cell)
        found = neighbours < self.path.size

        def one(values: Array, number: Array) -> Array:
            return self.weights(Event(cell, neighbours, found, values), number)

        values = jnp.where(found[:, None], read(neighbours), 0).astype(jnp.int8)
        each = partial(chain_by_chain, one) if self.scans else one
        return jax.vmap(each, (1, 0), 1)(values, numbers)
