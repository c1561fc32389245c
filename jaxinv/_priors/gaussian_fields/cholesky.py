"""Gaussian fields from the Cholesky factor of a dense covariance matrix."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Scalar

from jaxinv._core.arguments import AxisNames, HistogramLike, Keys, MeanLike, Numbers
from jaxinv._core.component import Values
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import InputError, array, require_memory
from jaxinv._core.grid import Grid
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.embedding import grid_lags
from jaxinv._jax.lapack import solve_lower
from jaxinv._jax.matvec import matvec
from jaxinv._priors.gaussian_fields.base import GaussianField, HardData, stable_cholesky
from jaxinv._priors.hard_data import hard_cells
from jaxinv._priors.marginal import Histogram, Marginal
from jaxinv._priors.parameters import field_shape, names_in
from jaxinv._priors.perturbation import Perturbation, perturbation_from
from jaxinv._priors.white_noise import PERTURBATIONS

_NUGGETS = (0, 1e-9, 1e-5)  # tried in turn, as shares of the variance


class Cholesky(GaussianField):
    """This Gaussian field has any covariance, on a grid of up to about 10,000 cells.

    Choose it for a covariance matrix of your own, or for `Classic`, which needs a density.

    Args:
        grid: The grid of the problem.
        covariance: A sum of terms `sill Type(parameters)`, such as `"0.0003 Sph(6, 90, 0.3)"`. A
            sill is a variance. The name of a scalar prior in braces may stand for any number.
        covariance_matrix: In place of `covariance`, a matrix of cells × cells, with x running
            fastest.
        mean: A number, the name of a scalar prior, a field, or a trend with depth such as
            `{"top": 500, "gradient": 150}`. The default is 0, or 1 with `log`.
        log: Whether the field is log-normal. `mean` is then its geometric mean, in its own units,
            and the covariance is that of its natural logarithm.
        histogram: The distribution of the values, in place of `mean` and `log`: a sample, or a
            table such as `{"type": "uniform", "low": 1, "high": 2}`. The covariance then gives the
            correlation of the normal scores.
        hard_data: Rows of a point's coordinates and a value, which every realisation takes.
        perturbation: How blind samplers move it, such as `{"type": "box", "step": 0.1}`. Its keys
            are `type`, `step`, `widths`, `adapt`, `min_step`, `max_step` and `frequency`. By
            default warm-up tunes the step.
        axes: Some of the grid's axes, such as `["x"]`. The field then lies on those alone, and the
            other arguments speak only of them.

    Example:
        >>> matrix = 0.001 * (np.eye(24) + 1)  # half of the variance is shared by all cells
        >>> porosity = jaxinv.Cholesky(grid, mean=0.2, covariance_matrix=matrix)
    """

    file_keys: ClassVar[Mapping[str, str]] = {
        **GaussianField.file_keys,
        "covariance_matrix": "array",
    }

    shape: tuple[int, ...]
    perturbation: Perturbation
    marginal: Marginal
    hard: HardData | None
    covariance: Covariance | None
    lower: Float[np.ndarray, "cells cells"] | None
    """The factor, if the covariance is known."""
    variances: Float[np.ndarray, "*shape"] | None
    """The diagonal of the user's matrix."""
    lags: Float[np.ndarray, "*lags ndim"] | None
    """Every lag in the grid, if the covariance has unknowns."""

    def __init__(
        self,
        grid: Grid,
        *,
        covariance: str | None = None,
        covariance_matrix: Numbers | None = None,
        mean: MeanLike | None = None,
        log: bool = False,
        histogram: HistogramLike | None = None,
        hard_data: Numbers | None = None,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
    ) -> None:
        grid = on_axes(grid, axes)
        self.shape = field_shape(grid)
        self.perturbation = perturbation_from(perturbation, PERTURBATIONS, grid)
        self.marginal = Marginal(grid, mean=mean, log=log, histogram=histogram)
        if (covariance is None) == (covariance_matrix is None):
            raise InputError("give either covariance or covariance_matrix.")
        self.covariance = None if covariance is None else Covariance(covariance, grid.ndim)
        cells, values = hard_cells(grid, hard_data)
        self.marginal.check(values)
        require_memory(
            f"a Cholesky factor for {grid.size:,} cells",
            32 * grid.size**2,
            'Use type = "fftma", which suits large grids, or use larger cells.',
        )
        self.lower = self.variances = self.lags = None
        if self.covariance is None:
            matrix = _checked(covariance_matrix, grid.size)
            self.variances = matrix.diagonal().reshape(grid.shape).copy()
        elif self.covariance.needs:
            self.lags, self.hard = grid_lags(grid), HardData.of(cells, values, self.marginal, None)
            return
        else:
            matrix = _by_pair(np, self.covariance.on_host(grid_lags(grid)), grid.shape)
        self.lower = _factorised(matrix)
        self.hard = HardData.of(cells, values, self.marginal, self.covariances_of)

    @property
    def needs(self) -> tuple[str, ...]:
        return names_in(*self.marginal.needs, *(self.covariance.needs if self.covariance else ()))

    @property
    def has_density(self) -> bool:
        return self.hard is None and not isinstance(self.marginal.source, Histogram)

    def variance(self, given: Values | None) -> ArrayLike:
        return (
            jnp.asarray(self.variances) if self.covariance is None else self.covariance.sill(given)
        )

    def factor(self, given: Values | None) -> Float[Array, "cells cells"]:
        if self.covariance is None or self.lags is None:
            return jnp.asarray(self.lower)
        return stable_cholesky(_by_pair(jnp, self.covariance(self.lags, given), self.shape))

    def correlate(self, factor: Array, noise: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return matvec(factor, noise.ravel()).reshape(self.shape)

    def among(self, factor: Array, cells: Int[Array, " n"]) -> Float[Array, "n n"]:
        return jnp.dot(factor[cells], factor[cells].T, precision="highest")

    def spread(
        self, factor: Array, cells: Int[Array, " n"], loads: Float[Array, " n"]
    ) -> Float[Array, "*shape"]:
        return self.correlate(factor, jnp.dot(loads, factor[cells], precision="highest"))

    def covariances_of(self, cells: Int[np.ndarray, " n"]) -> Float[np.ndarray, "n cells"]:
        assert self.lower is not None
        return self.lower[cells] @ self.lower.T

    def log_density(self, value: Float[Array, "*shape"], given: Values | None = None) -> Scalar:
        if not self.has_density:
            raise NotImplementedError
        factor, value = self.factor(given), value.ravel()
        residual = self.marginal.residual(value, jnp.arange(value.size), 1.0, given)
        if self.lags is None:  # all chains share the factor, and one solve
            noise = jax.scipy.linalg.solve_triangular(factor, residual, lower=True)
            density = -jnp.sum(noise**2) / 2
        else:
            noise = solve_lower(factor, residual)
            density = -jnp.sum(noise**2) / 2 - jnp.log(factor.diagonal()).sum()
        if self.marginal.log:
            density -= jnp.log(value).sum()
        return jnp.where(jnp.isnan(density), -jnp.inf, density)


def _by_pair(xp: Any, by_lag: Any, shape: tuple[int, ...]) -> Any:
    """The matrix for all pairs of cells, from the covariance at each of `grid_lags`."""
    place = xp.asarray(np.ravel_multi_index(tuple(np.indices(shape)), by_lag.shape).ravel())
    return by_lag.ravel()[place[:, None] - place + by_lag.size // 2]


def _checked(given: Any, size: int) -> Float[np.ndarray, "cells cells"]:
    matrix = array("covariance_matrix", given)
    if matrix.shape != (size, size):
        raise InputError(
            f"covariance_matrix has shape {matrix.shape}, but the grid's {size} cells need "
            f"{size} × {size}."
        )
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-5 * np.abs(matrix).max()):
        raise InputError("covariance_matrix is not symmetric, so it is not a covariance.")
    return matrix


def _factorised(matrix: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    """A smooth field's matrix is singular but for rounding, so it may need a trace of nugget."""
    for nugget in _NUGGETS:
        try:
            return np.linalg.cholesky(matrix + np.diag(nugget * matrix.diagonal()))
        except np.linalg.LinAlgError:
            continue
    raise InputError(
        "the covariance is not positive definite: its smallest eigenvalue is "
        f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Mend the matrix, or add to its diagonal."
    )
