"""Exponential tilting: a fitted correction to the guide, linear in the first cells' levels.

The guide is Gaussian and the prior is not, so partway along the path it favours some arrangements
that come to nothing, and neglects some that turn out well. Earlier islands show which: the
*target* is the posterior mean of each level, as they give it. At the end of each stage the tilt θ
reweights the particles by exp(θᵀx) until their mean x is near the target.
"""

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int, Scalar

from jaxinv._jax.matvec import dot

_SHARE, _MOST_CELLS = 0.27, 2048  # the share holds all but the finest lattice of a 2-D path
_RIDGE = 1.0  # so that it follows neither the target's Monte Carlo error nor its gaps
_FRACTIONS = (1.0, 0.5, 0.25, 0.1, 0.03, 0.0)  # of Newton's step, of which the best is taken


def tilted_cells(cells: int) -> int:
    """How many cells at the start of the path it reads."""
    return min(_MOST_CELLS, 1 + int(_SHARE * cells))


def fitted_tilt(
    present: Float[Array, " cells"],
    offsets: Float[Array, "cells particles"],
    log_weights: Float[Array, " particles"],
    remaining: Scalar,
    iterations: Int[Array, ""],
) -> Float[Array, " cells"]:
    """Minimise log Σ w exp(θᵀ(x − target)) + ½ λ |θ|² by conjugate gradients.

    The weights w hold the `present` tilt already, and `offsets` are x − target. λ grows as the
    `remaining` share of the path shrinks, since at the end there is nothing left to correct.
    """
    ridge, fractions = _RIDGE / remaining, jnp.array(_FRACTIONS)

    def descend(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        tilt, logs, direction, before = carry
        weights = jax.nn.softmax(logs)
        slope = dot(offsets, weights) + ridge * tilt
        kept = jnp.maximum(dot(slope, slope - before) / (dot(before, before) + 1e-20), 0)
        direction = kept * direction - slope
        change = dot(direction, offsets)
        curvature = dot(weights, (change - dot(weights, change)) ** 2)
        curvature += ridge * dot(direction, direction) + 1e-20
        steps = -dot(slope, direction) / curvature * fractions[:, None]
        losses = logsumexp(logs + steps * change, axis=1)
        losses += ridge / 2 * ((tilt + steps * direction) ** 2).sum(axis=1)
        step = steps[losses.argmin()]
        return tilt + step * direction, logs + step * change, direction, slope

    first = (present, log_weights - log_weights.max(), 0 * present, 0 * present + 1)
    return jnp.nan_to_num(jax.lax.fori_loop(0, iterations, descend, first)[0])
