"""From a Gaussian field of mean 0 to the user's values: a mean, a logarithm or a histogram."""

import inspect
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxinv._core.arguments import HistogramLike, MeanLike
from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, at, choice, flag, refuse_unknown
from jaxinv._core.grid import Grid
from jaxinv._geostat.normal_score import QuantileCurve
from jaxinv._geostat.samples import flat_sample
from jaxinv._priors.parameters import Mean, field_shape
from jaxinv._priors.uncorrelated.base import Uncorrelated
from jaxinv._priors.uncorrelated.gaussian import Gaussian
from jaxinv._priors.uncorrelated.uniform import Uniform

_DISTRIBUTIONS: dict[str, type[Uncorrelated]] = {"gaussian": Gaussian, "uniform": Uniform}


class Histogram(eqx.Module):
    """The distribution of a sample, or that of a table such as `{ type = "uniform", … }`."""

    source: QuantileCurve | Uncorrelated
    support: tuple[float, float]

    def __init__(self, given: Any) -> None:
        if isinstance(given, Mapping):
            self.source = named = _named(given)
            self.support = named.support
            return
        sample = flat_sample(given)
        self.source = QuantileCurve.of_sample(sample)
        self.support = (float(sample.min()), float(sample.max()))

    @property
    def needs(self) -> tuple[str, ...]:
        return self.source.needs if isinstance(self.source, Uncorrelated) else ()

    def value(self, score: Array, given: Values | None = None) -> Array:
        if isinstance(self.source, Uncorrelated):
            return self.source.transform(score, given)
        return jnp.where(jnp.isnan(score), jnp.nan, self.source(score))

    def score(self, value: Array, given: Values | None = None) -> Array:
        if isinstance(self.source, Uncorrelated):
            return self.source.finite_score(value, given)
        return self.source.score(value)


class Marginal(eqx.Module):
    """The value is mean + residual, mean × exp(residual), or a quantile of the histogram."""

    shape: tuple[int, ...]
    source: Mean | Histogram
    log: bool

    def __init__(
        self,
        grid: Grid,
        *,
        mean: MeanLike | None = None,
        log: bool = False,
        histogram: HistogramLike | None = None,
    ) -> None:
        self.shape, self.log = field_shape(grid), flag("log", log)
        if histogram is not None:
            if mean is not None or self.log:
                raise InputError("histogram sets the whole distribution. Remove mean and log.")
            self.source = Histogram(histogram)
            return
        self.source = Mean(grid, (1.0 if self.log else 0.0) if mean is None else mean)
        if self.log:
            self.source.require_positive()

    @property
    def needs(self) -> tuple[str, ...]:
        return self.source.needs

    @property
    def affine(self) -> bool:
        return isinstance(self.source, Mean) and not self.log

    def check(self, values: Float[np.ndarray, " n"]) -> None:
        """Refuse hard data that the field cannot take."""
        if self.log and (values <= 0).any():
            raise InputError(f"hard_data holds {values.min():g}, but log = true needs above 0.")
        if isinstance(self.source, Histogram):
            low, high = self.source.support
            outside = values[(values < low) | (values > high)]
            if len(outside):
                raise InputError(
                    f"hard_data holds {outside[0]:g}, but the histogram spans only {low:g} to "
                    f"{high:g}. Widen it."
                )

    def known_residual(
        self, values: Float[np.ndarray, " n"], cells: Int[np.ndarray, " n"]
    ) -> Float[np.ndarray, " n"] | None:
        """`residual` on the host; None with a histogram or an unknown mean."""
        if isinstance(self.source, Histogram) or self.needs:
            return None
        mean = np.broadcast_to(self.source.total(None), self.shape).ravel()[cells]
        return np.log(values / mean) if self.log else values - mean

    def value(
        self,
        residual: Float[Array, "*shape"],
        variance: ArrayLike,
        given: Values | None = None,
        cells: Int[Array, "*#shape"] | None = None,
    ) -> Float[Array, "*shape"]:
        """`variance` is the residual's, before any conditioning. `cells` default to the grid."""
        if isinstance(self.source, Histogram):
            return self.source.value(residual / jnp.sqrt(variance), given)
        mean = self.source(given)
        mean = mean.ravel()[cells] if mean.ndim and cells is not None else mean
        if self.log:
            return jnp.where(mean > 0, mean, jnp.nan) * jnp.exp(residual)
        return mean + residual

    def residual(
        self,
        values: Float[ArrayLike, " n"],
        cells: Int[ArrayLike, " n"],
        variance: ArrayLike,
        given: Values | None = None,
    ) -> Float[Array, " n"]:
        """The inverse of `value`, at these flat cells."""
        values = jnp.asarray(values, float)
        if isinstance(self.source, Histogram):
            return self.source.score(values, given) * jnp.sqrt(variance)
        mean = self.source(given)
        mean = mean.ravel()[cells] if mean.ndim else mean
        return jnp.log(values / mean) if self.log else values - mean


def _named(table: Mapping[str, Any]) -> Uncorrelated:
    with at("histogram"):
        keys = dict(table)
        kind = _DISTRIBUTIONS[choice("type", keys.pop("type", None), _DISTRIBUTIONS)]
        known = dict(inspect.signature(kind.__init__).parameters)
        for key in ("self", "grid", "per_cell", "perturbation", "axes", "count"):
            del known[key]
        refuse_unknown(keys, known)
        for key, parameter in known.items():
            if parameter.default is parameter.empty and key not in keys:
                raise InputError(f"the key '{key}' is missing.")
        return kind(**keys)
