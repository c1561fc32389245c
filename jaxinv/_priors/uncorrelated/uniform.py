"""A uniform or log-uniform scalar or uncorrelated field."""

import math
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float, Scalar

from jaxinv._core.arguments import AxisNames, Keys
from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, flag
from jaxinv._core.grid import Grid
from jaxinv._geostat.covariance import Parameter
from jaxinv._priors.parameters import cells_if_any, names_in, resolve, scalar_or_cells
from jaxinv._priors.perturbation import Perturbation
from jaxinv._priors.uncorrelated.base import Uncorrelated, bounds


class Uniform(Uncorrelated):
    """Every value between `low` and `high` is as likely.

    Args:
        grid: The grid of the problem, which only `per_cell` and `axes` need.
        low: The least value, as a number or the name of a scalar prior.
        high: The greatest value, likewise.
        log: Whether the logarithm is uniform, which suits a scale such as a range or a noise level.
        per_cell: Whether it is a field, with an independent value in every cell.
        perturbation: How blind samplers move it, such as `{"type": "box", "step": 0.1}`. Its keys
            are `type`, `step`, `widths`, `adapt`, `min_step`, `max_step` and `frequency`. By
            default warm-up tunes the step.
        axes: Some of the grid's axes, such as `["x"]`. It is then a field on those alone, with an
            independent value in every cell.
        count: The length of a vector of independent values, which lies on no grid.

    Example:
        >>> noise_level = jaxinv.Uniform(low=0.2, high=5, log=True)
    """

    shape: tuple[int, ...]
    perturbation: Perturbation
    low: Parameter
    high: Parameter
    log: bool

    def __init__(
        self,
        grid: Grid | None = None,
        *,
        low: float | str,
        high: float | str,
        log: bool = False,
        per_cell: bool = False,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
        count: int | None = None,
    ) -> None:
        grid = cells_if_any(grid, per_cell, axes, count)
        self.shape, self.perturbation = scalar_or_cells(grid, perturbation, is_vector=bool(count))
        self.log = flag("log", log)
        least, most = bounds(low, high, self.log)
        if least is None or most is None:
            raise InputError("a uniform prior needs a finite low and high.")
        self.low, self.high = least, most

    @property
    def needs(self) -> tuple[str, ...]:
        return names_in(self.low, self.high)

    @property
    def support(self) -> tuple[float, float]:
        low = self.low if isinstance(self.low, float) else -math.inf
        return low, self.high if isinstance(self.high, float) else math.inf

    @property
    def span(self) -> tuple[float, float] | None:
        return None if self.needs else self.support

    def transform(
        self, noise: Float[Array, "*shape"], given: Values | None = None
    ) -> Float[Array, "*shape"]:
        low, high = resolve(self.low, given), resolve(self.high, given)
        # Each half is measured from its own end, where the tail's probability is accurate.
        lower = noise < 0
        inset = ndtr(jnp.where(lower, noise, -noise)) * self._between(low, high)
        end, inset = jnp.where(lower, low, high), jnp.where(lower, inset, -inset)
        value = end * jnp.exp(inset) if self.log else end + inset
        return jnp.where(self._valid(low, high), value, jnp.nan) if self.needs else value

    def score(self, value: Array, given: Values | None = None) -> Array:
        low, high = resolve(self.low, given), resolve(self.high, given)
        return ndtri(self._between(low, value) / self._between(low, high))

    def log_density(self, value: Float[Array, "*shape"], given: Values | None = None) -> Scalar:
        low, high = resolve(self.low, given), resolve(self.high, given)
        density = -jnp.log(self._between(low, high) * (value if self.log else 1))
        inside = self._valid(low, high) & (low <= value) & (value <= high)
        return jnp.where(inside, density, -jnp.inf).sum()

    def _between(self, first: Any, second: Any) -> Any:
        return jnp.log(second / first) if self.log else second - first

    def _valid(self, low: Any, high: Any) -> Any:
        return (low < high) & ((low > 0) | (not self.log))
