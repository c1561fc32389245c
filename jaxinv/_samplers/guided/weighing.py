"""From an island's particles to its evidence and its draws, by the problem's own likelihood."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar, UInt32

from jaxinv._jax.batches import in_batches
from jaxinv._samplers.guided.linearised import BATCH
from jaxinv._samplers.guided.population import NO_WEIGHT, Population, resampled, shares
from jaxinv._samplers.guided.task import Task
from jaxinv._samplers.resampling import systematic

_TRIED, _KEPT = 8192, 32  # prior draws of the noise's unknowns; and those that each particle meets
_TEMPERING, _EVEN_SHARE = 0.5, 0.1  # of the odds with which they are kept


class PackedDraws(NamedTuple):
    """Equally weighted models."""

    fields: UInt32[Array, "draws words"]
    scalars: dict[str, Float[Array, " draws"]]


def weigh(
    key: PRNGKeyArray, task: Task, population: Population, count: int, rough: Bool[Array, ""]
) -> tuple[Scalar, PackedDraws]:
    """The island's log-evidence, less `Problem.log_constant`, and `count` draws in random order."""
    thinning, trying, choosing, shuffling = jax.random.split(key, 4)
    population = resampled(thinning, population, count, rough)
    models = population.fields.T
    predicted = in_batches(lambda at: task.predict(task.packing.value(models[at])), count, BATCH)

    def fit(particle: Array, scalars: dict[str, Array]) -> Scalar:
        found = task.log_likelihood(jax.tree.map(lambda leaf: leaf[particle], predicted), scalars)
        return jnp.maximum(found, NO_WEIGHT)

    scalars, log_priors = {}, jnp.zeros(1)
    if task.scalars:
        drawing, keeping = jax.random.split(trying)
        scalars = jax.vmap(lambda key: _scalars(key, task))(jax.random.split(drawing, _TRIED))
        fits = in_batches(lambda at: fit(jnp.int32(0), _row(scalars, at)), _TRIED, 256)
        odds = (1 - _EVEN_SHARE) * jax.nn.softmax(_TEMPERING * fits) + _EVEN_SHARE / _TRIED
        kept = systematic(keeping, odds, _KEPT)
        scalars, log_priors = _row(scalars, kept), -jnp.log(odds[kept] * _TRIED * _KEPT)

    def fits_with(at: Array) -> Array:
        return jax.vmap(fit, (0, None))(jnp.arange(count), _row(scalars, at)) + log_priors[at]

    fits = jax.lax.map(fits_with, jnp.arange(len(log_priors))).T
    log_weights = ((population.log_weights - population.twists)[:, None] + fits).ravel()
    chosen = systematic(choosing, shares(log_weights, rough), count)
    particles, tried = jnp.divmod(jax.random.permutation(shuffling, chosen), len(log_priors))
    draws = PackedDraws(models[particles], _row(scalars, tried))
    return logsumexp(log_weights) - math.log(count), draws


def _scalars(key: PRNGKeyArray, task: Task) -> dict[str, Scalar]:
    values: dict[str, Array] = {}
    for index, name in enumerate(task.scalars):
        state = task.problem.priors[name].draw(jax.random.fold_in(key, index))
        values[name] = task.problem.value_of(name, state, values)
    return values


def _row(scalars: dict[str, Array], index: Array) -> dict[str, Array]:
    return {name: values[index] for name, values in scalars.items()}
