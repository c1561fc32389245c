"""What SGSIM, DSSIM and SISIM share."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxinv._errors import InputError, integer
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.kriging import Kriging, search_metric
from jaxinv._grid import Grid
from jaxinv._priors.sequential.path import Anchors, Path, nearest_path

_SETTLED = 0.01  # kriging standard deviations


def kriging_path(grid: Grid, covariance: Covariance, anchors: Anchors, neighbours: Any) -> Path:
    count = integer("neighbours", neighbours, most=1000)
    return nearest_path(grid.shape, anchors, count, metric=search_metric(grid, covariance))


def kriging_on(grid: Grid, covariance: Covariance, path: Path, exact: bool) -> Kriging:
    """For a known correlation. Plain moves meet new neighbourhoods, and so solve as they go."""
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
