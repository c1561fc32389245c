"""What continuous priors share that are a scalar, or independent from cell to cell."""

import abc
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxinv._core.component import Values
from jaxinv._core.errors import InputError
from jaxinv._geostat.covariance import Parameter
from jaxinv._priors.parameters import parameter
from jaxinv._priors.white_noise import WhiteNoisePrior

MAX_SCORE = 4.0
"""The normal score given to a value that lies on a bound, where the true one is infinite."""


class Uncorrelated(WhiteNoisePrior):
    """`transform` is a quantile function, value by value, so it can serve as a histogram too."""

    @abc.abstractmethod
    def score(self, value: Array, given: Values | None = None) -> Array:
        """The inverse of `transform`."""

    @property
    @abc.abstractmethod
    def support(self) -> tuple[float, float]:
        """Bounds on the values, whatever the hyperparameters."""

    @property
    def has_density(self) -> bool:
        return True

    def finite_score(self, value: Array, given: Values | None = None) -> Array:
        """`score`, kept moderate for a value on a bound."""
        score, (low, high) = self.score(value, given), self.support
        return jnp.where(value <= low, -MAX_SCORE, jnp.where(value >= high, MAX_SCORE, score))

    def state_near(
        self, key: PRNGKeyArray, value: Float[np.ndarray, "*shape"], given: Values
    ) -> Float[Array, "*shape"]:
        target = jnp.asarray(value, float)
        if not jnp.isfinite(self.log_density(target, given)):
            raise InputError("the starting value is outside the prior's bounds. Move it inside.")
        return self.finite_score(target, given)


def bounds(low: Any, high: Any, log: bool) -> tuple[Parameter | None, Parameter | None]:
    """Checked bounds. None and an infinite one are no bound."""
    floor = 0 if log else -math.inf
    low = None if low is None or _is(low, -math.inf) else parameter("low", low, above=floor)
    high = None if high is None or _is(high, math.inf) else parameter("high", high, above=floor)
    if isinstance(low, float) and isinstance(high, float) and low >= high:
        raise InputError(f"low = {low:g} must be below high = {high:g}.")
    return low, high


def _is(given: Any, value: float) -> bool:
    return isinstance(given, float) and given == value
