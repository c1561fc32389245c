"""A scalar or uncorrelated field that takes one of a few values."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jaxinv._core.arguments import AxisNames, FaciesValues, Keys, Numbers
from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, array
from jaxinv._core.grid import Grid
from jaxinv._geostat.normal_score import truncated
from jaxinv._jax.random import normal
from jaxinv._priors.parameters import cells_if_any, numbered, scalar_or_cells
from jaxinv._priors.perturbation import Perturbation
from jaxinv._priors.white_noise import WhiteNoisePrior

_BEYOND = 10.0  # a normal score that is never drawn; finite, unlike the true outer thresholds
_SUM_TOLERANCE = 1.001e-3  # so 0.333 will do for a third


class Categorical(WhiteNoisePrior):
    """The unknown is one of a few alternatives.

    Args:
        grid: The grid of the problem, which only `per_cell` and `axes` need.
        values: The alternatives, as numbers or the names of scalars or fields. The default is 0, 1,
            2 and so on.
        proportions: The probability of each. By default all are equal.
        per_cell: Whether it is a field, with an independent value in every cell.
        perturbation: How blind samplers move it, such as `{"type": "box", "step": 0.1}`. Its keys
            are `type`, `step`, `widths`, `adapt`, `min_step`, `max_step` and `frequency`. By
            default warm-up tunes the step.
        axes: Some of the grid's axes, such as `["x"]`. It is then a field on those alone, with an
            independent value in every cell.
        count: The length of a vector of independent values, which lies on no grid.

    Example:
        >>> dip = jaxinv.Categorical(values=[80, 90, 100], proportions=[0.2, 0.5, 0.3])
    """

    shape: tuple[int, ...]
    perturbation: Perturbation
    values: tuple[float, ...]
    proportions: tuple[float, ...]

    def __init__(
        self,
        grid: Grid | None = None,
        *,
        values: FaciesValues | None = None,
        proportions: Numbers | None = None,
        per_cell: bool = False,
        perturbation: Keys | None = None,
        axes: AxisNames | None = None,
        count: int | None = None,
    ) -> None:
        grid = cells_if_any(grid, per_cell, axes, count)
        self.shape, self.perturbation = scalar_or_cells(grid, perturbation, is_vector=bool(count))
        self.values, self.proportions = facies(values, proportions)

    @property
    def categories(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(self.values))

    @property
    def span(self) -> tuple[float, float]:
        return min(self.values), max(self.values)

    @property
    def has_density(self) -> bool:
        return True

    def transform(
        self, noise: Float[Array, "*shape"], given: Values | None = None
    ) -> Float[Array, "*shape"]:
        return by_threshold(noise, self.values, self.proportions)

    def log_density(self, value: Float[Array, "*shape"], given: Values | None = None) -> Scalar:
        """The logarithm of the probability."""
        matches = value[..., None] == jnp.array(self.values)
        return jnp.log(jnp.sum(matches * jnp.array(self.proportions), axis=-1)).sum()

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> Float[Array, "*shape"]:
        index = facies_of("the starting model", value, self.values, self.proportions)
        edges = thresholds(self.proportions)
        low, high = jnp.asarray(edges[index]), jnp.asarray(edges[index + 1])
        return truncated(normal(key, self.shape), low, high)


def facies(
    values: FaciesValues | None, proportions: Numbers | None
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Checked values and proportions. Either may be None: then 0, 1, 2…, or equal shares."""
    if values is None and proportions is None:
        raise InputError("give values, proportions or both, such as proportions = [0.7, 0.3].")
    shares = None if proportions is None else array("proportions", proportions)
    usual = np.arange(np.asarray(proportions).size)
    levels = array("values", usual if values is None else numbered(values))
    if levels.ndim != 1 or len(levels) < 2:
        raise InputError("values and proportions must be lists of two or more numbers.")
    if shares is None:
        shares = np.full(len(levels), 1 / len(levels))
    if shares.shape != levels.shape:
        raise InputError(f"there are {len(levels)} values, so list {len(levels)} proportions.")
    if shares.min() < 0:
        raise InputError(f"proportions must not be negative, but one is {shares.min():g}.")
    if abs(shares.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(f"proportions sum to {shares.sum():.6g}, but must sum to 1.")
    return tuple(levels.tolist()), tuple((shares / shares.sum()).tolist())


def facies_of(
    what: str, found: Any, values: tuple[float, ...], proportions: tuple[float, ...]
) -> Int[np.ndarray, "*shape"]:
    """The position in `values` of each of `found`. Refuses one that cannot occur."""
    found = np.asarray(found)
    matches = np.isclose(found[..., None], values, rtol=1e-6, atol=0) & np.greater(proportions, 0)
    if not matches.any(axis=-1).all():
        possible = [value for value, share in zip(values, proportions, strict=True) if share]
        raise InputError(
            f"{what} holds {found[~matches.any(axis=-1)][0]:g}, but the prior takes only the "
            f"values {possible}."
        )
    return matches.argmax(axis=-1)


def thresholds(proportions: Sequence[float]) -> Float[np.ndarray, " edges"]:
    """The normal scores below, between and above classes of these relative sizes."""
    from scipy import special

    total = np.cumsum([0, *proportions])
    return np.clip(special.ndtri(total / total[-1]), -_BEYOND, _BEYOND)


def by_threshold(
    score: Float[Array, "*shape"], values: Sequence[float | Array], proportions: Sequence[float]
) -> Array:
    """The class that each normal score falls in. `values` may be numbers or fields."""
    result = jnp.broadcast_to(jnp.asarray(values[0], float), score.shape)
    for edge, value in zip(thresholds(proportions)[1:-1].tolist(), values[1:], strict=True):
        result = jnp.where(score >= edge, value, result)
    return result
