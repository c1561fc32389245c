"""Taking a swarm along a part of the path, cell by cell.

Each cell is drawn from its options in proportion to their prior probability times the exponential
of the twist's change, and the particle's weight is multiplied by the sum of those products.
"""

from functools import partial, reduce
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from jaxinv._samplers.guided.guide import Guide, block_of
from jaxinv._samplers.guided.linearised import dot
from jaxinv._samplers.guided.packed import CellOptions, FieldPacking, Packed, picked
from jaxinv._samplers.guided.swarm import Swarm, ancestors, shares, taken

_WIDEST = 50.0  # between two options' twists, so that no odds round to 0
_RESAMPLE_BELOW = 0.5  # the share of the particles that is effective
_STRETCH = 4  # cells between looks at that share


class _Particles(NamedTuple):
    """Particles within a block. The last axis of each array is theirs."""

    fields: Packed
    log_weights: Float[Array, " particles"]
    twists: Float[Array, " particles"]
    pulls: Float[Array, "block particles"]
    """kᵀρ for each cell of the block, with ρ as it was when the block began."""
    surprises: Float[Array, "block particles"]
    """The ε of the block's cells; 0 for those to come."""
    options: CellOptions
    """Those of the next cell. Kept here, they do not slow the rest by being fused in."""
    ancestors: Int[Array, " particles"]
    """The particle that each was when the block began."""


class _Step(NamedTuple):
    rank: Int[Array, ""]
    particles: _Particles
    even: Bool[Array, ""]
    """Whether the weights are even enough to go on without resampling."""


def walked(
    key: PRNGKeyArray,
    packing: FieldPacking,
    guide: Guide,
    biases: Float[Array, " ranks"],
    swarm: Swarm,
    ranks: tuple[Int[Array, ""], Int[Array, ""]],
    rough: Bool[Array, ""],
) -> Swarm:
    """With the cells from the first of `ranks` up to the second drawn.

    Each of `biases`, times the level of its cell, is added to the twist.
    """
    path, (drawing, resampling) = packing.prior.path, jax.random.split(key)
    count, length, (start, end) = len(swarm.twists), block_of(path.size), ranks

    seeds = jax.random.bits(drawing, ((path.size + 1) * (1 + packing.numbers) * 2,), jnp.uint32)
    seeds = seeds.reshape(path.size + 1, -1, 2)

    def options_at(rank: Array, fields: Packed) -> CellOptions:
        cell = jnp.take(path.order, rank, mode="clip")
        return packing.options(cell, fields, _lattice(seeds[rank, 1:], count))

    def block(carry: tuple[Array, Swarm, CellOptions]) -> tuple[Array, Swarm, CellOptions]:
        first, swarm, options = carry
        stop = jnp.minimum(first + length, end)
        gains, effects = (
            jax.lax.dynamic_slice_in_dim(rows, first, length)
            for rows in (guide.gains, guide.effects)
        )
        coupling = dot(gains, effects.T)

        def cell(step: _Step) -> _Step:
            row = step.rank - first
            pull = step.particles.pulls[row] - dot(coupling[row], step.particles.surprises)
            numbers = _lattice(seeds[step.rank, 0], count)
            particles = _with_cell(packing, guide, biases, step, row, pull, numbers)
            options = options_at(step.rank + 1, particles.fields)
            return _Step(step.rank + 1, particles._replace(options=options), step.even)

        def stretch(step: _Step) -> _Step:
            # Loops, as XLA would copy the particles at every cell for a branch that is not taken.
            resample = partial(_resampled, resampling, rough)
            step = jax.lax.while_loop(lambda step: ~step.even, resample, step)
            last = jnp.minimum(step.rank + _STRETCH, stop)
            step = jax.lax.while_loop(lambda step: step.rank < last, cell, step)
            return step._replace(even=_is_even(step.particles.log_weights, rough))

        pulls = dot(gains, swarm.residuals)
        particles = _Particles(*swarm[:3], pulls, jnp.zeros_like(pulls), options, jnp.arange(count))
        step = _Step(first, particles, _is_even(swarm.log_weights, rough))
        particles = jax.lax.while_loop(lambda step: step.rank < stop, stretch, step).particles
        residuals = taken(swarm.residuals, particles.ancestors)
        residuals -= dot(effects.T, particles.surprises)
        return stop, Swarm(*particles[:3], residuals), particles.options

    first = (start, swarm, options_at(start, swarm.fields))
    return jax.lax.while_loop(lambda carry: carry[0] < end, block, first)[1]


def _lattice(seeds: UInt32[Array, "*rows 2"], count: int) -> Float[Array, "*rows count"]:
    """Uniform numbers a + i b, modulo 1, for particle i. They cost one product each.

    Each is uniform, which keeps the weights exact, and any two are all but independent.
    """
    bits = seeds[..., :1] + seeds[..., 1:] * jnp.arange(count, dtype=jnp.uint32)
    return ((bits >> 9).astype(jnp.int32) + 0.5) / 2**23


def _with_cell(
    packing: FieldPacking,
    guide: Guide,
    biases: Array,
    step: _Step,
    row: Array,
    pull: Array,
    numbers: Array,
) -> _Particles:
    rank, old, units = step.rank, step.particles, guide.data.units
    cell, (written, chances) = packing.prior.path.order[rank], old.options
    known = packing.read_levels(units, old.fields, guide.regressors[rank])
    expected = guide.intercepts[rank] + dot(guide.slopes[rank], known)
    levels = [packing.levels(units, option, cell) for option in written]
    changes = [guide.change(rank, pull, each - expected) + biases[rank] * each for each in levels]
    highest = reduce(jnp.maximum, changes)
    changes = [jnp.maximum(change, highest - _WIDEST) for change in changes]
    odds = (chance * jnp.exp(each - highest) for chance, each in zip(chances, changes, strict=True))
    *edges, total = accumulate(odds)
    passed = ((numbers * total >= edge) & (edge < total) for edge in edges)
    choice = sum(passed, jnp.zeros(len(pull), jnp.int32))
    surprise = picked(levels, choice) - expected
    return old._replace(
        fields=packing.write(old.fields, rank, picked(written, choice)),
        log_weights=old.log_weights + highest + jnp.log(total),
        twists=old.twists + picked(changes, choice),
        surprises=jax.lax.dynamic_update_index_in_dim(old.surprises, surprise, row, 0),
    )


def _is_even(log_weights: Array, rough: Array) -> Bool[Array, ""]:
    return 1 / (len(log_weights) * jnp.sum(shares(log_weights, rough) ** 2)) >= _RESAMPLE_BELOW


def _resampled(key: PRNGKeyArray, rough: Array, step: _Step) -> _Step:
    key, old = jax.random.fold_in(key, step.rank), step.particles
    chosen, log_weights = ancestors(key, old.log_weights, len(old.twists), rough)
    return _Step(step.rank, taken(old, chosen)._replace(log_weights=log_weights), jnp.array(True))
