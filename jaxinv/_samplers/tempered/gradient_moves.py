"""Moving particles along gradients, in a metric that is fitted to them anew for each stage.

The move and the fit are those of `informed`, and every trajectory has a Metropolis test.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Info
from jaxinv._samplers.informed import langevin, metric, whitened
from jaxinv._samplers.informed.metric import LowRankMetric
from jaxinv._samplers.informed.target import ChainPoint, Target
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes
from jaxinv._samplers.tempered.particles import over_particles

_FEW_UNKNOWNS = 16  # up to here blind moves do as well
_MOST_RANK, _MOST_STEPS = 1000, 100
_LENGTH, _JITTER = 1.5, 0.3  # of a trajectory
_FIRST_STEP, _ACCEPTANCE = 0.3, 0.75
_SUBSAMPLE = 512  # particles whose gradients the metric is fitted to
_MEMORY = 0.5  # the weight of the last stage's metric in the next
_COPIES, _VECTORS_OF_A_PARTICLE = 5, 8


class GradientTuning(NamedTuple):
    metric: LowRankMetric
    step_size: Scalar
    slopes: Float[Array, "subsample dimension"]
    """Of the tempered log-likelihood, after the latest move."""
    mean: Float[Array, "1 dimension"]
    """Of those particles' positions."""
    has_moved: Bool[Array, ""]
    """Since the metric was fitted."""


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
    rows = _COPIES * (metric.rank_for(problem, _MOST_RANK) + _SUBSAMPLE)
    return 4 * (rows + _VECTORS_OF_A_PARTICLE * particles) * whitened.dimension(problem)


def initial_tuning(problem: Problem, particles: int) -> GradientTuning:
    """With the prior's metric."""
    size, subsample = whitened.dimension(problem), len(range(0, particles, _stride(particles)))
    prior = metric.of_prior((metric.rank_for(problem, _MOST_RANK), size), jnp.zeros(()).dtype)
    unfilled = jnp.zeros((subsample, size)), jnp.zeros((1, size))
    return GradientTuning(prior, jnp.asarray(_FIRST_STEP, float), *unfilled, jnp.array(False))


def refitted(tuning: GradientTuning) -> GradientTuning:
    """On the host."""
    slopes, mean = np.asarray(tuning.slopes), np.asarray(tuning.mean)
    fitted = metric.refitted(tuning.metric, slopes, mean, 1.0, _MEMORY, widen=False)
    return tuning._replace(metric=fitted, has_moved=np.zeros((), bool))  # type: ignore[arg-type]


def for_next_stage(tuning: GradientTuning, growth: Scalar) -> GradientTuning:
    """`growth` is the factor by which the likelihood's power rises."""
    old = tuning.metric
    return tuning._replace(
        metric=old._replace(curvature=growth * old.curvature, root=growth**0.5 * old.root)
    )


def moved(
    key: PRNGKeyArray, problem: Problem, tuning: GradientTuning, models: Model, beta: Scalar
) -> tuple[Model, GradientTuning, Info]:
    """One trajectory of every particle. The arrays of `models` start with (islands, particles)."""
    (jitter, own), (islands, each) = jax.random.split(key), models.log_likelihood.shape
    stretch, widen = 1 + _JITTER * jax.random.uniform(jitter, (2,), minval=-1)
    size, zero = tuning.step_size * widen, jnp.zeros(())
    steps = jnp.clip(jnp.round(_LENGTH * stretch / size), 2, _MOST_STEPS).astype(int)
    settings = langevin.Trajectory(steps, size, zero, zero + 1, zero, jnp.array(True))

    def island(common: tuple, key: PRNGKeyArray, models: Model) -> tuple:
        target, metric, settings = common

        def particle(key: PRNGKeyArray, model: Model) -> tuple:
            z = whitened.split(target.problem, model.states)[0]
            start = ChainPoint(z, jnp.zeros(()), jnp.zeros_like(z), model._replace(states={}))
            end, _, outcome = langevin.move(target, metric, settings, key, start, start.slope)
            model = end.model._replace(states=whitened.joined(target.problem, end.position, {}))
            counts = (outcome.accepted, outcome.nonphysical, langevin.chance(settings, outcome))
            return model, counts, (end.position, end.slope)

        return over_particles(target.problem, particle, lane_keys(key, each), models)

    common = (Target(problem, beta), tuning.metric, settings)
    models, counts, visited = over_lanes(island, common, lane_keys(own, islands), models)
    accepted, nonphysical, chance = gathered(counts)
    z, slopes = (_subsample(rows) for rows in gathered(visited))
    size = langevin.tuned(tuning.step_size, chance.mean(), _ACCEPTANCE, 1.0)
    tuning = GradientTuning(tuning.metric, size, slopes, z.mean(axis=0)[None], jnp.array(True))
    count = jnp.asarray(islands * each)
    return models, tuning, Info(count, accepted.sum(), nonphysical.sum(), count * (steps + 1))


def _stride(particles: int) -> int:
    return max(1, particles // _SUBSAMPLE)


def _subsample(
    rows: Float[Array, "islands particles dimension"],
) -> Float[Array, "subsample dimension"]:
    rows = rows.reshape(-1, rows.shape[-1])
    return rows[:: _stride(len(rows))]
