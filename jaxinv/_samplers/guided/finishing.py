"""Extended Metropolis moves under the true likelihood, for draws that a line has weighed.

They keep the exact posterior, and so can only bring the draws nearer to it. They mend the detail
that bends rays, and leave the arrangement, on which the line and the truth agree, much as it is.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Round
from jaxinv._samplers.guided.task import PackedDraws, Task
from jaxinv._samplers.lanes import gathered, over_lanes
from jaxinv._samplers.metropolis.move import first_steps, groups_of, tuned_steps, walk

_MOST_ROUNDS, _MOVES = 28, 25  # the steps are tuned between rounds
_LEAST_RISE, _ROUNDS_JUDGED = 1.0, 4  # of the mean log-likelihood, for the moves to go on
_ACCEPTANCE, _GAIN = 0.5, 3.0
_SHARE_OF_THE_FIELD = 0.7  # of the moves


def finished(
    key: PRNGKeyArray, problem: Problem, draws: PackedDraws, lanes: int
) -> tuple[Model, int]:
    """Models with no states, and the moves that each has had. On the host."""
    draws = jax.tree.map(lambda leaf: np.reshape(leaf, (lanes, -1, leaf.shape[-1])), draws)
    starting, moving = map(jax.random.key_data, jax.random.split(key))
    models, steps = _started(starting, problem, draws), first_steps(problem)
    levels: list[float] = []
    for index in range(_MOST_ROUNDS):
        models, steps, level = _moved(moving, problem, models, steps, jnp.asarray(index))
        levels.append(float(level))
        if index >= _ROUNDS_JUDGED and levels[-1] - levels[-1 - _ROUNDS_JUDGED] < _LEAST_RISE:
            break
    models = jax.device_get(_without_states(models))
    models = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), models)
    return models, len(levels) * _MOVES


@eqx.filter_jit
def _started(seed: Array, problem: Problem, draws: PackedDraws) -> Model:
    def model(task: Task, key: PRNGKeyArray, draw: PackedDraws) -> Model:
        prior = task.prior
        field = task.packing.read(draw.fields[:, None], jnp.arange(prior.path.size))
        return task.problem.evaluate(
            {task.name: prior.start_from(key, field)} | task.states(draw.noises)
        )

    def lane(task: Task, keys: PRNGKeyArray, draws: PackedDraws) -> Model:
        return jax.lax.map(lambda each: model(task, *each), (keys, draws))

    keys = jax.random.split(jax.random.wrap_key_data(seed), draws.fields.shape[:2])
    return over_lanes(lane, Task(problem), keys, draws)


@eqx.filter_jit
def _moved(
    seed: Array, problem: Problem, models: Model, steps: Float[Array, " priors"], index: Array
) -> tuple[Model, Float[Array, " priors"], Scalar]:
    """One round. Also the mean log-likelihood after it."""
    name, groups = Task(problem).name, groups_of(problem, together=False)
    rest = (1 - _SHARE_OF_THE_FIELD) / max(len(groups) - 1, 1)
    shares = [_SHARE_OF_THE_FIELD if names == (name,) else rest for names in groups]
    shared, own = jax.random.split(jax.random.wrap_key_data(seed))

    def lane(common: tuple, keys: PRNGKeyArray, models: Model) -> tuple:
        problem, round, shared, steps = common

        def moved(key: PRNGKeyArray, model: Model) -> tuple:
            return walk(problem, groups, round, shared, key, model, steps, shares=shares)

        return jax.vmap(moved)(keys, models)

    round = Round(index * _MOVES, jnp.asarray(_MOVES), jnp.asarray(False))
    keys = jax.random.split(own, models.log_likelihood.shape)
    models, tally = over_lanes(lane, (problem, round, shared, steps), keys, models)
    tally = jax.tree.map(lambda counts: counts.sum(axis=(0, 1)), gathered(tally))
    steps = tuned_steps(problem, groups, steps, tally, _ACCEPTANCE, _GAIN)
    return models, steps, gathered(models.log_likelihood).mean()


@jax.jit
def _without_states(models: Model) -> Model:
    return gathered(models._replace(states={}))
