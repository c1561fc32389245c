"""Slowness inside the cells: linear where the model is smooth, and constant beside a contrast.

Constant cells everywhere would make a gradient a staircase, whose first arrivals run along the
faster side of every step. Interpolating everywhere would blur interfaces and thin layers.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

Medium = Float[Array, "parts *padded sources"]
"""The slowness at each cell's centre, infinite in air, and then each `face` less that.

A border of air gives every node a cell on each side. A last axis of length 1 serves all sources.
"""

_CONTRAST = 0.15  # a lone jump of this share of the slowness is kept as a sharp interface
_FLAT = 0.003  # a jump much below this share is not worth sharpening
_STEEPEST = 0.3  # fall from a centre to a face, so that the slowness is positive in every corner
_SHARPEN = 0.25  # of the second difference; it undoes most of the sweeps' smoothing of fast paths


def face(axis: Any, high: Any) -> Any:
    """Which part of the medium is the low (0) or high (1) face along an axis."""
    return 1 + 2 * axis + high


def medium_of(
    slowness: Float[Array, "*grid sources"], air: Bool[np.ndarray, "*grid"] | None
) -> Medium:
    ndim = slowness.ndim - 1
    # Air is marked by 0 here. The border is wide enough for the limiter.
    wide = slowness if air is None else jnp.where(air[..., None], 0, slowness)
    wide = jnp.pad(wide, [(3, 3)] * ndim + [(0, 0)])
    centre = wide[(slice(2, -2),) * ndim]
    rises = [rise for axis in range(ndim) for rise in _rises(wide, axis)]
    parts = [centre, *(jnp.maximum(rise, -_STEEPEST * centre) for rise in rises)]
    return jnp.stack([jnp.where(centre > 0, part, jnp.inf) for part in parts])


def _rises(wide: Float[Array, "*wide sources"], axis: int) -> tuple[Array, Array]:
    """The change of slowness from each centre to its low and its high face."""

    def runs(array: Array, count: int) -> list[Array]:
        """Every `count` neighbours in a row."""
        size = array.shape[axis] - count + 1
        return [jax.lax.slice_in_dim(array, i, i + size, axis=axis) for i in range(count)]

    across = tuple(slice(None) if k == axis else slice(2, -2) for k in range(wide.ndim - 1))
    first, second = runs(wide[across], 2)
    inner = (first > 0) & (second > 0)
    jumps = jnp.where(inner, 2 * (second - first), 0) / jnp.where(inner, first + second, 1)
    # Of each face, with those before and after it.
    before, jump, after = runs(jumps, 3)
    has_before, inner, has_after = runs(inner, 3)
    trend = (before + after) * jnp.where(has_before & has_after, 0.5, 1)
    # The limiters are smooth, so that gradient-based samplers meet no kink in a smooth model.
    contrast = (jump - trend) ** 2 / (_CONTRAST**2 + 4 * jnp.maximum(jump * trend, 0))
    half = runs(first + second, 3)[1] / 4 * jump * jnp.maximum(1 - contrast**2, 0) ** 2
    # Sharpening. `skew` is within ±1, so a face is never slower or faster than both its cells.
    bend = jnp.where(has_before & has_after, _SHARPEN * (after - before), 0)
    skew = 2 * bend * jump / (jump**2 + bend**2 + _FLAT**2)
    low, high = -runs(half * (1 + skew), 2)[0], runs(half * (1 - skew), 2)[1]
    # At the edge of the ground a slope carries on, if the next face agrees that it is one.
    agreement = jnp.maximum(2 * jump * trend, 0) / (jump**2 + trend**2 + (_FLAT / 10) ** 2)
    from_low, from_high = runs(half * agreement, 2)
    has_low, has_high = runs(inner, 2)
    return jnp.where(has_low, low, -from_high), jnp.where(has_high, high, from_low)
