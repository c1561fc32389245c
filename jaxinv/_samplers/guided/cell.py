"""Drawing one cell in every particle, which the plain walk and its GPU kernel do alike.

The cell is drawn from its options in proportion to their prior probability times the exponential
of the twist's change, and the particle's weight is multiplied by the sum of those products.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar, UInt32

from jaxinv._samplers.guided.guide import Guide
from jaxinv._samplers.guided.packed import CellOptions, Packed, picked

RESAMPLE_BELOW = 0.5  # the share of the particles that is effective
STRETCH = 4  # cells between looks at that share
_WIDEST = 50.0  # between two options' twists, so that no odds round to 0


class BlockParticles(NamedTuple):
    """Particles within a block. The last axis of each array is theirs."""

    fields: Packed
    log_weights: Float[Array, " particles"]
    twists: Float[Array, " particles"]
    gradients: Float[Array, "block particles"]
    """kᵀρ for each cell of the block, with ρ as it was when the block began."""
    innovations: Float[Array, "block particles"]
    """The ε of the block's cells; 0 for those to come."""
    options: CellOptions | None
    """Those of the next cell. Kept here, they do not slow the rest by being fused in."""
    ancestors: Int[Array, " particles"]
    """The particle that each was when the block began."""


class WalkStep(NamedTuple):
    rank: Int[Array, ""]
    particles: BlockParticles
    even: Bool[Array, ""]
    """Whether the weights are even enough to go on without resampling."""


class DrawnCell(NamedTuple):
    choice: Int[Array, " particles"]
    innovation: Float[Array, " particles"]
    twist: Float[Array, " particles"]
    """Its change."""
    highest: Float[Array, " particles"]
    log_total: Float[Array, " particles"]
    """With `highest`, the change of the log-weight."""


def drawn_cell(
    guide: Guide,
    rank: Int[Array, ""],
    bias: Scalar,
    options: tuple[Sequence[Array], Sequence[Array] | Array],
    expected: Float[Array, " particles"],
    gradient: Float[Array, " particles"],
    numbers: Float[Array, " particles"],
) -> DrawnCell:
    """`options` are the level and the prior probability of each."""
    levels, chances = options
    changes = [guide.change(rank, gradient, each - expected) + bias * each for each in levels]
    highest = reduce(jnp.maximum, changes)
    changes = [jnp.maximum(change, highest - _WIDEST) for change in changes]
    odds = (chance * jnp.exp(each - highest) for chance, each in zip(chances, changes, strict=True))
    *edges, total = accumulate(odds)
    passed = ((numbers * total >= edge) & (edge < total) for edge in edges)
    choice = sum(passed, jnp.zeros(len(gradient), jnp.int32))
    innovation = picked(list(levels), choice) - expected
    return DrawnCell(choice, innovation, picked(changes, choice), highest, jnp.log(total))


def lattice(start: UInt32[Array, "..."], step: UInt32[Array, "..."], particles: Array) -> Array:
    """Uniform numbers a + i b, modulo 1, for particle i. They cost one product each.

    Each is uniform, which keeps the weights exact, and any two are all but independent.
    """
    bits = start + step * particles.astype(jnp.uint32)
    return ((bits >> 9).astype(jnp.int32) + 0.5) / 2**23
