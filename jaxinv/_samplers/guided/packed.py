"""Many realisations of a sequential prior, packed into words in the order of its path.

Resampling copies whole realisations, and each cell reads dozens of others. Packed, a thousand
realisations of facies fit a CPU's cache.

A word holds what the prior *writes* in a cell: the number of a facies, or a real number. A guide
sees the cell's *level*: the slowness that it gives, or else its value, in standard units.
"""

import abc
from functools import partial
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped, UInt32

from jaxinv._priors.sequential.base import Realisation, SequentialPrior
from jaxinv._priors.sequential.explicit import ExplicitFacies
from jaxinv._priors.sequential.facies import Facies

Packed = UInt32[Array, "words realisations"]
Units = Float[Array, " n"]
"""The level of each facies; or for a continuous field, the centre and the spread of its levels."""

_WORD = 32
_CANDIDATES = 8  # that a cell of a continuous field is chosen from


class CellOptions(NamedTuple):
    """What a cell may be in each realisation, and how probable the prior makes each."""

    written: Shaped[Array, "options #realisations"]
    chances: Float[Array, "options #realisations"]


class FieldPacking(eqx.Module):
    """Where each cell lies in a `Packed`, and what may be written there. Traced."""

    numbers: eqx.AbstractClassVar[int]
    """How many uniform random numbers `options` takes for each realisation."""
    prior: SequentialPrior

    @property
    @abc.abstractmethod
    def bits(self) -> int: ...

    @abc.abstractmethod
    def options(
        self, cell: Int[Array, ""], packed: Packed, numbers: Float[Array, "numbers many"]
    ) -> CellOptions: ...

    @abc.abstractmethod
    def levels(
        self, units: Units, written: Shaped[Array, "*cells many"], cells: Int[Array, "*cells"]
    ) -> Float[Array, "*cells many"]: ...

    @property
    @abc.abstractmethod
    def plain_units(self) -> Units:
        """For when nothing is known of the levels."""

    @abc.abstractmethod
    def _encoded(self, written: Array) -> UInt32[Array, "..."]: ...

    @abc.abstractmethod
    def _decoded(self, bits: UInt32[Array, "..."]) -> Array: ...

    @property
    def words(self) -> int:
        """With room for the rank that stands for no cell."""
        return self.prior.path.size * self.bits // _WORD + 1

    def blank(self, count: int) -> Packed:
        """Realisations that hold the hard data alone."""
        path = self.prior.path
        word, shift = self._place(jnp.arange(path.hard))
        hard = self._encoded(self.prior.with_hard_data()[path.order[: path.hard]]) << shift
        return jnp.tile(jnp.zeros(self.words, jnp.uint32).at[word].add(hard)[:, None], count)

    def read(self, packed: Packed, cells: Int[Array, "*cells"]) -> Shaped[Array, "*cells many"]:
        word, shift = self._place(jnp.asarray(self.prior.path.rank)[cells])
        rows = packed.at[word].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return self._decoded(rows >> shift[..., None] & np.uint32(2**self.bits - 1))

    def read_levels(
        self, units: Units, packed: Packed, cells: Int[Array, "*cells"]
    ) -> Float[Array, "*cells many"]:
        return self.levels(units, self.read(packed, cells), cells)

    def write(self, packed: Packed, rank: Int[Array, ""], written: Array) -> Packed:
        """Fill a cell that is still blank."""
        word, shift = self._place(rank)
        row = packed[word] | self._encoded(written) << shift
        return jax.lax.dynamic_update_index_in_dim(packed, row, word, 0)

    def value(self, words: UInt32[Array, " words"]) -> Float[Array, "*shape"]:
        """The model that one realisation stands for."""
        field = self.read(words[:, None], jnp.arange(self.prior.path.size))[:, 0]
        return self.prior.value(Realisation(field, field[:, None], jnp.array(False)))

    def _place(self, rank: Array) -> tuple[Array, Array]:
        bit = rank.astype(jnp.int32) * self.bits
        return bit >> 5, (bit & (_WORD - 1)).astype(jnp.uint32)


class _FaciesPacking(FieldPacking):
    """Every facies is an option."""

    numbers: ClassVar[int] = 1
    prior: ExplicitFacies

    @property
    def bits(self) -> int:
        return next(bits for bits in (1, 2, 4, 8) if len(self.prior.facies.values) <= 2**bits)

    def options(
        self, cell: Int[Array, ""], packed: Packed, numbers: Float[Array, "numbers many"]
    ) -> CellOptions:
        chances = self.prior.probabilities(cell, partial(self.read, packed), numbers[0])
        return CellOptions(jnp.arange(len(chances), dtype=jnp.int32)[:, None], chances)

    def levels(
        self, units: Units, written: Shaped[Array, "*cells many"], cells: Int[Array, "*cells"]
    ) -> Float[Array, "*cells many"]:
        return picked(units, written)

    @property
    def plain_units(self) -> Units:
        return jnp.linspace(-1.0, 1.0, len(self.prior.facies.values))

    def _encoded(self, written: Array) -> UInt32[Array, "..."]:
        return written.astype(jnp.uint32)

    def _decoded(self, bits: UInt32[Array, "..."]) -> Array:
        return bits.astype(jnp.int32)


class RealPacking(FieldPacking):
    """The options are a few draws from the prior, one from each part of its distribution."""

    numbers: ClassVar[int] = 2
    inverted: bool
    """Whether the values are velocities, whose inverse the data are linear in."""

    @property
    def bits(self) -> int:
        return _WORD

    def options(
        self, cell: Int[Array, ""], packed: Packed, numbers: Float[Array, "numbers many"]
    ) -> CellOptions:
        drawn = self.prior.candidates(cell, partial(self.read, packed), numbers, _CANDIDATES)
        return CellOptions(drawn.astype(jnp.float32), jnp.full((_CANDIDATES, 1), 1 / _CANDIDATES))

    def levels(
        self, units: Units, written: Shaped[Array, "*cells many"], cells: Int[Array, "*cells"]
    ) -> Float[Array, "*cells many"]:
        values = self.prior.values_at(written.astype(float), cells[..., None])
        levels = self.level_of(units, values)
        return jnp.where(jnp.isfinite(levels), levels, 0)  # a blank velocity has no inverse

    @property
    def plain_units(self) -> Units:
        return jnp.array([0.0, 1.0])

    def level_of(self, units: Units, value: Array) -> Array:
        return ((1 / value if self.inverted else value) - units[0]) / units[1]

    def value_of(self, units: Units, level: Array) -> Array:
        unscaled = units[0] + units[1] * level
        return 1 / unscaled if self.inverted else unscaled

    def _encoded(self, written: Array) -> UInt32[Array, "..."]:
        return jax.lax.bitcast_convert_type(written.astype(jnp.float32), jnp.uint32)

    def _decoded(self, bits: UInt32[Array, "..."]) -> Array:
        return jax.lax.bitcast_convert_type(bits, jnp.float32)


def facies_of(prior: SequentialPrior) -> Facies | None:
    return prior.facies if isinstance(prior, ExplicitFacies) else None


def packing_of(prior: SequentialPrior, inverted: bool) -> FieldPacking:
    traced = jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, prior)
    return _FaciesPacking(traced) if facies_of(prior) else RealPacking(traced, inverted)


def picked(table: Array | list[Array], index: Int[Array, "*shape"]) -> Array:
    """The entry at each index, by comparisons, which a CPU does many at a time."""
    found = jnp.broadcast_to(table[0], index.shape)
    for entry in range(1, len(table)):
        found = jnp.where(index == entry, table[entry], found)
    return found
