"""Maps between a standard normal variable, the normal score, and other distributions."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Array, ArrayLike, Float

_SCORE_LIMIT = 20.0  # of a generalised Gaussian's table; beyond it lies a probability of 1e-89
_KNOTS = 4001  # in that table
_SMOOTHING, _SPACINGS = 1.5, (0.02, 0.2)  # a sample's knots are this / √n apart, within these
_LEAST_LOG_TAIL = -50
_ASYMPTOTIC = -60  # the log probability below which Φ⁻¹ starts from its asymptote
_CANCELLING = -30  # the score below which the two large terms of its slope would cancel


def normal_scores(sample: Any, weights: Any = None) -> Float[np.ndarray, "*shape"]:
    """The score of each value, from the positions (i − 0.5)/n. Ties share their mean position.

    `weights` are above 0, and a position is then the middle of the value's share of them.
    """
    from scipy import special

    sample = np.asarray(sample, np.float64)
    ordered = np.sort(sample, axis=None)
    below, upto = (np.searchsorted(ordered, sample, side) for side in ("left", "right"))  # type: ignore[call-overload]
    if weights is None:
        return special.ndtri((below + upto) / (2 * sample.size))
    total = np.append(0, np.cumsum(np.ravel(weights)[np.argsort(sample, axis=None)]))
    return special.ndtri((total[below] + total[upto]) / (2 * total[-1]))


class QuantileCurve(eqx.Module):
    """Value against normal score: a quadratic B-spline, so monotone and with a continuous slope.

    The control points are evenly spaced, about 0, so a look-up needs no search. It is level
    beyond the first and the last.
    """

    control: Float[np.ndarray, " knots"]
    spacing: float

    @staticmethod
    def of_sample(sample: Float[np.ndarray, " n"]) -> "QuantileCurve":
        """Smoothed over about the sampling error of a quantile, which would roughen gradients."""
        from scipy import special

        scores = special.ndtri((np.arange(len(sample)) + 0.5) / len(sample))
        spacing = float(np.clip(_SMOOTHING / math.sqrt(len(sample)), *_SPACINGS))
        half = math.ceil(scores[-1] / spacing)
        knots = spacing * np.arange(-half, half + 1)
        return QuantileCurve(np.interp(knots, scores, np.sort(sample)), spacing)

    @staticmethod
    def of_generalised_gaussian(norm: float) -> "QuantileCurve":
        """The curve of the density exp(−|x|^p / p), under which |x|^p / p is Gamma(1/p)."""
        from scipy import special

        knots, spacing = np.linspace(-_SCORE_LIMIT, _SCORE_LIMIT, _KNOTS, retstep=True)
        power = special.gammainccinv(1 / norm, 2 * special.ndtr(-np.abs(knots)))
        return QuantileCurve(np.sign(knots) * (norm * power) ** (1 / norm), float(spacing))

    def __call__(self, score: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        control, half = jnp.asarray(self.control), len(self.control) // 2
        position = jnp.clip(score / self.spacing, -half - 1, half + 1)
        nearest = jnp.round(position)
        index, offset = nearest.astype(int) + half, position - nearest
        before, here, after = (control[jnp.clip(index + k, 0, 2 * half)] for k in (-1, 0, 1))
        rise, fall = (after - here) * (0.5 + offset) ** 2, (here - before) * (0.5 - offset) ** 2
        return here + (rise - fall) / 2

    def score(self, value: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        """The inverse of the control polygon; the middle of a stretch where that is level."""
        control, half = jnp.asarray(self.control), len(self.control) // 2
        knots = self.spacing * jnp.arange(-half, half + 1)

        def last(value: Array, control: Array) -> Array:
            upper = jnp.clip(jnp.searchsorted(control, value, side="right"), 1, 2 * half)
            gap = control[upper] - control[upper - 1]
            short = (control[upper] - value) / jnp.where(gap > 0, gap, 1)
            return knots[upper] - self.spacing * jnp.clip(short, 0, 1)

        value = jnp.asarray(value)
        return (last(value, control) - last(-value, -control[::-1])) / 2


def truncated(score: Array, low: ArrayLike | None, high: ArrayLike | None) -> Array:
    """The same quantile of a standard normal that is truncated to [low, high].

    It works with the logarithm of the nearer tail, so the bounds may lie far out.
    """

    def tail(score: Array, near: Any, far: Any) -> Array:
        # Φ(near)(1 − u) + Φ(far) u, with u = Φ(score)
        inner = log_ndtr(score) + (0 if far is None else log_ndtr(far))
        return inner if near is None else jnp.logaddexp(log_ndtr(near) + log_ndtr(-score), inner)

    lower, upper = tail(score, low, high), tail(-score, _negated(high), _negated(low))
    return jnp.where(lower < upper, 1, -1) * _ndtri_exp(jnp.where(lower < upper, lower, upper))


def untruncated(value: Array, low: ArrayLike | None, high: ArrayLike | None) -> Array:
    """The inverse of `truncated`."""
    lower, upper = log_mass(low, value), log_mass(value, high)
    tail = jnp.minimum(lower, upper) - log_mass(low, high)
    return jnp.where(lower < upper, 1, -1) * _ndtri_exp(jnp.maximum(tail, _LEAST_LOG_TAIL))


def log_mass(low: Any, high: Any) -> Array:
    """log(Φ(high) − Φ(low)), where None is no bound."""
    if low is None:
        return jnp.zeros(()) if high is None else log_ndtr(high)
    if high is None:
        return log_ndtr(-low)
    flip = low + high > 0
    small, large = log_ndtr(jnp.where(flip, -high, low)), log_ndtr(jnp.where(flip, -low, high))
    return large + jnp.log(-jnp.expm1(jnp.minimum(small - large, 0)))


def _negated(bound: Any) -> Any:
    return None if bound is None else -bound


def _ndtri_exp(log_probability: Array) -> Array:
    """Φ⁻¹(exp(·)) in the lower tail. One Newton step mends the asymptote and gives the slope."""
    fixed = jax.lax.stop_gradient(log_probability)
    far = jnp.maximum(-2 * fixed, -2 * _ASYMPTOTIC)
    asymptote = -jnp.sqrt(far - jnp.log(2 * jnp.pi * far))
    guess = jnp.where(fixed > _ASYMPTOTIC, ndtri(jnp.exp(fixed)), asymptote)
    reached = log_ndtr(guess)
    inverse_slope = jnp.where(
        guess > _CANCELLING,
        jnp.exp(reached + guess**2 / 2) * math.sqrt(2 * math.pi),
        -1 / (guess + 1 / guess),
    )
    return guess - (reached - log_probability) * inverse_slope
