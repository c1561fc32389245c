"""One island: a population that goes along the whole path, in stages.

The first cells settle the arrangement of the whole field, and are few. So early stages are walked
several times over, and the best of all those particles go on. At the end the likelihood takes the
twist's place in the weights, whose mean is then an unbiased estimate of the evidence.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxinv._jax.matvec import dot
from jaxinv._priors.sequential.path import SimulationPath
from jaxinv._samplers.guided.guide import Guide, block_of
from jaxinv._samplers.guided.line import FittedLine
from jaxinv._samplers.guided.population import Population, resampled
from jaxinv._samplers.guided.task import Task
from jaxinv._samplers.guided.tilt import fitted_tilt
from jaxinv._samplers.guided.walk import walked

_GROWTH = 1.38  # of the cells drawn, from one stage to the next
_LAST_WALKS, _MOST_WALKS = 0.5, 4  # of the last stage and of any, for each unit of effort
_WALKS_POWER = 0.75  # of the share of the path that is drawn, by which they fall
_TILT_ITERATIONS = 10


class Proposal(NamedTuple):
    """The twisting functions and the effort with which an island is simulated."""

    guide: Guide
    line: FittedLine | None
    """None if the data are linear."""
    target: Float[Array, " tilted_cells"]
    tilts: Float[Array, "stages tilted_cells"]
    """The tilt at the end of each stage."""
    effort: Int[Array, ""]
    """A factor on how often each stage is walked."""


class IslandFlags(NamedTuple):
    rough: Bool[Array, ""]
    """Whether its groups keep apart, for many rough draws in place of a few good ones."""
    adapting: Bool[Array, ""]
    """Whether it fits the tilts anew."""


def stage_bounds(path: SimulationPath) -> Int[np.ndarray, " stages+1"]:
    block = block_of(path.size)
    free, drawn = path.size - path.hard, [0]
    while (ahead := max(drawn[-1] + block, block * round(drawn[-1] * _GROWTH / block))) < free:
        drawn.append(ahead)
    return path.hard + np.array([*drawn, free], np.int32)


def walks_of(bounds: Int[np.ndarray, " stages+1"]) -> Float[np.ndarray, " stages"]:
    drawn = np.maximum(bounds[1:] - bounds[0], 1)
    return np.minimum(_LAST_WALKS * (drawn[-1] / drawn) ** _WALKS_POWER, _MOST_WALKS)


def simulate(
    key: PRNGKeyArray,
    task: Task,
    proposal: Proposal,
    flags: IslandFlags,
    count: int,
) -> tuple[Population, Float[Array, "stages tilted_cells"]]:
    """`count` whole realisations, and the tilts with which their stages ended."""
    packing, guide = task.packing, proposal.guide
    path, tilted = packing.prior.path, len(proposal.target)
    bounds = stage_bounds(path)

    def stage(
        carry: tuple[Population, Array], row: tuple
    ) -> tuple[tuple[Population, Array], Array]:
        (population, present), (walking, first, stop, walks, tilt) = carry, row
        drawn = jnp.arange(tilted) < first
        levels = packing.read_levels(
            guide.data.units, population.fields, jnp.array(path.order[:tilted])
        )
        offsets = jnp.where(drawn[:, None], levels - proposal.target[:, None], 0)
        remaining = (path.size - first + 1) / (path.size - path.hard + 1)
        iterations = _TILT_ITERATIONS * (flags.adapting & (first > path.hard))
        fitted = fitted_tilt(present, offsets, population.log_weights, remaining, iterations)
        tilt = jnp.where(flags.adapting & drawn, fitted, tilt)
        population = population.twisted(dot(tilt - present, offsets))

        biases = jnp.pad(tilt, (0, path.size - tilted))
        walks = jnp.where(flags.rough, 1, jnp.round(walks * proposal.effort).astype(int).clip(1))

        def walk(index: Array, best: Population) -> Population:
            drawing, merging = jax.random.split(jax.random.fold_in(walking, index))
            new = walked(drawing, packing, guide, biases, population, (first, stop), flags.rough)
            return _merged(merging, best, new, index, flags.rough)

        population = jax.lax.fori_loop(0, walks, walk, population)
        return (population, tilt), fitted

    zeros, residuals = jnp.zeros(count), jnp.tile(guide.residual[:, None], count)
    blank = Population(packing.blank(count), zeros, zeros, residuals)
    keys = jax.random.split(key, len(bounds) - 1)
    rows = (keys, bounds[:-1], bounds[1:], walks_of(bounds), proposal.tilts)
    (population, _), fitted = jax.lax.scan(stage, (blank, 0 * proposal.target), rows)
    return population, jnp.roll(fitted, -1, axis=0)  # each was fitted as the next stage began


def _merged(
    key: PRNGKeyArray, best: Population, new: Population, walks: Array, rough: Array
) -> Population:
    """One population that stands for `best`, which is of so many `walks`, and one more.

    The two are interleaved, so that groups stay together and no ancestor is passed over twice.
    """
    parts = jnp.log(jnp.array([walks, 1]) / (walks + 1)) + math.log(2)
    both = jax.tree.map(lambda *pair: jnp.stack(pair, axis=-1), best, new)
    both = both._replace(log_weights=both.log_weights + parts)
    both = jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-2], -1), both)
    return resampled(key, both, len(new.twists), rough)
