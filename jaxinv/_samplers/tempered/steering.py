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
_TEACHERS = 256  # particles whose gradients and positions the geometry is fitted to


class Steering(NamedTuple):
    fit: Approximation
    lessons: Lessons
    angle: Scalar
    """The size of a step."""


def can_steer(problem: Problem) -> bool:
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


def first_steering(key: PRNGKeyArray, problem: Problem, islands: int, each: int) -> Steering:
    """The prior's geometry. On the host."""
    random, real = np.random.default_rng(np.asarray(jax.random.key_data(key))), jnp.zeros(()).dtype
    teachers = len(range(0, islands * each, _stride(islands * each)))
    rank, dimension = learned.rank_for(problem, _MOST_RANK), whitened.dimension(problem)
    fit, lessons = jax.tree.map(jnp.asarray, untaught(random, rank, teachers, dimension, real))
    return Steering(fit, lessons, jnp.asarray(_FIRST_ANGLE, real))


def for_next_stage(steering: Steering, growth: Scalar) -> Steering:
    """`growth` is the factor by which the likelihood's power rises."""

    def fitted() -> Steering:
        with jax.default_matmul_precision("highest"):
            fit, lessons, _ = refitted(steering.fit, steering.lessons, growth, jnp.array(False))
        return Steering(fit, lessons, steering.angle)

    return jax.lax.cond(steering.lessons.gradients > 1, fitted, lambda: steering)


def steered(
    key: PRNGKeyArray, problem: Problem, steering: Steering, models: Model, beta: Scalar
) -> tuple[Model, Steering, Info]:
    """One trajectory of every particle. The arrays of `models` start with (islands, particles)."""
    (jitter, own), (islands, each) = jax.random.split(key), models.log_likelihood.shape
    stretch, widen = 1 + _JITTER * jax.random.uniform(jitter, (2,), minval=-1)
    angle = steering.angle * widen
    steps = jnp.clip(jnp.round(_LENGTH * stretch / angle), 2, _MOST_STEPS).astype(int)

    def island(common: tuple, key: PRNGKeyArray, models: Model) -> tuple:
        problem, fit, course = common

        def particle(key: PRNGKeyArray, model: Model) -> tuple:
            z = whitened.split(problem, model.states)[0]
            start = Place(z, jnp.zeros_like(z), model._replace(states={}))
            end, passage = learned_move(problem, fit, course, key, start)
            model = end.model._replace(states=whitened.joined(problem, end.z, {}))
            outcome = (passage.accepted, passage.nonphysical, passage.step_chance)
            return model, outcome, (end.z, beta * end.slope)

        return over_particles(problem, particle, lane_keys(key, each), models)

    common = (problem, steering.fit, Course(steps, angle, beta, None, jnp.array(True)))
    models, outcome, taught = over_lanes(island, common, lane_keys(own, islands), models)
    accepted, nonphysical, chance = gathered(outcome)
    z, slopes = (_teachers(rows) for rows in gathered(taught))
    valid: Bool[Array, " teachers"] = jnp.ones(len(z), bool)
    with jax.default_matmul_precision("highest"):
        lessons = steering.lessons.with_gradients(steering.fit, slopes, valid).with_positions(z)
    angle = jnp.clip(steering.angle * jnp.exp(chance.mean() - _ACCEPTANCE), *_ANGLES)
    count = jnp.asarray(islands * each)
    info = Info(count, accepted.sum(), nonphysical.sum(), count * (steps + 1))
    return models, Steering(steering.fit, lessons, angle), info


def _stride(particles: int) -> int:
    return max(1, particles // _TEACHERS)


def _teachers(
    rows: Float[Array, "islands particles dimension"],
) -> Float[Array, "teachers dimension"]:
    rows = rows.reshape(-1, rows.shape[-1])
    return rows[:: _stride(len(rows))]
