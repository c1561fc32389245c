"""Many realisations of facies, packed into words in the order of the path.

Resampling copies whole realisations, and each cell reads dozens of others. Packed, a thousand
realisations fit a CPU's cache.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxinv._priors.sequential.explicit import ExplicitFacies

Packed = UInt32[Array, "words realisations"]
_WORD = 32


class FaciesPacking(eqx.Module):
    """Where each cell's facies lies in a `Packed`. Traced."""

    prior: ExplicitFacies

    def __init__(self, prior: ExplicitFacies) -> None:
        self.prior = jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, prior)

    @property
    def bits(self) -> int:
        return next(bits for bits in (1, 2, 4, 8) if len(self.prior.facies.values) <= 2**bits)

    @property
    def words(self) -> int:
        """With room for the rank that stands for no cell."""
        return self.prior.path.size * self.bits // _WORD + 1

    def blank(self, count: int) -> Packed:
        """Realisations that hold the hard data alone."""
        word, shift = self._place(jnp.arange(self.prior.path.hard))
        hard = jnp.asarray(self.prior.hard_values, jnp.uint32) << shift
        return jnp.tile(jnp.zeros(self.words, jnp.uint32).at[word].add(hard)[:, None], count)

    def read(self, packed: Packed, cells: Int[Array, "*cells"]) -> Int[Array, "*cells many"]:
        word, shift = self._place(jnp.asarray(self.prior.path.rank)[cells])
        rows = packed.at[word].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return (rows >> shift[..., None] & np.uint32(2**self.bits - 1)).astype(jnp.int32)

    def write(self, packed: Packed, rank: Int[Array, ""], facies: Int[Array, " many"]) -> Packed:
        """Fill a cell that is still blank."""
        word, shift = self._place(rank)
        row = packed[word] | facies.astype(jnp.uint32) << shift
        return jax.lax.dynamic_update_index_in_dim(packed, row, word, 0)

    def facies(self, packed: Packed) -> Int[Array, "cells realisations"]:
        return self.read(packed, jnp.arange(self.prior.path.size))

    def value(self, words: UInt32[Array, " words"]) -> Float[Array, "*shape"]:
        """The model that one realisation stands for."""
        return self.prior.facies.value(self.facies(words[:, None]).reshape(self.prior.shape))

    def _place(self, rank: Array) -> tuple[Array, Array]:
        bit = rank.astype(jnp.int32) * self.bits
        return bit >> 5, (bit & (_WORD - 1)).astype(jnp.uint32)


def of_facies(table: Array | list[Array], facies: Int[Array, "*shape"]) -> Array:
    """The entry for each one's facies, by comparisons, which a CPU does many at a time."""
    found = jnp.broadcast_to(table[0], facies.shape)
    for index in range(1, len(table)):
        found = jnp.where(facies == index, table[index], found)
    return found
