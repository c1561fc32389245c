"""An island's walk as one GPU kernel, from one resampling to the next.

Each thread takes a particle from cell to cell. It serves facies whose conditionals can be looked
up, and draws the cells that the plain walk draws.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxinv._jax.kernels import Threads, in_place
from jaxinv._priors.sequential.explicit import ExplicitFacies
from jaxinv._priors.sequential.tabled import TabledFacies
from jaxinv._samplers.guided.cell import RESAMPLE_BELOW, STRETCH, WalkStep, drawn_cell, lattice
from jaxinv._samplers.guided.guide import Guide
from jaxinv._samplers.guided.packed import FieldPacking, picked
from jaxinv._samplers.guided.population import GROUPS

_MOST_PARTICLES = 4096  # that one block's registers hold


class WalkTables(NamedTuple):
    prior: TabledFacies
    guide: Guide
    """Its regressors are ranks, and the parts that no cell reads are None."""
    order: Int[Array, " cells"]
    levels: Float[Array, " facies"]
    biases: Float[Array, " ranks"]
    seeds: UInt32[Array, "ranks 2"]


def may_serve(packing: FieldPacking, particles: int) -> bool:
    prior = packing.prior
    is_tabled = isinstance(prior, ExplicitFacies) and jax.eval_shape(lambda: prior.tabled())
    return bool(is_tabled) and particles <= _MOST_PARTICLES


def tables_for(
    packing: FieldPacking, guide: Guide, biases: Array, seeds: Array, particles: int
) -> WalkTables | None:
    """None where the kernel cannot serve."""
    if not may_serve(packing, particles):
        return None
    prior: Any = packing.prior
    levels = guide.data.units
    unread: Any = dict.fromkeys(("data", "variances", "effects", "gains", "residual"))
    guide = guide._replace(regressors=prior.path.rank[guide.regressors], **unread)
    return WalkTables(
        prior.tabled(), guide, jnp.asarray(prior.path.order), levels, biases, seeds[:, 0]
    )


def walked_while_even(
    tables: WalkTables,
    bits: int,
    coupling: Float[Array, "block block"],
    block: tuple[Int[Array, ""], Int[Array, ""]],
    rough: Bool[Array, ""],
    step: WalkStep,
) -> WalkStep:
    """On to the end of the `block`, or to the first stretch after which the weights are uneven."""
    old = step.particles
    count = len(old.twists)
    width = 2 ** (count - 1).bit_length()

    def walk(threads: Threads, changed: list[Any], given: Any) -> None:
        fields, innovations, log_weights, twists, progress = changed
        tables, coupling, gradients, settings = given
        guide, (first, stop, groups) = tables.guide, (settings[i] for i in range(3))
        thread = jnp.arange(width, dtype=jnp.int32)
        own, is_real = jnp.minimum(thread, count - 1), thread < count
        levels = [tables.levels[kind] for kind in range(tables.levels.shape[0])]

        def place(rank: Array) -> tuple[Array, Array]:
            return (rank * bits >> 5) * count + own, (rank * bits & 31).astype(jnp.uint32)

        def facies_at(rank: Array) -> Array:
            word, shift = place(rank)
            return (fields[word] >> shift & np.uint32(2**bits - 1)).astype(jnp.int32)

        def cell(rank: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            def regress(slot: Array, total: Array) -> Array:
                known = picked(levels, facies_at(guide.regressors[rank, slot]))
                return total + guide.slopes[rank, slot] * known

            def couple(earlier: Array, gradient: Array) -> Array:
                return (
                    gradient - coupling[rank - first, earlier] * innovations[earlier * count + own]
                )

            row, slots = (rank - first) * count + own, np.int32(guide.slopes.shape[1])
            gradient = jax.lax.fori_loop(np.int32(0), rank - first, couple, gradients[row])
            mean = jax.lax.fori_loop(
                np.int32(0), slots, regress, 0 * gradient + guide.intercepts[rank]
            )
            options = levels, tables.prior.probabilities(tables.order[rank], facies_at, width)
            numbers = lattice(tables.seeds[rank, 0], tables.seeds[rank, 1], own)
            new = drawn_cell(guide, rank, tables.biases[rank], options, mean, gradient, numbers)
            word, shift = place(rank)
            written = fields[word] | new.choice.astype(jnp.uint32) << shift
            threads.write(fields, word, written, is_real)
            threads.write(innovations, row, new.innovation, is_real)
            return sums[0] + new.highest + new.log_total, sums[1] + new.twist

        def stretch(carry: tuple) -> tuple:
            last = jnp.minimum(carry[0] + STRETCH, stop)
            sums = jax.lax.fori_loop(carry[0], last, cell, carry[2])
            return last, _is_even(sums[0], thread, count, groups).astype(jnp.int32), sums

        start = (progress[0], np.int32(1), (log_weights[own], twists[own]))
        rank, even, sums = jax.lax.while_loop(lambda c: (c[0] < stop) & (c[1] > 0), stretch, start)
        threads.write(log_weights, own, sums[0], is_real)
        threads.write(twists, own, sums[1], is_real)
        progress[0], progress[1] = rank, even

    settings = jnp.array([*block, jnp.where(rough, GROUPS, 1)], jnp.int32)
    names = ("fields", "innovations", "log_weights", "twists")
    changed = [*(getattr(old, name) for name in names), jnp.array([step.rank, 1], jnp.int32)]
    *new, progress = in_place(walk, 1, changed, (tables, coupling, old.gradients.ravel(), settings))
    particles = old._replace(**dict(zip(names, new, strict=True)))  # type: ignore[arg-type]
    return WalkStep(progress[0].astype(step.rank.dtype), particles, progress[1] > 0)


def _is_even(log_weights: Array, thread: Array, count: int, groups: Array) -> Bool[Array, ""]:
    """As the plain walk judges it: each of the groups has the same share."""
    group = jax.lax.div(thread * groups, np.int32(count))

    def add(number: Array, total: Array) -> Array:
        logs = jnp.where(group == number, log_weights, -jnp.inf)
        weights = jnp.exp(logs - logs.max())
        return total + (weights * weights).sum() / weights.sum() ** 2

    total = jax.lax.fori_loop(np.int32(0), groups, add, jnp.zeros((), log_weights.dtype))
    return groups * groups >= RESAMPLE_BELOW * count * total
