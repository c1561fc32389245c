"""The data as a linear function of the levels, fitted about examples of the posterior.

With x the levels and u the noise of the other priors that move the data, the scaled residual is
taken to be y − A x − B u. What that misses among the examples is counted as modelling error, as
that of straight rays usually is, but about the posterior and not the prior. All
is then Gaussian in u, so that u can be integrated out for the guide, and drawn once x is whole.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxinv._jax.batches import in_batches
from jaxinv._jax.lapack import cholesky, inverse_lower, solve_factored
from jaxinv._jax.matvec import dot
from jaxinv._jax.random import normal
from jaxinv._samplers.guided import slopes
from jaxinv._samplers.guided.linearised import MOST_DIRECTIONS, Linearised, main_directions
from jaxinv._samplers.guided.packed import Units
from jaxinv._samplers.guided.task import OtherNoise, PackedDraws, Task
from jaxinv._samplers.sizes import data_in_use

BATCH = 16
"""Models whose data are predicted at once."""

CellLevels = Float[Array, "cells draws"]
Noises = Float[Array, "others draws"]

_JACOBIANS, _PREDICTIONS = 16, 512  # of examples
_UNCORRELATED = 0.1  # of each datum's modelling error, added for what so few examples do not show
_MOST_SCATTER = 2.5  # of the true log-likelihood about the line's. It leaves one draw in 500
_LEAST_ROBUST_WEIGHT = 0.01
_RIDGE = 1e-3  # of the examples' mean square, in a regression


class FittedLine(NamedTuple):
    units: Units
    observed: Float[Array, " data"]
    """y"""
    by_level: Float[Array, "data cells"]
    """A"""
    by_noise: Float[Array, "data others"]
    """B"""
    whitener: Float[Array, "kept data"]
    """W, which makes the noise and the modelling error together standard."""
    marginaliser: Float[Array, "kept kept"]
    """V, lower triangular, which does so once the effect of u is added to them."""
    pull: OtherNoise
    """f, the line's own prior mean of u. A greater contrast between facies lets fewer arrangements
    fit, which no line shows. So the mean slope in u that it lacks is put back as a factor exp(fᵀu).
    """
    miss: Scalar
    """The RMS of the modelling error, in units of the noise."""
    stands_in: Bool[Array, ""]
    """Whether islands are weighed by the line, as true weights would be too uneven."""

    @staticmethod
    def blank(task: Task) -> "FittedLine":
        """It knows of no data."""
        data, cells = data_in_use(task.problem), task.prior.path.size
        kept = min(data, MOST_DIRECTIONS)
        zeros = map(jnp.zeros, (data, (data, cells), (data, task.size), (kept, data)))
        rest = jnp.eye(kept), jnp.zeros(task.size), jnp.zeros(()), jnp.zeros((), bool)
        return FittedLine._make([task.packing.plain_units, *zeros, *rest])

    def residuals(self, levels: CellLevels, noises: Noises) -> Float[Array, "data draws"]:
        return self.observed[:, None] - dot(self.by_level, levels) - dot(self.by_noise, noises)

    def without_noise(self) -> Linearised:
        """With u integrated out."""
        both = dot(self.marginaliser, self.whitener)
        observed = dot(both, self.observed - dot(self.by_noise, self.pull))
        return Linearised(self.units, dot(both, self.by_level).T, observed)

    def completed(
        self, key: PRNGKeyArray, levels: CellLevels
    ) -> tuple[Noises, Float[Array, " draws"], Float[Array, " draws"]]:
        """A draw of u for each x.

        Returns:
            Those draws; the line's log-likelihood of x, with u integrated out; and the logarithm of
            their prior density over that with which they were drawn.
        """
        (prior, errors), pull, count = jax.random.split(key), self.pull[:, None], levels.shape[1]
        effects, fresh = dot(self.whitener, self.by_noise), normal(prior, (len(pull), count))
        whitened = dot(self.whitener, self.residuals(levels, pull))
        missed = whitened - dot(effects, fresh) - normal(errors, whitened.shape)
        offsets = fresh + dot(dot(self.marginaliser, effects).T, dot(self.marginaliser, missed))
        marginal = -(dot(self.marginaliser, whitened) ** 2).sum(axis=0) / 2
        marginal += jnp.log(jnp.diagonal(self.marginaliser)).sum()
        given = -((whitened - dot(effects, offsets)) ** 2).sum(axis=0) / 2
        return pull + offsets, marginal, marginal - given - dot(self.pull, offsets + pull / 2)


def may_stand_in(task: Task) -> bool:
    """Only then is the modelling error all that tells the line from the truth, and measurable."""
    noises = task.problem.likelihoods.values()
    unknowns = task.problem.network.sources(name for noise in noises for name in noise.unknowns)
    is_shared = any(task.in_data[task.parts[name]].any() for name in unknowns & task.parts.keys())
    is_normal = all(noise.distribution.is_normal for noise in noises)
    return is_normal and task.is_differentiable and not is_shared


def exact_line(task: Task, units: Units, examples: PackedDraws) -> Linearised:
    """For a task that is linear."""
    first = jax.tree.map(lambda leaf: leaf[:1], examples)
    rows = _by_level(task, slopes.mean_jacobians(task, first), units, first)
    observed = true_residuals(task, first) + dot(rows, levels_of(task, units, first))
    return Linearised(units, rows.T, observed[:, 0])


def fitted_line(
    key: PRNGKeyArray, task: Task, old: FittedLine, units: Units, examples: PackedDraws, exact: bool
) -> FittedLine:
    """About `examples` that were drawn with the `old` line, and are in random order."""
    few, examples = (
        jax.tree.map(lambda leaf, count=count: leaf[:count], examples)
        for count in (_JACOBIANS, _PREDICTIONS if task.is_differentiable else None)
    )
    levels, noises = levels_of(task, units, examples), (examples.noises * task.in_data).T
    residuals = true_residuals(task, examples)
    physical = jnp.isfinite(residuals).all(axis=0)
    shares, residuals = physical / physical.sum(), jnp.where(physical, residuals, 0)

    def centred(rows: Array) -> Array:
        return (rows - dot(rows, shares)[:, None]) * physical

    falls, pull = -centred(residuals), jnp.zeros(task.size)
    if task.is_differentiable:
        jacobians, by_noise = slopes.mean_jacobians(task, few), jnp.zeros_like(old.by_noise)
        if task.in_data.any():
            by_noise = slopes.by_noise(task, jacobians, few)
        by_level = _by_level(task, jacobians, units, few)
        along, left = dot(by_level, centred(levels)), falls - dot(by_noise, centred(noises))
        # From the tangent's slope to that between the examples.
        secants = (left * along).sum(axis=1) / (along**2).sum(axis=1).clip(1e-20)
        by_level *= secants[:, None]
        if task.in_data.any():
            whitened = dot(
                old.whitener, old.residuals(levels_of(task, old.units, examples), noises)
            )
            forces = centred(dot(old.whitener.T, whitened)) * secants[:, None]
            pull = dot(shares, _slopes_in_noise(task, jacobians, examples, forces))
    else:
        both = _regressed(falls, centred(jnp.concatenate([levels, noises])))
        by_level, by_noise = jnp.split(both, [len(levels)], axis=1)

    explained = dot(by_level, levels) + dot(by_noise, noises)
    observed, errors = dot(residuals + explained, shares), centred(residuals + explained)
    variances = dot(errors**2, shares)
    robust = _robust_weights(task, dot(residuals, shares), dot(falls**2, shares))
    if len(old.whitener) < len(robust):
        given = robust[:, None] * by_level, robust * observed, levels
        kept = main_directions(key, *given, len(old.whitener)).T * robust
    else:
        kept = jnp.diag(robust)
    spread = jnp.hstack(
        [dot(kept, errors) * shares**0.5, kept * (_UNCORRELATED * variances) ** 0.5]
    )
    whitener = dot(_whitener_of(spread), kept)
    marginaliser = _whitener_of(dot(whitener, by_noise))

    gaps = (dot(whitener, observed[:, None] - explained) ** 2).sum(axis=0) / 2
    gaps -= dot(pull, noises) + (residuals**2).sum(axis=0) / 2
    # Only models that fit better than the line says would take the weight from the rest.
    better = jnp.maximum(gaps - jnp.nanmedian(jnp.where(physical, gaps, jnp.nan)), 0)
    is_uneven = 2 * dot(better**2, shares) > _MOST_SCATTER**2
    found = (observed, by_level, by_noise, whitener, marginaliser, pull, variances.mean() ** 0.5)
    line = FittedLine(units, *found, is_uneven & (may_stand_in(task) and not exact))
    is_sound = jnp.array([jnp.isfinite(leaf).all() for leaf in line]).all()
    return jax.tree.map(lambda new, old: jnp.where(is_sound, new, old), line, old)


def levels_of(task: Task, units: Units, draws: PackedDraws) -> CellLevels:
    cells = jnp.arange(task.prior.path.size)
    return task.packing.read_levels(units, draws.fields.T, cells)


def true_residuals(task: Task, draws: PackedDraws) -> Float[Array, "data draws"]:
    def residual(index: Array) -> Array:
        values = task.unpacked(draws, index)
        return task.residual(task.problem.predict(values), values)

    return in_batches(residual, len(draws.fields), BATCH).T


def _by_level(task: Task, jacobians: slopes.Jacobians, units: Units, few: PackedDraws) -> Array:
    field = jax.vmap(task.packing.value)(few.fields).mean(axis=0)
    return slopes.by_level(task, jacobians, units, field, few.noises.mean(axis=0))


def _slopes_in_noise(
    task: Task, jacobians: slopes.Jacobians, examples: PackedDraws, forces: Float[Array, "data n"]
) -> Float[Array, "n others"]:
    on_inputs = {name: dot(forces.T, rows) for name, rows in jacobians.items()}

    def of_example(index: Array) -> OtherNoise:
        return slopes.pulled_back(task, *jax.tree.map(lambda a: a[index], (examples, on_inputs)))

    return in_batches(of_example, len(examples.fields), BATCH)


def _whitener_of(spread: Float[Array, "kept n"]) -> Float[Array, "kept kept"]:
    """For the covariance I + spread spreadᵀ."""
    return inverse_lower(cholesky(jnp.eye(len(spread)) + dot(spread, spread.T)))


def _robust_weights(task: Task, means: Array, variances: Array) -> Float[Array, " data"]:
    """A factor on each scaled residual: 1, unless the noise's tails forgive the examples' miss."""
    misses = jnp.sqrt(1 + means**2 / (1 + variances))
    return jnp.sqrt(jax.grad(task.penalty)(misses) / misses).clip(_LEAST_ROBUST_WEIGHT, 1)


def _regressed(
    falls: Float[Array, "data examples"], rises: Float[Array, "cells examples"]
) -> Float[Array, "data cells"]:
    """For a forward model with no Jacobian: the least slopes that explain the examples."""
    gram = dot(rises.T, rises)
    gram += _RIDGE * gram.diagonal().mean() * jnp.eye(len(gram))
    return dot(solve_factored(cholesky(gram), falls.T).T, rises.T)
