"""From an island's particles to its evidence and its draws."""

import math

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxinv._jax.batches import in_batches
from jaxinv._jax.random import normal
from jaxinv._samplers.guided.line import BATCH, FittedLine, levels_of
from jaxinv._samplers.guided.population import NO_WEIGHT, Population, resampled, shares
from jaxinv._samplers.guided.task import PackedDraws, Task
from jaxinv._samplers.resampling import systematic

_TRIED, _KEPT = 8192, 32  # prior draws of the noise's unknowns; and those that each particle meets
_TEMPERING, _EVEN_SHARE = 0.5, 0.1  # of the odds with which they are kept


def weigh(
    key: PRNGKeyArray,
    task: Task,
    line: FittedLine | None,
    population: Population,
    count: int,
    rough: Bool[Array, ""],
) -> tuple[Scalar, PackedDraws]:
    """The island's log-evidence, less `Problem.log_constant`, and `count` draws in random order."""
    thinning, completing, trying, choosing, shuffling = jax.random.split(key, 5)
    population = resampled(thinning, population, count, rough)
    draws = PackedDraws(population.fields.T, jnp.zeros((count, task.size)))

    def truly() -> tuple[Array, Array]:
        return _true_fits(trying, task, draws)

    if line is None:
        fits, unknowns = truly()
    else:
        noises, by_line, log_ratios = line.completed(completing, levels_of(task, line.units, draws))
        draws = draws._replace(noises=noises.T)
        # Where the line stands in, the true likelihood is needed only for the noise's unknowns.
        fits, unknowns = jax.lax.cond(
            line.stands_in & (not task.has_noise_unknowns),
            lambda: jax.tree.map(jnp.zeros_like, jax.eval_shape(truly)),
            truly,
        )
        by_line = by_line[:, None] + jax.nn.log_softmax(fits, axis=1)
        fits = jnp.where(line.stands_in, by_line, fits + log_ratios[:, None])

    log_weights = ((population.log_weights - population.twists)[:, None] + fits).ravel()
    chosen = systematic(choosing, shares(log_weights, rough), count)
    particles, tried = jnp.divmod(jax.random.permutation(shuffling, chosen), len(unknowns))
    noises = jnp.where(task.in_data, draws.noises[particles], unknowns[tried])
    return logsumexp(log_weights) - math.log(count), PackedDraws(draws.fields[particles], noises)


def _true_fits(
    key: PRNGKeyArray, task: Task, draws: PackedDraws
) -> tuple[Float[Array, "draws kept"], Float[Array, "kept others"]]:
    """Log-likelihoods under some values of the noise's unknowns, with their weights; and those."""
    problem, count = task.problem, len(draws.fields)
    predicted = in_batches(lambda at: problem.predict(task.unpacked(draws, at)), count, BATCH)

    def fit(particle: Array, unknowns: Array) -> Scalar:
        noise = jnp.where(task.in_data, draws.noises[particle], unknowns)
        values = task.values(task.packing.value(draws.fields[particle]), noise)
        found = problem.log_likelihood(values, jax.tree.map(lambda a: a[particle], predicted))
        return jnp.maximum(found, NO_WEIGHT)

    unknowns, log_priors = jnp.zeros((1, task.size)), jnp.zeros(1)
    if task.has_noise_unknowns:
        (drawing, keeping), (places,) = jax.random.split(key), (~task.in_data).nonzero()
        tried = normal(drawing, (_TRIED, len(places)))

        def placed(index: Array) -> Array:
            return jnp.zeros(task.size).at[places].set(tried[index])

        fits = in_batches(lambda at: fit(jnp.int32(0), placed(at)), _TRIED, 256)
        odds = (1 - _EVEN_SHARE) * jax.nn.softmax(_TEMPERING * fits) + _EVEN_SHARE / _TRIED
        kept = systematic(keeping, odds, _KEPT)
        unknowns, log_priors = jax.vmap(placed)(kept), -jnp.log(odds[kept] * _TRIED * _KEPT)

    fits = jax.lax.map(lambda each: jax.vmap(fit, (0, None))(jnp.arange(count), each), unknowns)
    return fits.T + log_priors, unknowns
