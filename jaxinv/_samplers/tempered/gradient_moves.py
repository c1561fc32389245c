"""Moving particles along gradients, in a geometry that is fitted to them anew for each stage.

The move and the fit are those with which `informed` learns a posterior that is far from Gaussian.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxinv._problem import Model, Problem
from jaxinv._samplers.approximations.low_rank import Approximation
from jaxinv._samplers.base import Info
from jaxinv._samplers.informed import learned, whitened
from jaxinv._samplers.informed.learned_move import Course, Place, learned_move
from jaxinv._samplers.informed.lessons import Lessons, refitted, untaught
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes
from jaxinv._samplers.tempered.particles import over_particles

_FEW_UNKNOWNS = 16  # up to here blind moves do as well
_MOST_RANK, _MOST_STEPS = 1000, 100
_LENGTH, _JITTER = 1.5, 0.3  # of a trajectory
_FIRST_ANGLE, _ANGLES, _ACCEPTANCE = 0.3, (1e-5, 1.0), 0.75
_SUBSAMPLE = 256  # particles whose gradients and positions the geometry is fitted to


class GradientTuning(NamedTuple):
    fit: Approximation
    statistics: Lessons
    angle: Scalar
    """The size of a step."""


def suits_gradient_moves(problem: Problem) -> bool:
    """Whether gradients reach every prior, and are worth their cost."""
    return (
        bool(problem.data)
        and all(dataset.forward.differentiable for dataset in problem.data.values())
        and len(whitened.smooth_priors(problem)) == len(problem.priors)
        and whitened.dimension(problem) > _FEW_UNKNOWNS
    )


def memory(problem: Problem, particles: int) -> int:
    """In bytes."""
    return learned.memory(problem, _MOST_RANK, 0) + 16 * particles * whitened.dimension(problem)


def initial_tuning(key: PRNGKeyArray, problem: Problem, islands: int, each: int) -> GradientTuning:
    """The prior's geometry. On the host."""
    random, real = np.random.default_rng(np.asarray(jax.random.key_data(key))), jnp.zeros(()).dtype
    subsample = len(range(0, islands * each, _stride(islands * each)))
    rank, dimension = learned.rank_for(problem, _MOST_RANK), whitened.dimension(problem)
    fit, statistics = jax.tree.map(jnp.asarray, untaught(random, rank, subsample, dimension, real))
    return GradientTuning(fit, statistics, jnp.asarray(_FIRST_ANGLE, real))


def for_next_stage(tuning: GradientTuning, growth: Scalar) -> GradientTuning:
    """`growth` is the factor by which the likelihood's power rises."""

    def fitted() -> GradientTuning:
        with jax.default_matmul_precision("highest"):
            fit, statistics, _ = refitted(tuning.fit, tuning.statistics, growth, jnp.array(False))
        return GradientTuning(fit, statistics, tuning.angle)

    return jax.lax.cond(tuning.statistics.gradients > 1, fitted, lambda: tuning)


def moved(
    key: PRNGKeyArray, problem: Problem, tuning: GradientTuning, models: Model, beta: Scalar
) -> tuple[Model, GradientTuning, Info]:
    """One trajectory of every particle. The arrays of `models` start with (islands, particles)."""
    (jitter, own), (islands, each) = jax.random.split(key), models.log_likelihood.shape
    stretch, widen = 1 + _JITTER * jax.random.uniform(jitter, (2,), minval=-1)
    angle = tuning.angle * widen
    steps = jnp.clip(jnp.round(_LENGTH * stretch / angle), 2, _MOST_STEPS).astype(int)

    def island(common: tuple, key: PRNGKeyArray, models: Model) -> tuple:
        problem, fit, settings = common

        def particle(key: PRNGKeyArray, model: Model) -> tuple:
            z = whitened.split(problem, model.states)[0]
            start = Place(z, jnp.zeros_like(z), model._replace(states={}))
            end, trajectory = learned_move(problem, fit, settings, key, start)
            model = end.model._replace(states=whitened.joined(problem, end.z, {}))
            outcome = (trajectory.accepted, trajectory.nonphysical, trajectory.step_chance)
            return model, outcome, (end.z, beta * end.slope)

        return over_particles(problem, particle, lane_keys(key, each), models)

    common = (problem, tuning.fit, Course(steps, angle, beta, None, jnp.array(True)))
    models, outcome, visited = over_lanes(island, common, lane_keys(own, islands), models)
    accepted, nonphysical, chance = gathered(outcome)
    z, slopes = (_subsample(rows) for rows in gathered(visited))
    valid: Bool[Array, " subsample"] = jnp.ones(len(z), bool)
    with jax.default_matmul_precision("highest"):
        statistics = tuning.statistics.with_gradients(tuning.fit, slopes, valid).with_positions(z)
    angle = jnp.clip(tuning.angle * jnp.exp(chance.mean() - _ACCEPTANCE), *_ANGLES)
    count = jnp.asarray(islands * each)
    info = Info(count, accepted.sum(), nonphysical.sum(), count * (steps + 1))
    return models, GradientTuning(tuning.fit, statistics, angle), info


def _stride(particles: int) -> int:
    return max(1, particles // _SUBSAMPLE)


def _subsample(
    rows: Float[Array, "islands particles dimension"],
) -> Float[Array, "subsample dimension"]:
    rows = rows.reshape(-1, rows.shape[-1])
    return rows[:: _stride(len(rows))]
