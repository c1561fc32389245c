"""What FFT-MA and Cholesky share: the marginal distribution, and conditioning on hard data."""

import abc
import math
from collections.abc import Callable, Mapping
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxinv._core.component import Values
from jaxinv._core.errors import warn
from jaxinv._geostat.covariance import Covariance
from jaxinv._jax.lapack import cholesky, solve_factored
from jaxinv._priors.capabilities import HasCovarianceModel
from jaxinv._priors.marginal import Marginal
from jaxinv._priors.white_noise import WhiteNoisePrior

_MAX_WEIGHTS = 2**24
_IMPLAUSIBLE = 36  # χ² for each hard datum
_RIDGE = 1e-9  # of the variance; it keeps a very smooth field's kriging solvable


class HardData(eqx.Module):
    """Conditioning by kriging: add to a free field the kriged misfit at the hard data."""

    cells: Int[np.ndarray, " hard"]
    values: Float[np.ndarray, " hard"]
    weights: Float[np.ndarray, "hard cells"] | None
    """Kriging weights, found in float64; None if they depend on unknowns or are too many."""

    @staticmethod
    def of(
        cells: Int[np.ndarray, " hard"],
        values: Float[np.ndarray, " hard"],
        marginal: Marginal,
        covariances_of: Callable[[np.ndarray], Float[np.ndarray, "hard cells"]] | None,
    ) -> "HardData | None":
        """`covariances_of` is the field's method, or None if its covariance has unknowns."""
        if not len(cells):
            return None
        if covariances_of is None or len(cells) * math.prod(marginal.shape) > _MAX_WEIGHTS:
            return HardData(cells, values, None)
        rows = covariances_of(cells)
        if (residual := marginal.known_residual(values, cells)) is not None:
            misfit = residual @ _solve(rows[:, cells], residual)
            if misfit > _IMPLAUSIBLE * len(cells):
                warn(
                    f"hard_data lie {math.sqrt(misfit / len(cells)):.3g} standard deviations from "
                    "what the mean and covariance lead one to expect, so fields may overshoot "
                    "near them. Check their units, or add a nugget."
                )
        return HardData(cells, values, _solve(rows[:, cells], rows))


class GaussianField(WhiteNoisePrior, HasCovarianceModel):
    """A correlated residual of mean 0, conditioned on hard data and mapped by the marginal."""

    file_keys: ClassVar[Mapping[str, str]] = {
        "mean": "field",
        "histogram": "array",
        "hard_data": "points",
    }

    marginal: eqx.AbstractVar[Marginal]
    hard: eqx.AbstractVar[HardData | None]
    covariance: eqx.AbstractVar[Covariance | None]

    @abc.abstractmethod
    def factor(self, given: Values | None) -> Array:
        """A square root of the covariance, in the form that the methods below take."""

    @abc.abstractmethod
    def correlate(self, factor: Array, noise: Float[Array, "*noise"]) -> Float[Array, "*shape"]:
        """The residual for this noise, before conditioning."""

    @abc.abstractmethod
    def among(self, factor: Array, cells: Int[Array, " n"]) -> Float[Array, "n n"]:
        """The covariance matrix of these flat cells."""

    @abc.abstractmethod
    def spread(
        self, factor: Array, cells: Int[Array, " n"], loads: Float[Array, " n"]
    ) -> Float[Array, "*shape"]:
        """The covariances of each cell with these cells, times `loads`."""

    @abc.abstractmethod
    def variance(self, given: Values | None) -> ArrayLike:
        """The variance of the residual before conditioning: one number, or a field."""

    @abc.abstractmethod
    def covariances_of(self, cells: Int[np.ndarray, " n"]) -> Float[np.ndarray, "n cells"]:
        """The covariances of these cells with all cells, on the host. None may be unknown."""

    @property
    def affine(self) -> bool:
        return self.marginal.affine

    @property
    def covariance_is_unknown(self) -> bool:
        return self.covariance is not None and bool(self.covariance.needs)

    def cell_variance(self) -> Float[np.ndarray, "*shape"]:
        variance = np.broadcast_to(np.asarray(self.variance(None), float), self.shape)
        if self.hard is None:
            return variance
        rows = self.covariances_of(self.hard.cells)
        explained = np.sum(rows * _solve(rows[:, self.hard.cells], rows), axis=0)
        left = np.maximum(variance.ravel() - explained, 0)
        left[self.hard.cells] = 0
        return left.reshape(self.shape)

    def transform(
        self, noise: Float[Array, "*noise"], given: Values | None = None
    ) -> Float[Array, "*shape"]:
        factor = self.factor(given)
        return self.finish(factor, self.correlate(factor, noise), given)

    def finish(
        self, factor: Array, residual: Float[Array, "*shape"], given: Values | None
    ) -> Float[Array, "*shape"]:
        """The value for a residual that is not yet conditioned."""
        variance = jnp.asarray(self.variance(given))
        if self.hard is None:
            return self.marginal.value(residual, variance, given)
        cells, known = jnp.asarray(self.hard.cells), jnp.asarray(self.hard.values, residual.dtype)
        there = variance.ravel()[cells] if variance.ndim else variance
        wanted = self.marginal.residual(known, cells, there, given)
        value = self.marginal.value(self.through(factor, residual, wanted), variance, given)
        # Kriging gets there but for rounding.
        return value.ravel().at[cells].set(known, unique_indices=True).reshape(self.shape)

    def through(
        self, factor: Array, residual: Float[Array, "*shape"], wanted: Float[Array, " hard"]
    ) -> Float[Array, "*shape"]:
        """The residual, conditioned to be `wanted` in the hard cells."""
        assert self.hard is not None
        cells = jnp.asarray(self.hard.cells)
        misfit = wanted - residual.ravel()[cells]
        if self.hard.weights is not None:
            change = jnp.dot(misfit, self.hard.weights, precision="highest")
            return residual + change.reshape(self.shape)
        among = self.among(factor, cells)
        if len(cells) == 1:  # XLA would pass LAPACK's column order on to an FFT, which fails
            return residual + self.spread(factor, cells, misfit / among[0])
        return residual + self.spread(factor, cells, solve_factored(stable_cholesky(among), misfit))


def _solve(among: Float[np.ndarray, "hard hard"], rows: np.ndarray) -> np.ndarray:
    ridge = _RIDGE * (among.diagonal().mean() or 1) * np.eye(len(among))
    return np.linalg.solve(among + ridge, rows)


def stable_cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower factor, after adding a nugget that outweighs the matrix's rounding errors."""
    nugget = jnp.finfo(matrix.dtype).eps * (10 + len(matrix) / 2) * matrix.diagonal().mean()
    return cholesky(matrix + nugget * jnp.eye(len(matrix)))
