"""Look-ahead twisting, for a forward model that is not the guide's linear one.

Left to the end, the difference between the two would give one particle all the weight. So between
stages each particle is finished as the guide expects, and the forward model is run on that. What
the line misses there goes into the particle's own residual, and its later cells make up for it.

That only *forecasts* the final miss. A forecast that is believed too much rules out particles that
would have ended well, so each stage's is corrected by a regression on examples of the posterior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxinv._jax.batches import in_batches
from jaxinv._jax.lapack import cholesky, solve_factored
from jaxinv._samplers.guided.guide import Guide
from jaxinv._samplers.guided.linearised import BATCH, dot
from jaxinv._samplers.guided.packed import FieldPacking, Packed
from jaxinv._samplers.guided.population import Population, ancestors, taken
from jaxinv._samplers.guided.task import Scalars, Task

Residuals = Float[Array, "directions particles"]

_LATE = 0.5  # the share of the path after which only evaluated particles go on
_RIDGE = 0.2  # of the mean squared distance of a particle from the centre
_LEAST_SPREAD = 0.7  # of forecasts that are worth running the forward model for, in units of noise


class Calibration(NamedTuple):
    """The final miss is taken to be `offset` + `slope` × the forecast."""

    slope: Float[Array, "*stages"]
    """0 where no forecast is made."""
    offset: Float[Array, "*stages directions"]


def looked_ahead(
    key: PRNGKeyArray,
    task: Task,
    guide: Guide,
    scalars: Scalars,
    population: Population,
    rank: Int[Array, ""],
    calibration: Calibration,
    evaluated: int,
) -> Population:
    """A population that has reached `rank`, with the forward model run on `evaluated` particles.

    The others' forecasts are regressed on those. Late on the path, when little is left to
    choose between particles, the others are dropped.
    """
    count, path = len(population.twists), task.packing.prior.path
    chosen, log_weights = ancestors(key, population.log_weights, evaluated, jnp.array(False))
    few = taken(population, chosen)._replace(log_weights=log_weights)
    forecasts = _forecasts(task, guide, scalars, few.fields, few.residuals, rank)
    shifts = _linear_residuals(task.packing, guide, few.fields, rank) - few.residuals
    shifts += calibration.offset[:, None] + calibration.slope * forecasts

    late, copied = rank > _LATE * path.size, jnp.arange(count) // (count // evaluated)
    population = jax.lax.cond(late, lambda: taken(few, copied), lambda: population)
    interpolation = jax.lax.cond(
        late,
        lambda: jax.nn.one_hot(copied, evaluated, axis=0),
        lambda: _interpolation(task.packing, guide, population.fields, chosen),
    )
    solved, shifts = dot(_solved(guide, shifts, rank), interpolation), dot(shifts, interpolation)
    population = population.twisted(-(solved * (population.residuals + shifts / 2)).sum(axis=0))
    return population._replace(residuals=population.residuals + shifts)


def _interpolation(
    packing: FieldPacking, guide: Guide, fields: Packed, chosen: Int[Array, " few"]
) -> Float[Array, "few particles"]:
    """The weights of a ridge regression on the levels, from the `chosen` particles to all."""
    path = packing.prior.path
    early = jnp.array(path.order[: 1 + int(_LATE * path.size)])
    levels = packing.read_levels(guide.data.units, fields, early)
    levels -= levels[:, chosen].mean(axis=1, keepdims=True)
    products = dot(levels[:, chosen].T, levels)
    gram = products[:, chosen]
    gram += (_RIDGE * gram.diagonal().mean() + 1e-6) * jnp.eye(len(chosen))
    weights = solve_factored(cholesky(gram), products)
    return weights + (1 - weights.sum(axis=0)) / len(chosen)


def fitted_calibration(
    task: Task, guide: Guide, scalars: Scalars, examples: Packed, ranks: Int[Array, " lookaheads"]
) -> Calibration:
    """For the forecasts at each of these `ranks`."""

    def forecasts(rank: Array) -> Residuals:
        linear = _linear_residuals(task.packing, guide, examples, rank)
        return _forecasts(task, guide, scalars, examples, linear, rank)

    found = jax.lax.map(forecasts, jnp.append(ranks, task.packing.prior.path.size))
    means = found.mean(axis=2)
    found -= means[..., None]
    variances, covariances = ((found[:-1] * by).sum(1).mean(1) for by in (found[:-1], found[-1]))
    slopes = (covariances / variances).clip(0, 1)
    used = jnp.where(slopes * jnp.sqrt(variances) > _LEAST_SPREAD, slopes, 0)
    return Calibration(used, means[-1] - used[:, None] * means[:-1])


def _forecasts(
    task: Task, guide: Guide, scalars: Scalars, fields: Packed, residuals: Residuals, rank: Array
) -> Residuals:
    """The true residual less the linear one, of fields that are finished from `rank` on."""
    packing, data = task.packing, guide.data
    assert data.projection is not None
    # Rounded to facies, the forecasts would jump about from one stage to the next.
    levels = packing.clipped(data.units, _finished(packing, guide, fields, residuals, rank))
    values = packing.value_of(data.units, levels)

    def residual(particle: Array) -> Array:
        field = values[:, particle].reshape(packing.prior.shape)
        return task.residual(task.predict(field), scalars)

    found = dot(data.projection, in_batches(residual, fields.shape[1], BATCH).T)
    found -= data.observed[:, None] - dot(data.columns.T, levels)
    # One that is not physical may yet end as one that is, so it is not ruled out.
    sound: Bool[Array, " particles"] = jnp.isfinite(found).all(axis=0)
    return jnp.where(sound, found, 0)


def _linear_residuals(
    packing: FieldPacking, guide: Guide, fields: Packed, rank: Array
) -> Residuals:
    """ρ before `rank`, with no forecast in it."""
    path = packing.prior.path
    levels = packing.read_levels(guide.data.units, fields, jnp.arange(path.size + 1))

    def innovation(at: Array) -> Array:
        return jnp.where(at < rank, levels[path.order[at]] - _regression_mean(guide, levels, at), 0)

    innovations = in_batches(innovation, path.size, BATCH)
    return guide.residual[:, None] - dot(guide.effects[: path.size].T, innovations)


def _finished(
    packing: FieldPacking, guide: Guide, fields: Packed, residuals: Residuals, rank: Array
) -> Float[Array, "cells particles"]:
    """The levels before `rank`, and for the rest the guide's mean, given those and the data."""
    path = packing.prior.path
    innovations = guide.variances[:, None] * dot(guide.effects, _solved(guide, residuals, rank))

    def fill(at: Array, levels: Array) -> Array:
        level = _regression_mean(guide, levels, at) + innovations[at]
        return jax.lax.dynamic_update_index_in_dim(levels, level, path.order[at], 0)

    levels = packing.read_levels(guide.data.units, fields, jnp.arange(path.size + 1))
    return jax.lax.fori_loop(rank.astype(jnp.int32), jnp.int32(path.size), fill, levels)[:-1]


def _solved(guide: Guide, residuals: Residuals, rank: Array) -> Residuals:
    """S⁻¹ρ, in which S⁻¹ is I less h k kᵀ for each cell from `rank` on."""
    shrinkages = jnp.where(jnp.arange(len(guide.shrinkages)) >= rank, guide.shrinkages, 0)
    return residuals - dot(guide.gains.T, shrinkages[:, None] * dot(guide.gains, residuals))


def _regression_mean(guide: Guide, levels: Array, rank: Array) -> Float[Array, " particles"]:
    return guide.intercepts[rank] + dot(guide.slopes[rank], levels[guide.regressors[rank]])
