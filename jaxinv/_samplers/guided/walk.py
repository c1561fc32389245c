"""Taking a population along a part of the path, cell by cell."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from jaxinv._jax.kernels import GUIDED, may_use
from jaxinv._jax.matvec import dot
from jaxinv._samplers.guided.cell import (
    RESAMPLE_BELOW,
    STRETCH,
    BlockParticles,
    WalkStep,
    drawn_cell,
    lattice,
)
from jaxinv._samplers.guided.guide import Guide, block_of
from jaxinv._samplers.guided.kernel import tables_for, walked_while_even
from jaxinv._samplers.guided.packed import CellOptions, FieldPacking, Packed, picked
from jaxinv._samplers.guided.population import Population, ancestors, shares, taken


def walked(
    key: PRNGKeyArray,
    packing: FieldPacking,
    guide: Guide,
    biases: Float[Array, " ranks"],
    population: Population,
    ranks: tuple[Int[Array, ""], Int[Array, ""]],
    rough: Bool[Array, ""],
) -> Population:
    """With the cells from the first of `ranks` up to the second drawn.

    Each of `biases`, times the level of its cell, is added to the twist.
    """
    path, (drawing, resampling) = packing.prior.path, jax.random.split(key)
    count, length, (start, end) = len(population.twists), block_of(path.size), ranks

    seeds = jax.random.bits(drawing, ((path.size + 1) * (1 + packing.numbers) * 2,), jnp.uint32)
    seeds = seeds.reshape(path.size + 1, -1, 2)

    tables = tables_for(packing, guide, biases, seeds, count) if may_use(GUIDED) else None

    def options_at(rank: Array, fields: Packed) -> CellOptions | None:
        if tables:
            return None
        cell = jnp.take(path.order, rank, mode="clip")
        return packing.options(cell, fields, _lattice(seeds[rank, 1:], count))

    def block(carry: tuple[Array, Population, Any]) -> tuple[Array, Population, Any]:
        first, population, options = carry
        stop = jnp.minimum(first + length, end)
        gains, effects = (
            jax.lax.dynamic_slice_in_dim(rows, first, length)
            for rows in (guide.gains, guide.effects)
        )
        coupling = dot(gains, effects.T)

        def cell(step: WalkStep) -> WalkStep:
            row = step.rank - first
            gradient = step.particles.gradients[row] - dot(
                coupling[row], step.particles.innovations
            )
            numbers = _lattice(seeds[step.rank, 0], count)
            particles = _with_cell(packing, guide, biases, step, row, gradient, numbers)
            options = options_at(step.rank + 1, particles.fields)
            return WalkStep(step.rank + 1, particles._replace(options=options), step.even)

        def stretch(step: WalkStep) -> WalkStep:
            # Loops, as XLA would copy the particles at every cell for a branch that is not taken.
            resample = partial(_resampled, resampling, rough)
            step = jax.lax.while_loop(lambda step: ~step.even, resample, step)
            if tables:
                return walked_while_even(tables, packing.bits, coupling, (first, stop), rough, step)
            last = jnp.minimum(step.rank + STRETCH, stop)
            step = jax.lax.while_loop(lambda step: step.rank < last, cell, step)
            return step._replace(even=_is_even(step.particles.log_weights, rough))

        gradients = dot(gains, population.residuals)
        particles = BlockParticles(
            *population[:3], gradients, jnp.zeros_like(gradients), options, jnp.arange(count)
        )
        step = WalkStep(first, particles, _is_even(population.log_weights, rough))
        particles = jax.lax.while_loop(lambda step: step.rank < stop, stretch, step).particles
        residuals = taken(population.residuals, particles.ancestors)
        residuals -= dot(effects.T, particles.innovations)
        return stop, Population(*particles[:3], residuals), particles.options

    first = (start, population, options_at(start, population.fields))
    return jax.lax.while_loop(lambda carry: carry[0] < end, block, first)[1]


def _lattice(seeds: UInt32[Array, "*rows 2"], count: int) -> Float[Array, "*rows count"]:
    return lattice(seeds[..., :1], seeds[..., 1:], jnp.arange(count))


def _with_cell(
    packing: FieldPacking,
    guide: Guide,
    biases: Array,
    step: WalkStep,
    row: Array,
    gradient: Array,
    numbers: Array,
) -> BlockParticles:
    rank, old, units = step.rank, step.particles, guide.data.units
    assert old.options is not None
    cell, (written, chances) = packing.prior.path.order[rank], old.options
    known = packing.read_levels(units, old.fields, guide.regressors[rank])
    expected = guide.intercepts[rank] + dot(guide.slopes[rank], known)
    levels = [packing.levels(units, option, cell) for option in written]
    new = drawn_cell(guide, rank, biases[rank], (levels, chances), expected, gradient, numbers)
    return old._replace(
        fields=packing.write(old.fields, rank, picked(written, new.choice)),
        log_weights=old.log_weights + new.highest + new.log_total,
        twists=old.twists + new.twist,
        innovations=jax.lax.dynamic_update_index_in_dim(old.innovations, new.innovation, row, 0),
    )


def _is_even(log_weights: Array, rough: Array) -> Bool[Array, ""]:
    return 1 / (len(log_weights) * jnp.sum(shares(log_weights, rough) ** 2)) >= RESAMPLE_BELOW


def _resampled(key: PRNGKeyArray, rough: Array, step: WalkStep) -> WalkStep:
    key, old = jax.random.fold_in(key, step.rank), step.particles
    chosen, log_weights = ancestors(key, old.log_weights, len(old.twists), rough)
    return WalkStep(
        step.rank, taken(old, chosen)._replace(log_weights=log_weights), jnp.array(True)
    )
