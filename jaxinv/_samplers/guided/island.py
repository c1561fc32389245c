"""One island: a swarm that goes along the whole path, in stages.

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

from jaxinv._priors.sequential.path import SimulationPath
from jaxinv._samplers.guided.bridge import Hindsight, bridged
from jaxinv._samplers.guided.guide import Guide, block_of
from jaxinv._samplers.guided.lean import fitted_lean
from jaxinv._samplers.guided.linearised import dot
from jaxinv._samplers.guided.swarm import Swarm, resampled
from jaxinv._samplers.guided.task import Task, is_linear
from jaxinv._samplers.guided.walk import walked

_GROWTH, _GROWTH_IF_BRIDGED = 1.38, 1.2  # of the cells drawn, from one stage to the next
_LAST_WALKS, _MOST_WALKS = 0.5, 4  # of the last stage and of any, for each unit of effort
_WALKS_POWER = 0.75  # of the share of the path that is drawn, by which they fall
_FIRST_BRIDGE = 0.07  # the share of the path before which the expected field says too little
_LEAN_ITERATIONS = 10


class Training(NamedTuple):
    """All that the islands so far have taught the next."""

    guide: Guide
    scalars: dict[str, Float[Array, ""]]
    """The unknowns of the noise, as the guide takes them."""
    aim: Float[Array, " leaning_cells"]
    leans: Float[Array, "stages leaning_cells"]
    """The lean at the end of each stage."""
    hindsight: Hindsight
    """For the bridge at the end of each stage."""
    effort: Int[Array, ""]
    """A factor on how often each stage is walked."""


class Manner(NamedTuple):
    rough: Bool[Array, ""]
    """Whether its groups keep apart, for many rough draws in place of a few good ones."""
    learning: Bool[Array, ""]
    """Whether it fits the leans anew."""


def stage_bounds(path: SimulationPath, linear: bool) -> Int[np.ndarray, " stages+1"]:
    block, growth = block_of(path.size), _GROWTH if linear else _GROWTH_IF_BRIDGED
    free, drawn = path.size - path.hard, [0]
    while (ahead := max(drawn[-1] + block, block * round(drawn[-1] * growth / block))) < free:
        drawn.append(ahead)
    return path.hard + np.array([*drawn, free], np.int32)


def walks_of(bounds: Int[np.ndarray, " stages+1"]) -> Float[np.ndarray, " stages"]:
    drawn = np.maximum(bounds[1:] - bounds[0], 1)
    return np.minimum(_LAST_WALKS * (drawn[-1] / drawn) ** _WALKS_POWER, _MOST_WALKS)


def bridges_of(bounds: Int[np.ndarray, " stages+1"]) -> Int[np.ndarray, " bridges"]:
    """The stages that the forward model may be run after."""
    drawn = bounds[1:] - bounds[0]
    return np.flatnonzero((drawn >= _FIRST_BRIDGE * drawn[-1]) & (drawn < drawn[-1]))


def simulate(
    key: PRNGKeyArray, task: Task, training: Training, manner: Manner, count: int, evaluated: int
) -> tuple[Swarm, Float[Array, "stages leaning_cells"]]:
    """`count` whole realisations, and the leans with which their stages ended."""
    packing, guide, linear = task.packing, training.guide, is_linear(task.problem)
    path, leaning = packing.prior.path, len(training.aim)
    bounds = stage_bounds(path, linear)

    def stage(carry: tuple[Swarm, Array], row: tuple) -> tuple[tuple[Swarm, Array], Array]:
        (swarm, present), (key, first, stop, walks, hindsight, lean) = carry, row
        walking, bridging = jax.random.split(key)
        drawn = jnp.arange(leaning) < first
        levels = packing.read_levels(
            guide.data.units, swarm.fields, jnp.array(path.order[:leaning])
        )
        offsets = jnp.where(drawn[:, None], levels - training.aim[:, None], 0)
        remaining = (path.size - first + 1) / (path.size - path.hard + 1)
        iterations = _LEAN_ITERATIONS * (manner.learning & (first > path.hard))
        fitted = fitted_lean(present, offsets, swarm.log_weights, remaining, iterations)
        lean = jnp.where(manner.learning & drawn, fitted, lean)
        swarm = swarm.twisted(dot(lean - present, offsets))

        biases = jnp.pad(lean, (0, path.size - leaning))
        walks = jnp.where(manner.rough, 1, jnp.round(walks * training.effort).astype(int).clip(1))

        def walk(index: Array, best: Swarm) -> Swarm:
            drawing, merging = jax.random.split(jax.random.fold_in(walking, index))
            new = walked(drawing, packing, guide, biases, swarm, (first, stop), manner.rough)
            return _merged(merging, best, new, index, manner.rough)

        swarm = jax.lax.fori_loop(0, walks, walk, swarm)
        if not linear:
            given = (bridging, task, guide, training.scalars, swarm, stop, hindsight, evaluated)
            swarm = jax.lax.cond(hindsight.trust > 0, lambda: bridged(*given), lambda: swarm)
        return (swarm, lean), fitted

    zeros, residuals = jnp.zeros(count), jnp.tile(guide.residual[:, None], count)
    blank = Swarm(packing.blank(count), zeros, zeros, residuals)
    keys = jax.random.split(key, len(bounds) - 1)
    rows = (keys, bounds[:-1], bounds[1:], walks_of(bounds), training.hindsight)
    (swarm, _), fitted = jax.lax.scan(stage, (blank, 0 * training.aim), (*rows, training.leans))
    return swarm, jnp.roll(fitted, -1, axis=0)  # each was fitted as the next stage began


def _merged(key: PRNGKeyArray, best: Swarm, new: Swarm, walks: Array, rough: Array) -> Swarm:
    """One swarm that stands for `best`, which is of so many `walks`, and one more.

    The two are interleaved, so that groups stay together and no ancestor is passed over twice.
    """
    parts = jnp.log(jnp.array([walks, 1]) / (walks + 1)) + math.log(2)
    both = jax.tree.map(lambda *pair: jnp.stack(pair, axis=-1), best, new)
    both = both._replace(log_weights=both.log_weights + parts)
    both = jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-2], -1), both)
    return resampled(key, both, len(new.twists), rough)
