"""What SGSIM, DSSIM and SISIM share."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxinv._core.errors import InputError, integer
from jaxinv._core.grid import Grid
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.kriging import Kriging, search_metric
from jaxinv._priors.sequential.base import SequentialPrior
from jaxinv._priors.sequential.path import Anchors, SimulationPath, nearest_path

_SETTLED = 0.01  # kriging standard deviations


class KrigedPrior(SequentialPrior):
    """Each cell is drawn from its kriging mean and variance, so linear data can be kriged in."""

    is_gaussian: eqx.AbstractClassVar[bool]
    """Whether those two moments are all there is to a cell's distribution."""

    covariance: eqx.AbstractVar[Covariance]

    @property
    @abc.abstractmethod
    def has_known_moments(self) -> bool:
        """Whether the values themselves have a known mean, and `covariance` up to a factor."""

    @abc.abstractmethod
    def mean_and_variance(self) -> tuple[ArrayLike, float]:
        """The values' mean, a number or a field, and their variance, before any hard data."""

    @abc.abstractmethod
    def draw_local(self, score: Array, mean: Array, variance: Array) -> Array:
        """The value at this normal score, in a cell with this kriging mean and variance."""


def kriging_path(
    grid: Grid, covariance: Covariance, anchors: Anchors, neighbours: Any
) -> SimulationPath:
    count = integer("neighbours", neighbours, most=1000)
    return nearest_path(grid.shape, anchors, count, metric=search_metric(grid, covariance))


def kriging_on(grid: Grid, covariance: Covariance, path: SimulationPath, exact: bool) -> Kriging:
    """Kriging for a known correlation. Plain moves meet new neighbours, so solve as they go."""
    kriging = Kriging.of(grid, covariance, dict.fromkeys(covariance.needs, 1.0))
    return kriging.solved_for(path.neighbours) if exact else kriging


def known_covariance(text: Any, grid: Grid) -> Covariance:
    covariance = Covariance(text, grid.ndim)
    if covariance.needs:
        raise InputError(
            f"covariance names the unknown '{covariance.needs[0]}', but this prior needs numbers. "
            "For unknowns use sgsim, fftma or truncated_gaussian."
        )
    return covariance


def settled(new: Array, old: Array, variance: Array) -> Array:
    """`old`, if `new` is all but the same: else every change would spread to the grid's edge.

    The error does not add up, as a cell is always within this of what its neighbours now give.
    """
    return jnp.where(jnp.abs(new - old) <= _SETTLED * jnp.sqrt(variance), old, new)
