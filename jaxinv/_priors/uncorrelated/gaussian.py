"""A Gaussian scalar or uncorrelated field, and its generalised, truncated and log-normal forms."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxinv._core.arguments import AxisNames, Keys, MeanLike, Numbers
from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, flag, number
from jaxinv._core.grid import Grid
from jaxinv._geostat.covariance import Parameter
from jaxinv._geostat.normal_score import QuantileCurve, log_mass, truncated, untruncated
from jaxinv._priors.parameters import (
    Mean,
    cells_if_any,
    field_or_parameter,
    names_in,
    resolve,
    scalar_or_cells,
)
from jaxinv._priors.perturbation import Perturbation
from jaxinv._priors.uncorrelated.base import Uncorrelated, bounds

_OUTSIDE_SPAN = 0.002  # the share of the prior that `span` leaves out


class Gaussian(Uncorrelated):
    """The unknown has the density exp(−|(x − mean)/std|^p / p), between `low` and `high`.

    `mean`, `std`, `low` and `high` may each be the name of a scalar prior.

    Args:
        grid: The grid of the problem, which only `per_cell` and `axes` need.
        mean: The mean before truncation. With `log`, it is the geometric mean.
        std: The scale before truncation, which is the standard deviation if `norm` is 2. With
            `log`, it is that of ln x.
        norm: The power p. 1 is Laplace, 2 Gaussian, and a large one nearly uniform on mean ± std.
        low: The distribution is truncated below this, so no probability piles up at the bound.
        high: It is truncated above this.
        log: Whether ln x has this distribution. `mean`, `low` and `high` stay in the units of x.
        per_cell: Whether it is a field, with an independent value in every cell.
        perturbation: How blind samplers move it, such as `{"type": "box", "step": 0.1}`. Its keys
            are `type`, `step`, `widths`, `adapt`, `min_step`, `max_step` and `frequency`. By
            default warm-up tunes the step.
        axes: Some of the grid's axes, such as `["x"]`. It is then a field on those alone, with an
            independent value in every cell.
        count: The length of a vector of independent values, which lies on no grid.

    Example:
        >>> delay = jaxinv.Gaussian(mean=0.5, std=1, low=0)
        >>> jaxinv.Gaussian(mean=0, std=1, count=12).shape
        (12,)
    """

    file_keys: ClassVar[Mapping[str, str]] = {"mean": "field", "std": "field"}

    shape: tuple[int, ...]
    perturbation: Perturbation
    mean: Mean
    std: Parameter | Float[np.ndarray, "*shape"]
    norm: float
    low: Parameter | None
    high: Parameter | None
    log: bool
    curve: QuantileCurve | None

    def __init__(
        self,
        grid: Grid | None = None,
        *,
        mean: MeanLike,
        std: Numbers | str,
        norm: float = 2.0,
        low: float | str | None = None,
        high: float | str | None = None,
        log: bool = False,
        per_cell: bool = False,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
        count: int | None = None,
    ) -> None:
        grid = cells_if_any(grid, per_cell, axes, count)
        self.shape, self.perturbation = scalar_or_cells(grid, perturbation, is_vector=bool(count))
        self.mean = Mean(grid, mean)
        self.std = field_or_parameter("std", std, self.shape)
        if not isinstance(self.std, str):
            number("std", np.min(self.std), above=0)
        self.norm = number("norm", norm, least=0.2, most=100)
        self.log = flag("log", log)
        if self.log:
            self.mean.require_positive()
        self.low, self.high = bounds(None if self.log and low == 0 else low, high, self.log)
        self.curve = None if self.norm == 2 else QuantileCurve.of_generalised_gaussian(self.norm)
        if self.curve is not None and self.span is not None and self.span[0] >= self.span[1]:
            raise InputError("low and high leave no probability. Move them towards the mean.")

    @property
    def needs(self) -> tuple[str, ...]:
        return names_in(*self.mean.needs, self.std, self.low, self.high)

    @property
    def affine(self) -> bool:
        return self.norm == 2 and not (self.log or self._bounded)

    @property
    def support(self) -> tuple[float, float]:
        low = self.low if isinstance(self.low, float) else 0.0 if self.log else -math.inf
        return low, self.high if isinstance(self.high, float) else math.inf

    @property
    def span(self) -> tuple[float, float] | None:
        from scipy import special

        if self.needs or self.shape:
            return None
        mean, std = float(self.mean.level), float(self.std)
        with np.errstate(divide="ignore", over="ignore"):
            support = np.array(self.support)
            ends = (np.log(support / mean) if self.log else support - mean) / std
            # The tail beyond x holds Q(1/p, |x|^p / p) / 2.
            p, nearest = self.norm, abs(np.clip(0, *ends))
            tail = special.gammaincc(1 / p, nearest**p / p)
            if tail < 1e-80:
                bound = float(np.clip(mean, *self.support))
                return bound, bound
            reach = (p * special.gammainccinv(1 / p, _OUTSIDE_SPAN * tail)) ** (1 / p)
            ends = std * np.clip([-reach, reach], *ends)
            low, high = mean * np.exp(ends) if self.log else mean + ends
        return float(low), float(high)

    def cell_variance(self) -> Float[np.ndarray, "*shape"]:
        return np.broadcast_to(np.square(self.std), self.shape)

    def transform(
        self, noise: Float[Array, "*shape"], given: Values | None = None
    ) -> Float[Array, "*shape"]:
        mean, std = self.mean(given), resolve(self.std, given)
        score = truncated(noise, *self._score_bounds(given)) if self._bounded else noise
        deviation = std * (score if self.curve is None else self.curve(score))
        value = mean * jnp.exp(deviation) if self.log else mean + deviation
        if self._bounded:  # against rounding only
            value = jnp.clip(value, resolve(self.low, given), resolve(self.high, given))
        return jnp.where(self._valid(given), value, jnp.nan) if self.needs else value

    def score(self, value: Array, given: Values | None = None) -> Array:
        score = self._untruncated_score(value, given)
        return untruncated(score, *self._score_bounds(given)) if self._bounded else score

    def log_density(self, value: Float[Array, "*shape"], given: Values | None = None) -> Scalar:
        density = -(jnp.abs(self._standardised(value, given)) ** self.norm) / self.norm
        density -= jnp.log(resolve(self.std, given)) + log_mass(*self._score_bounds(given))
        if self.log:
            density -= jnp.log(value)
        inside = self._valid(given) & ~jnp.isnan(density)
        if self.low is not None:
            inside &= value >= resolve(self.low, given)
        if self.high is not None:
            inside &= value <= resolve(self.high, given)
        return jnp.where(inside, density, -jnp.inf).sum()

    @property
    def _bounded(self) -> bool:
        return self.low is not None or self.high is not None

    def _valid(self, given: Values | None) -> Array:
        valid = jnp.asarray(resolve(self.std, given)) > 0
        if self.low is not None and self.high is not None:
            valid &= resolve(self.low, given) < resolve(self.high, given)
        return valid & (self.mean(given) > 0) if self.log else valid

    def _standardised(self, value: Any, given: Values | None) -> Array:
        mean = self.mean(given)
        return (jnp.log(value / mean) if self.log else value - mean) / resolve(self.std, given)

    def _untruncated_score(self, value: Any, given: Values | None) -> Array:
        standard = self._standardised(value, given)
        return standard if self.curve is None else self.curve.score(standard)

    def _score_bounds(self, given: Values | None) -> list[Array | None]:
        ends = (resolve(self.low, given), resolve(self.high, given))
        return [None if end is None else self._untruncated_score(end, given) for end in ends]
