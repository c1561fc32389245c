"""Correlated normal variables, each known only to lie in an interval, as a map from white noise.

No such map has a closed form. This one draws the variables in turn, each from a truncated normal
(the GHK simulator). Alone, that would ignore the intervals still to come, so Gaussian factors
found by expectation propagation (Minka 2001) stand in for them. The intervals hold exactly; the
distribution within them is a close approximation.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxinv._geostat.normal_score import truncated

PerVariable = Float[np.ndarray, " n"]
PerPair = Float[np.ndarray, "n n"]

_NUGGET = 1e-7  # keeps a very smooth field's matrices invertible
_ITERATIONS = 200
_SETTLED = 1e-3  # the change of the means, in standard deviations, at which they stop
_DAMPING = 0.3  # all factors move at once, which would overshoot
_LEAST_PRECISION, _LEAST_VARIANCE = 1e-6, 1e-4


class Intervals(eqx.Module):
    """The variables are `centre` + `lower` × innovations, under the stand-in Gaussian."""

    whitener: PerPair
    lower: PerPair
    centre: PerVariable
    gain: PerVariable
    """`gain`, `shift` and `std` give a variable's conditional, without its own stand-in."""
    shift: PerVariable
    std: PerVariable
    low: PerVariable
    high: PerVariable

    def __init__(self, correlation: PerPair, low: PerVariable, high: PerVariable) -> None:
        correlation = correlation + _NUGGET * np.eye(len(low))
        eigenvalues, vectors = np.linalg.eigh(correlation)
        self.whitener = vectors / np.sqrt(eigenvalues) @ vectors.T
        inverse = self.whitener @ self.whitener
        precision, pull = _stand_ins(inverse, low, high)
        # Factorising the precision from its far corner gives the covariance's lower factor.
        total = inverse + np.diag(precision)
        self.lower = np.linalg.inv(np.linalg.cholesky(total[::-1, ::-1]).T[::-1, ::-1])
        self.centre = np.linalg.solve(total, pull)
        conditional = self.lower.diagonal() ** 2
        variance = 1 / (1 / conditional - precision)
        self.gain, self.shift = variance / conditional, -variance * pull
        self.std, self.low, self.high = np.sqrt(variance), low, high

    def __call__(self, free: Float[Array, " n"]) -> Float[Array, " n"]:
        """Turn a draw that ignores the intervals into one that lies in them."""

        def draw(expected: Array, row: tuple) -> tuple[Array, Array]:
            index, noise, column, gain, shift, std, low, high = row
            mean = gain * expected[index] + shift
            value = mean + std * truncated(noise, (low - mean) / std, (high - mean) / std)
            return expected + column * (value - expected[index]) / column[index], value

        noise = jnp.dot(self.whitener, free, precision="highest")
        rows = (jnp.arange(len(free)), noise, self.lower.T, self.gain, self.shift, self.std)
        return jax.lax.scan(draw, jnp.asarray(self.centre), (*rows, self.low, self.high))[1]


def _stand_ins(
    inverse: PerPair, low: PerVariable, high: PerVariable
) -> tuple[PerVariable, PerVariable]:
    """The precision, and precision × mean, of the Gaussian factor that mimics each interval."""
    precision, pull = np.zeros((2, len(low)))
    for _ in range(_ITERATIONS):
        covariance = np.linalg.inv(inverse + np.diag(precision))
        mean, variance = covariance @ pull, covariance.diagonal()
        others = np.maximum(1 / variance - precision, _LEAST_PRECISION)
        others_pull = mean / variance - pull
        centre, std = others_pull / others, others**-0.5
        offset, shrink = _truncated_moments((low - centre) / std, (high - centre) / std)
        target = centre + std * offset
        if np.max(np.abs(target - mean) / np.sqrt(variance)) < _SETTLED and precision.any():
            break
        precision += _DAMPING * (others / shrink - others - precision)
        pull += _DAMPING * (target * others / shrink - others_pull - pull)
    return precision, pull


def _truncated_moments(low: PerVariable, high: PerVariable) -> tuple[PerVariable, PerVariable]:
    """The mean and variance of a standard normal between these bounds."""
    from scipy import special

    sign = np.where(low + high > 0, -1, 1)
    low, high = np.sort([sign * low, sign * high], axis=0)
    upper = special.log_ndtr(high)
    log_mass = upper + np.log(-np.expm1(special.log_ndtr(low) - upper))
    at_low, at_high = np.exp(-(np.array([low, high]) ** 2) / 2 - log_mass) / math.sqrt(2 * math.pi)
    mean = at_low - at_high
    return sign * mean, np.clip(1 + low * at_low - high * at_high - mean**2, _LEAST_VARIANCE, 1)
