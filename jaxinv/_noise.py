"""The noise on a data set, and the likelihood that it gives."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxinv._arguments import Numbers
from jaxinv._component import Component, Values
from jaxinv._errors import (
    InputError,
    RowError,
    array,
    masked_array,
    number,
    require_memory,
    with_mask,
)
from jaxinv._jax.matvec import matvec


class Noise(Component):
    """The distribution of the residual: observed − `modelling_mean` − predicted.

    Its covariance is `scale`² × (that of the data + `modelling_covariance`). Its arrays may be
    masked only for data that are not in use.

    Args:
        std: one standard deviation, or one for each datum.
        relative: adds this share of each observed value's size to `std`.
        covariance: the data's full covariance matrix, in place of `std` and `relative`.
        modelling_mean: the forward model's bias (accurate − used); one number or one per datum.
        modelling_covariance: a matrix, or a number that is added to every entry.
        norm: p of a generalised Gaussian, exp(−Σ|r/σ|^p / p). Correlated residuals are first
            whitened by the Cholesky factor of their covariance.
        scale: a factor on the noise, or the name of a scalar prior that makes it an unknown.
        use: the data in use, as positions counted from 1 or as a boolean mask. Default: all.
    """

    file_keys: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("std", "covariance", "modelling_mean", "modelling_covariance", "use"), "array"
    )

    std: Numbers | None = None
    relative: float = 0.0
    covariance: Numbers | None = None
    modelling_mean: Numbers | None = None
    modelling_covariance: Numbers | None = None
    norm: float = 2.0
    scale: float | str = 1.0
    use: Numbers | None = None


class Likelihood(eqx.Module):
    """A noise model bound to observed data."""

    target: Float[np.ndarray, " used"]
    used: Int[np.ndarray, " used"] | None
    whitener: Float[np.ndarray, " used"] | Float[np.ndarray, "used used"]
    std: Float[np.ndarray, " data"]
    """The standard deviation of each datum, whether in use or not, before any unknown scale.

    It may be NaN for one that is masked.
    """
    constant: Float[np.ndarray, ""]
    """What normalises the likelihood. Samplers leave it out, to keep differences accurate."""
    norm: float
    scale: str | None

    def __init__(self, observed: Float[np.ndarray, " data"], noise: Noise) -> None:
        """`observed` is NaN for a datum that is missing."""
        size = len(observed)
        used = _positions(noise.use, size)
        used = used[~np.isnan(observed[used])]
        if not len(used):
            raise InputError("every value in use is masked. Give at least one datum.")
        self.used = None if noise.use is None and len(used) == size else used
        self.norm = number("norm", noise.norm, above=0)
        self.scale = noise.scale if isinstance(noise.scale, str) else None
        factor = 1.0 if self.scale else number("scale", noise.scale, above=0)
        bias = 0 if noise.modelling_mean is None else noise.modelling_mean
        self.target = (observed - _per_datum("modelling_mean", bias, size, used))[used]

        covariance = _total_covariance(observed, noise, used) * factor**2
        if covariance.ndim == 1:
            self.std = np.sqrt(covariance)
            self.whitener = diagonal = 1 / self.std[used]
        else:
            self.std = np.sqrt(np.abs(np.diag(covariance)))
            self.whitener = _inverse_cholesky(covariance[np.ix_(used, used)])
            diagonal = np.diag(self.whitener)
        self.constant = np.asarray(np.log(diagonal).sum() - len(used) * log_area(self.norm))

    @property
    def size(self) -> int:
        """The number of data in use."""
        return len(self.target)

    @property
    def gaussian(self) -> bool:
        """Whether it is Gaussian in the predicted data, once its `unknowns` are given."""
        return self.norm == 2

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The scalar priors that it reads."""
        return (self.scale,) if self.scale else ()

    def whiten(
        self, data: Float[Array, "data *more"], values: Values | None = None
    ) -> Float[Array, "used *more"]:
        """The linear map that makes the noise uncorrelated, with unit scale.

        Without the `values` of its `unknowns`, an unknown scale counts as 1.
        """
        whitened = self._decorrelate(self._in_use(data))
        return whitened / values[self.scale] if self.scale and values is not None else whitened

    def residual(self, predicted: Float[Array, " data"], values: Values) -> Float[Array, " used"]:
        """The whitened residual."""
        residual = self._decorrelate(self.target - self._in_use(predicted))
        return residual / values[self.scale] if self.scale else residual

    def __call__(self, predicted: Float[Array, " data"], values: Values) -> Scalar:
        """The log-likelihood less `constant`; NaN for a scale that is not positive."""
        residual = self.residual(predicted, values)
        powers = residual**2 if self.norm == 2 else jnp.abs(residual) ** self.norm
        misfit = jnp.sum(powers) / self.norm
        return -misfit - self.size * jnp.log(values[self.scale]) if self.scale else -misfit

    def by_datum(
        self, predicted: Float[np.ndarray, "*draws data"], scale: Float[np.ndarray, "*draws"]
    ) -> Float[np.ndarray, "*draws used"]:
        """The normalised log-density of each datum in use, on the host.

        With correlated Gaussian noise it is that given all the other data, which is what leaving
        one out needs. Under another norm that has no closed form, and it is given the earlier data.
        """
        whitener = np.asarray(self.whitener, float)
        residual = self.target - (predicted if self.used is None else predicted[..., self.used])
        if whitener.ndim == 1:
            inverse_std, whitened = whitener, residual * whitener
        elif self.norm == 2:
            # For the precision Q = WᵀW, datum i has variance 1/Qᵢᵢ, and misses by (Q r)ᵢ/Qᵢᵢ.
            inverse_std = np.linalg.norm(whitener, axis=0)
            whitened = residual @ whitener.T @ whitener / inverse_std
        else:
            inverse_std, whitened = np.diag(whitener), residual @ whitener.T
        misfit = np.abs(whitened / scale[..., None]) ** self.norm / self.norm
        return np.log(inverse_std / scale[..., None]) - log_area(self.norm) - misfit

    def _in_use(self, data: Array) -> Array:
        return data if self.used is None else data[self.used]

    def _decorrelate(self, data: Array) -> Array:
        if self.whitener.ndim == 1:
            return data * self.whitener.reshape(-1, *[1] * (data.ndim - 1))
        if data.ndim == 1:
            return matvec(self.whitener, data)
        return jnp.tensordot(self.whitener, data, 1, precision="highest")


