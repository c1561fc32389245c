"""What islands teach those that follow. Nothing here can make the sampler wrong, only slow."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar, UInt32

from jaxinv._samplers.guided.bridge import Hindsight, fitted_hindsight
from jaxinv._samplers.guided.guide import fitted_guide, no_guide
from jaxinv._samplers.guided.island import Manner, Training, bridges_of, stage_bounds
from jaxinv._samplers.guided.lean import leaning_cells
from jaxinv._samplers.guided.linearised import dot, linearised, units_of
from jaxinv._samplers.guided.packed import Packed
from jaxinv._samplers.guided.task import Task, is_linear
from jaxinv._samplers.guided.weighing import PackedDraws
from jaxinv._samplers.sizes import data_in_use

PRIOR_EXAMPLES, EXAMPLES = 512, 1024

_PRIOR_SHARE = 0.2  # of the examples' weight, so that the guide knows of what they all lack
_TEMPERING = 0.5  # of the islands' evidences in the aim, which one heavy island would make narrow
_TRIED = 64  # good examples that the bridge is tried on
_RENEWED = 1 / 4  # of the good examples, by each iteration


class Learnt(NamedTuple):
    training: Training
    of_prior: UInt32[Array, "draws words"]
    examples: UInt32[Array, "examples words"]
    """Half stay rough draws. Fitted to the posterior alone, a guide is fooled by strays."""
    scalars: dict[str, Scalar]
    """Their mean in the latest islands."""
    aim: Float[Array, " leaning_cells"]
    aim_weight: Scalar
    """The logarithm of the weight of the islands in `aim`."""


def no_lessons(task: Task, directions: int) -> Learnt:
    path, words = task.packing.prior.path, task.packing.words
    aim, scalars = jnp.zeros(leaning_cells(path.size)), dict.fromkeys(task.scalars, jnp.ones(()))
    linear = is_linear(task.problem)
    leans = jnp.zeros((len(stage_bounds(path, linear)) - 1, len(aim)))
    guide = no_guide(path, directions, 0 if linear else data_in_use(task.problem))
    hindsight = Hindsight(jnp.zeros(len(leans)), jnp.zeros((len(leans), directions)))
    training = Training(guide, scalars, aim, leans, hindsight, jnp.ones((), int))
    of_prior, examples = (jnp.zeros((n, words), jnp.uint32) for n in (PRIOR_EXAMPLES, EXAMPLES))
    return Learnt(training, of_prior, examples, scalars, aim, jnp.zeros(()))


def refitted(key: PRNGKeyArray, task: Task, lessons: Learnt, rough: Bool[Array, ""]) -> Learnt:
    """With a guide that is fitted to the examples, and the aim brought up to date."""
    turning, regressing = jax.random.split(key)
    old, examples = lessons.training, jnp.concatenate([lessons.examples, lessons.of_prior]).T
    weights = jnp.append(
        jnp.full(EXAMPLES, (1 - _PRIOR_SHARE) / EXAMPLES),
        jnp.full(PRIOR_EXAMPLES, _PRIOR_SHARE / PRIOR_EXAMPLES),
    )
    units = units_of(task, lessons.of_prior[:64].T)
    data = linearised(turning, task, units, examples, lessons.scalars, len(old.guide.residual))
    guide = fitted_guide(regressing, task.packing, data, examples, weights)
    training = old._replace(guide=guide, scalars=lessons.scalars, aim=lessons.aim)
    if not is_linear(task.problem):
        fitted = partial(_hindsight, task, training, examples)
        training = training._replace(hindsight=jax.lax.cond(rough, lambda: old.hindsight, fitted))
    return lessons._replace(training=training)


def _hindsight(task: Task, training: Training, examples: Packed) -> Hindsight:
    bounds = stage_bounds(task.packing.prior.path, linear=False)
    stages, tried = bridges_of(bounds), examples[:, :_TRIED]
    ranks = jnp.array(bounds[stages + 1])
    found = fitted_hindsight(task, training.guide, training.scalars, tried, ranks)
    return jax.tree.map(lambda every, some: every.at[stages].set(some), training.hindsight, found)


def with_islands(
    key: PRNGKeyArray,
    task: Task,
    lessons: Learnt,
    manner: Manner,
    iteration: Int[Array, ""],
    islands: tuple[Float[Array, " islands"], PackedDraws, Array],
) -> Learnt:
    """`islands` holds their log-evidences, their draws and their leans."""
    (levels, draws, leans), training = islands, lessons.training
    offered = _in_turn(draws.fields, EXAMPLES)
    renewed: Bool[Array, " examples"] = jnp.where(
        manner.rough,
        (iteration < 2) | (jnp.arange(EXAMPLES) // len(levels) % 2 == iteration % 2),
        (jnp.arange(EXAMPLES) < EXAMPLES // 2) & (jax.random.uniform(key, (EXAMPLES,)) < _RENEWED),
    )

    cells = jnp.array(task.packing.prior.path.order[: len(lessons.aim)])
    units = training.guide.data.units
    means = jax.lax.map(
        lambda fields: task.packing.read_levels(units, fields.T, cells).mean(axis=1), draws.fields
    )
    earlier = jnp.where(manner.rough, -jnp.inf, lessons.aim_weight)
    weights = jnp.append(_TEMPERING * levels, earlier)
    leans = jnp.where(manner.learning, leans.mean(axis=0), training.leans)
    return lessons._replace(
        training=training._replace(leans=leans),
        examples=jnp.where(renewed[:, None], offered, lessons.examples),
        scalars={name: values.mean() for name, values in draws.scalars.items()},
        aim=dot(jax.nn.softmax(weights), jnp.vstack([means, lessons.aim])),
        aim_weight=logsumexp(weights),
    )


def with_prior_draws(lessons: Learnt, draws: UInt32[Array, "islands draws words"]) -> Learnt:
    """They are the first examples too."""
    offered = _in_turn(draws, PRIOR_EXAMPLES + EXAMPLES)
    return lessons._replace(of_prior=offered[:PRIOR_EXAMPLES], examples=offered[PRIOR_EXAMPLES:])


def _in_turn(draws: UInt32[Array, "islands draws words"], count: int) -> Array:
    """One from each island, and then the next."""
    return jnp.resize(draws.swapaxes(0, 1), (count, draws.shape[-1]))
