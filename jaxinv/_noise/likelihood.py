"""A noise model bound to observed data."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, RowError, flag, number
from jaxinv._jax.matvec import matvec
from jaxinv._noise.distributions import Distribution, distribution_of
from jaxinv._noise.stated import (
    Noise,
    inverse_cholesky,
    per_datum,
    positions_in_use,
    total_covariance,
)
from jaxinv._noise.statics import Statics, checked_sizes, shifts_name

_MOST_FREEDOM = 1e6  # far beyond where Student's t is Gaussian


class Likelihood(eqx.Module):
    """The density of the observed data, given the predicted data and any unknown scalars."""

    target: Float[np.ndarray, " used"]
    """The observed data or their logarithms, less the forward model's bias."""
    used: Int[np.ndarray, " used"] | None
    whitener: Float[np.ndarray, " used"] | Float[np.ndarray, "used used"]
    std: Float[np.ndarray, " data"]
    """The standard deviation of each datum, in use or not, before any unknown scale and statics.

    It may be NaN for one that is masked.
    """
    constant: Float[np.ndarray, ""]
    """What normalises the likelihood. Samplers leave it out, to keep differences accurate."""
    log_slopes: Float[np.ndarray, " used"] | None
    """For noise on logarithms, −ln(observed), which makes the density one of the data."""
    norm: float
    degrees_of_freedom: float | None
    scale: str | None
    statics: Statics | None
    """Those that are integrated out, as they can be if the residuals are Gaussian."""
    sampled_statics: Statics | None
    shifts: str
    """The name of the vector prior that holds the sampled statics, which a problem gives it."""

    def __init__(
        self,
        observed: Float[np.ndarray, " data"],
        noise: Noise,
        sources: Float[np.ndarray, "data ndim"] | None = None,
        receivers: Float[np.ndarray, "data ndim"] | None = None,
    ) -> None:
        """`observed` is NaN for a datum that is missing."""
        size = len(observed)
        used = positions_in_use(noise.use, size)
        used = used[~np.isnan(observed[used])]
        if not len(used):
            raise InputError("every value in use is masked. Give at least one datum.")
        self.used = None if noise.use is None and len(used) == size else used
        self.norm = number("norm", noise.norm, above=0)
        self.degrees_of_freedom = _degrees_of_freedom(noise)
        self.scale = noise.scale if isinstance(noise.scale, str) else None
        factor = 1.0 if self.scale else number("scale", noise.scale, above=0)
        compared = _logarithms(observed, used) if flag("log", noise.log) else observed[used]
        self.log_slopes = -compared if noise.log else None
        bias = 0 if noise.modelling_mean is None else noise.modelling_mean
        self.target = compared - per_datum("modelling_mean", bias, size, used)[used]

        covariance = total_covariance(observed, noise, used) * factor**2
        if covariance.ndim == 1:
            self.std = np.sqrt(covariance)
            self.whitener = diagonal = 1 / self.std[used]
        else:
            self.std = np.sqrt(np.abs(np.diag(covariance)))
            self.whitener = inverse_cholesky(covariance[np.ix_(used, used)])
            diagonal = np.diag(self.whitener)

        sizes = checked_sizes(noise.statics)
        statics = Statics(sizes, sources, receivers, used, self.whitener) if sizes else None
        normal = self.distribution.is_normal
        self.statics, self.sampled_statics = (statics, None) if normal else (None, statics)
        self.shifts = ""

        constant = np.log(diagonal).sum() - len(used) * self.distribution.log_area
        if self.log_slopes is not None:
            constant += self.log_slopes.sum()
        if self.statics and self.statics.spectrum and not self.scale:
            constant -= np.log1p(self.statics.spectrum.values).sum() / 2
        self.constant = np.asarray(constant)

    @property
    def size(self) -> int:
        """The number of data in use."""
        return len(self.target)

    @property
    def log(self) -> bool:
        """Whether the noise is on the logarithms of the data."""
        return self.log_slopes is not None

    @property
    def distribution(self) -> Distribution:
        return distribution_of(self.norm, self.degrees_of_freedom)

    @property
    def gaussian(self) -> bool:
        """Whether it is Gaussian in the predicted data, once its `unknowns` are given."""
        return self.not_gaussian_since is None

    @property
    def not_gaussian_since(self) -> str | None:
        """The reason, for a sampler's refusal."""
        if self.degrees_of_freedom:
            return "it is Student's t"
        if self.log:
            return "it is on logarithms"
        return None if self.norm == 2 else f"its norm is {self.norm:g}"

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The scalar priors that it reads."""
        sizes = self.statics.unknowns if self.statics else ()
        return tuple(dict.fromkeys(((self.scale,) if self.scale else ()) + sizes))

    def of_dataset(self, name: str) -> "Likelihood":
        """Itself, knowing the name of its `shifts`."""
        if self.sampled_statics is None:
            return self
        return eqx.tree_at(lambda likelihood: likelihood.shifts, self, shifts_name(name))

    def compared(self, predicted: Float[Array, " data"], values: Values) -> Float[Array, " data"]:
        """What the noise is added to: the predicted data or their logarithms, and any `shifts`."""
        found = self._compared_in_use(predicted, values)
        if self.used is None:
            return found
        return jnp.asarray(predicted).at[self.used].set(found)

    def decorrelate(self, data: Float[Array, "data *more"]) -> Float[Array, "used *more"]:
        """The part of `whiten` that never changes: that without unknown scale and statics."""
        return self._decorrelate(self._in_use(data))

    def finish_whitening(
        self, decorrelated: Float[Array, "used *more"], values: Values
    ) -> Float[Array, "used *more"]:
        """The rest of `whiten`."""
        scaled = decorrelated / values[self.scale] if self.scale else decorrelated
        return self.statics.whiten(scaled, self._scale(values), values) if self.statics else scaled

    def whiten(
        self, data: Float[Array, "data *more"], values: Values | None = None
    ) -> Float[Array, "used *more"]:
        """The linear map that makes the noise uncorrelated, with unit scale.

        Without the `values` of its `unknowns`, a scale counts as 1 and a size of statics as 0.
        """
        if values is None:
            values = {name: jnp.asarray(float(name == self.scale)) for name in self.unknowns}
        return self.finish_whitening(self.decorrelate(data), values)

    def residual(self, predicted: Float[Array, " data"], values: Values) -> Float[Array, " used"]:
        """The whitened residual."""
        return self.finish_whitening(self._decorrelated_residual(predicted, values), values)

    def __call__(self, predicted: Float[Array, " data"], values: Values) -> Scalar:
        """The log-likelihood less `constant`. Not finite if a scalar is outside its domain."""
        if self.statics:
            residual = self._decorrelated_residual(predicted, values)
            squares, log_volume = self._with_statics(residual, values)
            return -squares / 2 - log_volume
        penalties = self.distribution.penalty(self.residual(predicted, values), jnp)
        return -jnp.sum(penalties) - self.log_volume(values)

    def log_volume(self, values: Values) -> Any:
        """The part of the normalisation that its `unknowns` change."""
        if self.statics:
            return self._with_statics(jnp.zeros(self.size), values)[1]
        return self.size * jnp.log(values[self.scale]) if self.scale else 0.0

    def misfit(self, predicted: Float[Array, " data"], values: Values) -> Scalar:
        """χ² per datum."""
        if self.statics:
            residual = self._decorrelated_residual(predicted, values)
            return self._with_statics(residual, values)[0] / self.size
        return jnp.mean(self.distribution.chi_squared(self.residual(predicted, values)))

    def information(self, values: Values) -> dict[str, Scalar]:
        """Fisher's, about each of its `unknowns`; roughly, where there are statics."""
        scale = self._scale(values)
        found = self.statics.information(scale, values) if self.statics else {}
        if self.scale:
            own = self.size * self.distribution.information[1] / scale**2
            found[self.scale] = found.get(self.scale, 0) + own
        return found

    def by_datum(
        self,
        predicted: Float[np.ndarray, "*draws data"],
        scale: Float[np.ndarray, "*draws"],
        values: Mapping[str, np.ndarray] | None = None,
    ) -> Float[np.ndarray, "*draws used"]:
        """The normalised log-density of each datum in use, on the host.

        With correlated Gaussian noise or statics it is that given all the other data, which is
        what leaving one out needs. Under another norm that has no closed form, and it is given the
        earlier data. `values` holds the draws of its other `unknowns`, and of its `shifts`.
        """
        whitener, scale = np.asarray(self.whitener, float), scale[..., None]
        compared, values = self._in_use(predicted, axis=-1), values or {}
        residual = self.target - (np.log(compared, dtype=float) if self.log else compared)
        if self.sampled_statics:
            residual = residual - self.sampled_statics.by_datum(values[self.shifts])
        if self.statics or (whitener.ndim > 1 and self.norm == 2):
            # For the precision Q, datum i has variance 1/Qᵢᵢ, and misses by (Q r)ᵢ/Qᵢᵢ.
            precision: Any = (whitener**2).sum(axis=0) if whitener.ndim > 1 else whitener**2
            if self.statics:
                shifts, explained = _left_to_statics(
                    self.statics, whitener, residual, scale, values
                )
                residual, precision = residual - shifts, precision - explained
            inverse_std = np.sqrt(precision)
            whitened = _times(_times(residual, whitener.T), whitener) / inverse_std
        else:
            inverse_std = np.diag(whitener) if whitener.ndim > 1 else whitener
            whitened = _times(residual, whitener.T)
        density = np.log(inverse_std / scale) - self.distribution.log_area
        density = density - self.distribution.penalty(whitened / scale)
        return density if self.log_slopes is None else density + self.log_slopes

    def _scale(self, values: Values) -> Any:
        return values[self.scale] if self.scale else 1.0

    def _with_statics(self, decorrelated: Array, values: Values) -> tuple[Scalar, Any]:
        """The squared length of the whitened residual, and `log_volume`."""
        assert self.statics is not None
        scale = self._scale(values)
        squares, own = self.statics.squares_and_log_volume(decorrelated / scale, scale, values)
        return squares, own + self.size * jnp.log(scale) if self.unknowns else 0.0

    def _decorrelated_residual(self, predicted: Array, values: Values) -> Array:
        return self._decorrelate(self.target - self._compared_in_use(predicted, values))

    def _compared_in_use(self, predicted: Array, values: Values) -> Array:
        found = jnp.log(self._in_use(predicted)) if self.log else self._in_use(predicted)
        if self.sampled_statics:
            return found + self.sampled_statics.by_datum(jnp.asarray(values[self.shifts]))
        return found

    def _in_use(self, data: Any, axis: int = 0) -> Any:
        if self.used is None:
            return data
        return data[..., self.used] if axis else data[self.used]

    def _decorrelate(self, data: Array) -> Array:
        if self.whitener.ndim == 1:
            return data * self.whitener.reshape(-1, *[1] * (data.ndim - 1))
        if data.ndim == 1:
            return matvec(self.whitener, data)
        return jnp.tensordot(self.whitener, data, 1, precision="highest")


