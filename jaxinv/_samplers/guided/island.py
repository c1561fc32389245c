"""One island: particles that go along the path together, and are weighed and resampled.

Each cell's facies is drawn in proportion to its prior probability times the exponential of the
twist's change, and the particle's weight is multiplied by the sum of those products. At the end
the likelihood takes the twist's place in the weight. So the mean weight is an unbiased estimate of
the evidence, whatever the guide.
"""

from functools import partial, reduce
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from jaxinv._jax.random import uniform
from jaxinv._samplers.guided.guide import BLOCK, Guide, dot
from jaxinv._samplers.guided.packed import FaciesPacking, Packed, of_facies
from jaxinv._samplers.resampling import systematic

GROUPS = 16
"""A rough island is so many small ones, which gives that many unrelated draws."""

_WIDEST = 50.0  # between two facies' twists, so that no odds round to 0
_RESAMPLE_BELOW = 0.5  # the share of the particles that is effective


class _Particles(NamedTuple):
    """Particles within a block. The last axis of each array is theirs."""

    fields: Packed
    log_weights: Float[Array, " particles"]
    twists: Float[Array, " particles"]
    """The sum of the twist's changes so far."""
    pulls: Float[Array, "block particles"]
    """kᵀρ for each cell of the block, with ρ as it was when the block began."""
    surprises: Float[Array, "block particles"]
    """The ε of the block's cells; 0 for those to come."""
    chances: Float[Array, "facies particles"]
    """The prior's, for the next cell. Kept here, they do not slow the rest by being fused in."""
    ancestors: Int[Array, " particles"]
    """The particle that each was when the block began."""


class _Walk(NamedTuple):
    rank: Int[Array, ""]
    particles: _Particles
    log_scale: Scalar
    """What resampling has taken out of the weights."""
    even: Bool[Array, ""]
    """Whether the weights are even enough to go on without resampling."""


def simulate(
    key: PRNGKeyArray,
    packing: FaciesPacking,
    levels: Float[Array, " facies"],
    guide: Guide,
    count: int,
    rough: Bool[Array, ""],
) -> tuple[Packed, Float[Array, " particles"]]:
    """Whole realisations, and the logarithms of weights that make them draws of the *prior*."""
    path, (drawing, scanning, resampling) = packing.prior.path, jax.random.split(key, 3)

    def chances_at(rank: Array, fields: Packed, windows: Array) -> Array:
        cell = jnp.take(path.order, rank, mode="clip")
        return packing.prior.probabilities(cell, partial(packing.read, fields), windows)

    def block(carry: tuple[_Walk, Array]) -> tuple[_Walk, Array]:
        walk, residuals = carry
        first, stop = walk.rank, jnp.minimum(walk.rank + BLOCK, path.size)
        numbers, windows = (
            uniform(jax.random.fold_in(each, first), (BLOCK, count)) for each in (drawing, scanning)
        )
        gains, effects = (
            jax.lax.dynamic_slice_in_dim(rows, first, BLOCK)
            for rows in (guide.gains, guide.effects)
        )
        coupling = dot(gains, effects.T)

        def cell(walk: _Walk) -> _Walk:
            row = walk.rank - first
            pull = walk.particles.pulls[row] - dot(coupling[row], walk.particles.surprises)
            particles = _with_cell(packing, levels, guide, walk, row, pull, numbers[row])
            chances = chances_at(walk.rank + 1, particles.fields, windows[row])
            particles = particles._replace(chances=chances)
            even = _effective_share(particles.log_weights, rough) >= _RESAMPLE_BELOW
            return _Walk(walk.rank + 1, particles, walk.log_scale, even)

        def stretch(walk: _Walk) -> _Walk:
            # Loops, as XLA would copy the particles at every cell for a branch that is not taken.
            walk = jax.lax.while_loop(lambda walk: walk.even & (walk.rank < stop), cell, walk)
            return jax.lax.while_loop(
                lambda walk: ~walk.even, partial(_resampled, resampling, rough), walk
            )

        particles = walk.particles._replace(
            pulls=dot(residuals, gains.T).T, surprises=blank.surprises, ancestors=blank.ancestors
        )
        walk = walk._replace(particles=particles)
        walk = jax.lax.while_loop(lambda walk: walk.rank < stop, stretch, walk)
        inherited = _take(residuals, walk.particles.ancestors, 0)
        return walk, inherited - dot(walk.particles.surprises.T, effects)

    zeros, rows = jnp.zeros(count), jnp.zeros((BLOCK, count))
    fields, windows = (
        packing.blank(count),
        uniform(jax.random.fold_in(scanning, path.size), (count,)),
    )
    chances = chances_at(jnp.int32(path.hard), fields, windows)
    blank = _Particles(fields, zeros, zeros, rows, rows, chances, jnp.arange(count))
    start = _Walk(jnp.int32(path.hard), blank, jnp.zeros(()), jnp.array(True))
    residuals = jnp.tile(guide.residual, (count, 1))
    end, _ = jax.lax.while_loop(lambda carry: carry[0].rank < path.size, block, (start, residuals))
    return end.particles.fields, end.log_scale + end.particles.log_weights - end.particles.twists


