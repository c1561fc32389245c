"""The noise as a user states it, and the checked arrays that follow from its keys."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float, Int

from jaxinv._core.arguments import Numbers
from jaxinv._core.component import Component
from jaxinv._core.errors import (
    InputError,
    RowError,
    array,
    masked_array,
    number,
    require_memory,
    with_mask,
)


class Noise(Component):
    """The noise is the distribution of the residual, observed − `modelling_mean` − predicted.

    Its covariance is `scale`² × (that of the data + `modelling_covariance`), plus that of the
    `statics`. Its arrays may be masked only for data that are not in use.

    Args:
        std: One standard deviation, or one for each datum.
        relative: This share of each observed value's size is added to `std`.
        covariance: The data's full covariance matrix, in place of `std` and `relative`.
        modelling_mean: The forward model's bias (accurate − used), as one number or one for each
            datum.
        modelling_covariance: The covariance of the forward model's error, as a matrix or as a
            number that is added to every entry.
        norm: The p of a generalised Gaussian, exp(−Σ|r/σ|^p / p). Correlated residuals are first
            whitened by the Cholesky factor of their covariance.
        scale: A factor on the noise, or the name of a scalar prior that makes it an unknown.
        use: The data in use, as positions counted from 1 or as a boolean mask. The default is all.
        statics: The standard deviation of an unknown shift that all data of one `source` position
            share, of one `receiver` position, of a `segment` of four neighbouring receivers of one
            source, or of the whole `survey`. Each is a number or the name of a scalar prior.
        degrees_of_freedom: It makes the noise Student's t, with `std` as its scale, which discounts
            the data that are far off. 4 is usual.
        log: Whether the residual is ln(observed) − ln(predicted). All other arguments are then of
            logarithms too, so that `std=0.05` means about 5%.

    Example:
        >>> refraction = jaxinv.Noise(std=0.0005, relative=0.02)
        >>> radar = jaxinv.Noise(std=0.4, statics={"source": 0.1, "survey": 2.0})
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
    statics: Mapping[str, float | str] | None = None
    degrees_of_freedom: float | None = None
    log: bool = False


def _is_per_datum(given: Numbers | None) -> bool:
    return with_mask(given).size > 1


def _require_stated(key: str, missing: Bool[np.ndarray, " used"], used: np.ndarray) -> None:
    if missing.any():
        cause = f"{key} is masked, but the datum is in use. Give it a number, or mask its value."
        raise RowError(int(used[missing.argmax()]), cause)


def per_datum(key: str, given: Any, size: int, used: np.ndarray) -> Float[np.ndarray, " data"]:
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


def total_covariance(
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
        absolute = per_datum("std", 0 if noise.std is None else noise.std, size, used)
        proportional = relative * (1 if noise.log else np.abs(observed))
        std = np.where(np.isnan(observed), np.nan, absolute + proportional)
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


def inverse_cholesky(covariance: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError(
            "the noise covariance is not positive definite. Add some uncorrelated noise to its "
            "diagonal."
        ) from None
    return scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)


def positions_in_use(use: Any, size: int) -> Int[np.ndarray, " used"]:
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