def _left_to_statics(
    statics: Statics,
    whitener: np.ndarray,
    residual: Float[np.ndarray, "*draws used"],
    scale: Float[np.ndarray, "*draws 1"],
    sizes: Mapping[str, Float[np.ndarray, "*draws"]],
) -> tuple[Float[np.ndarray, "*draws used"], Float[np.ndarray, "*draws used"]]:
    """Each datum's mean shift, and what the statics take off its precision at a scale of 1."""
    rows = _times(residual, whitener.T).reshape(-1, len(whitener))
    scales = np.broadcast_to(scale, (*residual.shape[:-1], 1)).ravel()
    effects = whitener.T @ statics.loads if whitener.ndim > 1 else None
    shifts, explained = np.empty_like(rows), np.empty_like(rows)
    for given in statics.posteriors(rows, scales, {n: s.ravel() for n, s in sizes.items()}):
        if effects is None:
            pairs = given.covariance[statics.members[:, None], statics.members]
            taken = whitener**4 * pairs.sum(axis=(0, 1))
        else:
            taken = np.sum(effects @ given.covariance * effects, axis=1)
        shifts[given.draws] = statics.by_datum(given.means)
        explained[given.draws] = taken / scales[given.draws, None] ** 2
    return shifts.reshape(residual.shape), explained.reshape(residual.shape)


def _times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`matrix` may be given by its diagonal."""
    return rows * matrix if matrix.ndim == 1 else rows @ matrix


def _degrees_of_freedom(noise: Noise) -> float | None:
    if noise.degrees_of_freedom is None:
        return None
    freedom = number("degrees_of_freedom", noise.degrees_of_freedom, above=0, most=_MOST_FREEDOM)
    if noise.norm != 2:
        raise InputError("give either degrees_of_freedom or norm, but not both.")
    if noise.covariance is not None or noise.modelling_covariance is not None:
        raise InputError(
            "degrees_of_freedom discounts data one by one, so their noise must be independent. "
            "Give std, and no covariance, modelling_covariance or modelling_error."
        )
    return freedom


def _logarithms(observed: Float[np.ndarray, " data"], used: np.ndarray) -> np.ndarray:
    for row in used[observed[used] <= 0]:
        cause = f"the value is {observed[row]:g}, but log = true needs one above 0."
        raise RowError(int(row), f"{cause} Mend or remove this datum.")
    return np.log(observed[used])