def shares(log_weights: Float[Array, " particles"], rough: Bool[Array, ""] | bool) -> Array:
    """Weights that sum to 1. In a rough island every group has the same share."""
    grouped = log_weights.reshape(GROUPS, -1)
    highest = grouped.max(axis=1, keepdims=True)
    weights = jnp.exp(grouped - jnp.where(rough, highest, highest.max()))
    sums = weights.sum(axis=1, keepdims=True)
    return (weights / jnp.where(rough, GROUPS * sums, sums.sum())).ravel()


def _with_cell(
    packing: FaciesPacking,
    levels: Array,
    guide: Guide,
    walk: _Walk,
    row: Array,
    pull: Array,
    numbers: Array,
) -> _Particles:
    rank, old, chances = walk.rank, walk.particles, walk.particles.chances
    known = of_facies(levels, packing.read(old.fields, guide.regressors[rank]))
    expected = guide.intercepts[rank] + dot(guide.slopes[rank], known)
    changes = [guide.change(rank, pull, level - expected) for level in levels]
    highest = reduce(jnp.maximum, changes)
    changes = [jnp.maximum(change, highest - _WIDEST) for change in changes]
    odds = (chance * jnp.exp(each - highest) for chance, each in zip(chances, changes, strict=True))
    *edges, total = accumulate(odds)
    passed = ((numbers * total >= edge) & (edge < total) for edge in edges)
    facies = sum(passed, jnp.zeros(len(pull), jnp.int32))
    surprise = of_facies(levels, facies) - expected
    return old._replace(
        fields=packing.write(old.fields, rank, facies),
        log_weights=old.log_weights + highest + jnp.log(total),
        twists=old.twists + of_facies(changes, facies),
        surprises=jax.lax.dynamic_update_index_in_dim(old.surprises, surprise, row, 0),
    )


def _effective_share(log_weights: Array, rough: Array) -> Scalar:
    return 1 / (len(log_weights) * jnp.sum(shares(log_weights, rough) ** 2))


def _resampled(key: PRNGKeyArray, rough: Array, walk: _Walk) -> _Walk:
    log_weights, count = walk.particles.log_weights, len(walk.particles.twists)
    chosen = systematic(jax.random.fold_in(key, walk.rank), shares(log_weights, rough), count)
    particles = jax.tree.map(lambda leaf: _take(leaf, chosen, -1), walk.particles)
    log_scale = walk.log_scale + logsumexp(log_weights) - jnp.log(count)
    return _Walk(
        walk.rank, particles._replace(log_weights=jnp.zeros(count)), log_scale, jnp.array(True)
    )


def _take(array: Array, indices: Array, axis: int) -> Array:
    return jnp.take(array, indices, axis, mode="clip")
