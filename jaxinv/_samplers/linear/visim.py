"""Sequential simulation conditioned on linear averages, Gaussian or direct (as in VISIM).

Each cell is kriged from all the data and from its nearest earlier cells (Hansen and Mosegaard
2008). That is simple kriging from those cells alone, with the mean and covariance that the data
leave. The path is fixed, so every cell's system is solved once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxinv._geostat.embedding import torus_lags
from jaxinv._geostat.kriging import Kriging, simple_kriging
from jaxinv._priors.sequential.kriged import KrigedPrior
from jaxinv._priors.sequential.loop import Event, simulate
from jaxinv._problem import Problem
from jaxinv._samplers.description import Description
from jaxinv._samplers.linear import data_space

_BLOCK = 256  # cells whose systems are solved at once
_NUGGET = 1e-6  # of the sill; it outweighs the rounding of prior less explained covariance


class Conditionals(NamedTuple):
    """A cell's kriging mean is `offset` + `weights` · the values of its neighbours."""

    weights: Float[Array, "cells neighbours"]
    offset: Float[Array, " cells"]
    variance: Float[Array, " cells"]
    log_evidence: Scalar
    """The log-evidence of a Gaussian prior with no hard data, less `Problem.log_constant`."""
    misfit: Scalar
    """The mean χ² of draws from that prior's exact posterior."""


class _Stationary(data_space.PriorMoments):
    centre: Float[np.ndarray, "*shape"]
    spectrum: Float[np.ndarray, "*frequencies"]
    torus: tuple[int, ...]

    def mean(self) -> Float[Array, "*shape"]:
        return jnp.asarray(self.centre)

    def apply_covariance(self, field: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        whole = jnp.fft.irfftn(self.spectrum * jnp.fft.rfftn(field, self.torus), self.torus)
        return whole[tuple(map(slice, field.shape))]


def applies(problem: Problem) -> bool:
    """Whether the one prior is sequential, with values that have a known mean and covariance."""
    prior, *others = problem.priors.values()
    fills_grid = problem.network.domains[problem.order[0]] == problem.network.whole
    return not others and fills_grid and isinstance(prior, KrigedPrior) and prior.has_known_moments


def solve(problem: Problem) -> Conditionals:
    """Runs on the host."""
    (name,), prior, grid = problem.priors, _prior(problem), problem.grid
    assert grid is not None
    centre, sill = prior.mean_and_variance()
    # On a torus twice the grid's size no lag wraps round, so the product is exact.
    torus = tuple(scipy.fft.next_fast_len(2 * count - 1, real=True) for count in grid.shape)
    row = prior.covariance.on_host(torus_lags(grid, torus)) * sill / prior.covariance.variance
    centre = np.broadcast_to(np.asarray(centre, float), grid.shape)
    moments = {name: _Stationary(centre, np.fft.rfftn(row).real, torus)}
    space = data_space.factorise(problem, moments, keep_modes=True)
    means = data_space.posterior_mean(problem, moments, space)

    modes = np.asarray(space.modes[name]).reshape(-1, grid.size).T.copy()
    weights, variance = _kriged(prior, Kriging.of(grid, prior.covariance), sill, modes)
    mean = np.append(np.asarray(means[name], float), 0)
    offset = mean[:-1] - (weights * mean[prior.path.neighbours]).sum(axis=1)
    # The draws' whitened data scatter about the mean's with covariance I − K⁻¹.
    scatter = len(space.root) - jnp.sum(space.root**2)
    misfit = jnp.sum(data_space.residual(problem, means) ** 2) + scatter
    found = (weights, offset, variance, space.log_evidence, misfit)
    return Conditionals(*(jnp.asarray(part, float) for part in found))


def draw(problem: Problem, local: Conditionals, key: PRNGKeyArray) -> dict[str, Array]:
    (name,), prior = problem.priors, _prior(problem)
    path = prior.path

    def conditional(event: Event, score: Array, _: Array) -> tuple[Array, Array]:
        mean = local.offset[event.cell] + (local.weights[event.cell] * event.values).sum()
        return prior.draw_local(score[0], mean, local.variance[event.cell]), score

    field = jnp.zeros(path.size).at[path.order[: path.hard]].set(prior.hard_values)
    field, _ = simulate(path, conditional, field, jax.random.normal(key, (path.size, 1)))
    return {name: field.reshape(prior.shape)}


def describe(problem: Problem, local: Conditionals, misfit: float | None) -> Description:
    """`misfit` is the draws' mean χ², if there are any."""
    prior, count = _prior(problem), sum(each.size for each in problem.likelihoods.values())
    warning = (
        "Sequential simulation is approximate: each cell is kriged from all the data, but from "
        f"only {prior.path.neighbours.shape[1]} other cells."
    )
    if not prior.is_gaussian:
        warning += " It honours the kriging mean and variance, not the full posterior."
    if misfit is not None:
        warning += (
            f" The draws fit to χ² per datum {misfit / count:.3g}, where the exact Gaussian "
            f"posterior{' with no hard data' * bool(prior.path.hard)} gives "
            f"{local.misfit / count:.3g}."
        )
    cure = "the prior fftma" if prior.is_gaussian else "metropolis"
    has_evidence = prior.is_gaussian and not prior.path.hard
    return Description(
        log_evidence=float(local.log_evidence) + problem.log_constant if has_evidence else None,
        warnings=[f"{warning} Raise neighbours, or use {cure} to be exact."],
    )


def _prior(problem: Problem) -> KrigedPrior:
    (prior,) = problem.priors.values()
    assert isinstance(prior, KrigedPrior)
    return prior


def _kriged(
    prior: KrigedPrior, table: Kriging, sill: float, modes: Float[np.ndarray, "cells data"]
) -> tuple[Float[np.ndarray, "cells neighbours"], Float[np.ndarray, " cells"]]:
    """Weights and variances, from the covariance that the data leave."""
    path, parts = prior.path, []
    correlation, position = np.asarray(table.correlation), np.asarray(table.position)
    for start in range(0, path.size, _BLOCK):
        cells = np.arange(start, min(start + _BLOCK, path.size))[:, None]
        found = path.rank[path.neighbours[cells[:, 0]]] < path.rank[cells]
        group = np.hstack([cells, np.where(found, path.neighbours[cells[:, 0]], cells)])
        lags = position[group][:, :, None] - position[group][:, None] + len(correlation) // 2
        rows = modes[group].astype(float)
        left = sill * (correlation[lags] + _NUGGET * np.eye(group.shape[1])) - rows @ rows.mT
        parts.append(simple_kriging(np, left[:, 1:, 1:], left[:, 0, 1:], left[:, 0, 0], found))
    weights, variance = map(np.concatenate, zip(*parts, strict=True))
    return weights, variance