def log_area(p: float) -> float:
    """The logarithm of the area under exp(−|r|^p / p)."""
    return math.log(2) + math.log(p) / p + math.lgamma(1 + 1 / p)


def _is_per_datum(given: Numbers | None) -> bool:
    return with_mask(given).size > 1


def _require_stated(key: str, missing: Bool[np.ndarray, " used"], used: np.ndarray) -> None:
    if missing.any():
        cause = f"{key} is masked, but the datum is in use. Give it a number, or mask its value."
        raise RowError(int(used[missing.argmax()]), cause)


def _per_datum(key: str, given: Any, size: int, used: np.ndarray) -> Float[np.ndarray, " data"]:
    """NaN where it is masked, as for `_matrix`."""
    values = masked_array(key, given).filled(np.nan).ravel()
    if len(values) not in (1, size):
        raise InputError(f"{key} has {len(values)} values for {size} data. Give one, or one each.")
    values = np.broadcast_to(values, size)
    _require_stated(key, np.isnan(values[used]), used)
    return values


def _matrix(key: str, given: Any, size: int, used: np.ndarray) -> Float[np.ndarray, "data data"]:
    matrix = masked_array(key, given).filled(np.nan)
    if matrix.shape != (size, size):
        raise InputError(f"{key} must be a {size} × {size} matrix, not of shape {matrix.shape}.")
    _require_stated(key, np.isnan(matrix)[np.ix_(used, used)].any(axis=1), used)
    if np.nanmax(np.abs(matrix - matrix.T)) > 1e-5 * np.nanmax(np.abs(matrix)):
        raise InputError(f"{key} is not symmetric, so it is not a covariance matrix.")
    return matrix


def _total_covariance(
    observed: Float[np.ndarray, " data"], noise: Noise, used: np.ndarray
) -> np.ndarray:
    """A matrix, or only its diagonal if the noise is uncorrelated."""
    size = len(observed)
    relative = number("relative", noise.relative, least=0)
    if noise.covariance is not None:
        if noise.std is not None or relative:
            raise InputError("give either covariance, or std and relative, but not both.")
        total = _matrix("covariance", noise.covariance, size, used)
    elif noise.std is None and not relative:
        raise InputError("the noise is not stated. Add a std column, or noise = { std = ... }.")
    else:
        absolute = _per_datum("std", 0 if noise.std is None else noise.std, size, used)
        std = np.where(np.isnan(observed), np.nan, absolute + relative * np.abs(observed))
        bad = np.flatnonzero(~np.isnan(std) & ((absolute < 0) | (std <= 0)))
        if len(bad):
            cause = f"std is {absolute[bad[0]]:g}, but must be above 0. Give the datum's noise."
            raise RowError(int(bad[0]), cause) if _is_per_datum(noise.std) else InputError(cause)
        total = std**2
    if noise.modelling_covariance is None:
        return total
    require_memory("a full noise covariance", 32 * size**2, "Use fewer data, or std alone.")
    total = np.diag(total) if total.ndim == 1 else total
    if np.asarray(noise.modelling_covariance).ndim == 0:
        return total + number("modelling_covariance", noise.modelling_covariance, least=0)
    return total + _matrix("modelling_covariance", noise.modelling_covariance, size, used)


def _inverse_cholesky(covariance: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError(
            "the noise covariance is not positive definite. Add some uncorrelated noise to its "
            "diagonal."
        ) from None
    return scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)


def _positions(use: Any, size: int) -> Int[np.ndarray, " used"]:
    if use is None:
        return np.arange(size)
    positions = array("use", use).ravel()
    if np.asarray(use).dtype == bool:
        if len(positions) != size:
            raise InputError(f"use has {len(positions)} flags for {size} data.")
        positions = np.flatnonzero(positions) + 1
    wrong = (positions < 1) | (positions > size) | (positions % 1 != 0)
    if wrong.any():
        raise InputError(f"use holds {positions[wrong][0]:g}, but data count from 1 to {size}.")
    if not len(positions) or len(np.unique(positions)) < len(positions):
        raise InputError("use must list at least one datum, and none twice.")
    return np.sort(positions).astype(int) - 1
