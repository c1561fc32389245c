"""Renewing a small box of FFT-MA's noise without an FFT.

The field is the noise convolved with a kernel, so it changes by the kernel convolved with the
change in the box. For the small boxes that good data call for, that sum is several times cheaper.
"""

import math
from functools import partial, reduce
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxinv._jax.random import normal

# Cells of the box that one pass over the grid adds up. With fewer, XLA fuses the slicing of the
# kernel into the sum, which it then cannot vectorise.
_TILE_CELLS = 16
# The largest box, in cells, times grid / torus. Such a box costs about a third of the FFTs; a
# larger limit would slow small boxes, as random numbers are drawn for the whole patch.
_PATCH_CELLS = 100

_slice = partial(jax.lax.dynamic_slice, allow_negative_indices=False)


class Averaged(NamedTuple):
    """FFT-MA's state, where the covariance is known."""

    noise: Float[Array, "*torus"]
    residual: Float[Array, "*shape"]
    """The noise's moving average, on the grid."""


class BoxUpdate(eqx.Module):
    """Handles boxes whose sides are at most `patch`."""

    kernel: Float[np.ndarray, "*wrapped"]
    """Wrapped round far enough that the part which a box needs is one slice."""
    patch: tuple[int, ...]
    tile: tuple[int, ...]

    def __init__(
        self, amplitude: Float[np.ndarray, "*frequencies"], torus: tuple[int, ...], shape: tuple
    ) -> None:
        tile = np.ones(len(torus), int)
        while tile.prod() < _TILE_CELLS and (tile < torus).any():
            tile[np.argmax(torus / tile)] *= 2
        share = min(1, _PATCH_CELLS / math.prod(shape)) ** (
            1 / max(1, sum(size > 1 for size in torus))
        )
        patch = tile * np.ceil(share * np.array(torus) / tile).astype(int)
        self.tile, self.patch = tuple(tile.tolist()), tuple(patch.tolist())
        kernel = np.fft.irfftn(amplitude, torus, range(len(torus)))
        margins = [(side - 1, count + 1) for side, count in zip(self.patch, shape, strict=True)]
        self.kernel = np.pad(kernel, margins, mode="wrap")

    def __call__(
        self,
        key: PRNGKeyArray,
        state: Averaged,
        corner: Int[Array, " ndim"],
        sides: Int[Array, " ndim"],
    ) -> Averaged:
        torus = state.noise.shape
        inside, flat = jnp.ones(self.patch, bool), jnp.zeros(self.patch, int)
        for axis, index in enumerate(jnp.indices(self.patch, sparse=True)):
            inside &= index < sides[axis]
            flat = flat * torus[axis] + (corner[axis] + index) % torus[axis]
        noise = state.noise.ravel()
        fresh = normal(key, self.patch)
        change = jnp.where(inside, fresh - noise[flat], 0)
        noise = noise.at[jnp.where(inside, flat, noise.size)].set(fresh, mode="drop")
        start = -corner % jnp.array(torus)
        residual = state.residual + self._convolved(change, start, sides, state.residual.shape)
        return Averaged(noise.reshape(torus), residual)

    def _convolved(
        self, change: Float[Array, "*patch"], start: Array, sides: Array, shape: tuple[int, ...]
    ) -> Float[Array, "*shape"]:
        """Adds up the box tile by tile, so the cost follows its size with one compiled kernel.

        The sum runs over a flattened window of the kernel, in which every shift is one contiguous
        slice. One window serves a stack of tiles along the first axis.
        """
        tile, last = np.array(self.tile), np.subtract(self.patch, self.tile)
        extent = shape + tile - 1
        extent[0] = shape[0] + self.patch[0]  # with a spare row, which the last shifts run into
        strides = np.cumprod([1, *extent[:0:-1]])[::-1]
        length, reach = int(shape[0] * strides[0]), int(strides @ (tile - 1))
        rows = (shape[0] + self.tile[0], *extent[1:].tolist())
        counts = -(-sides // tile)

        def add_stack(stack: Array, total: Array) -> Array:
            first = jnp.stack(jnp.unravel_index(stack, (1, *counts[1:]))) * tile
            origin = (start + last - first).at[0].set(start[0])
            window = _slice(jnp.asarray(self.kernel), origin, extent.tolist())

            def add_tile(level: Array, total: Array) -> Array:
                weights = _slice(change, [level * tile[0], *first[1:]], self.tile)
                rising = [last[0] - level * tile[0], *[0] * (len(shape) - 1)]
                part = _slice(window, rising, rows).ravel()
                terms = []
                for cell in np.ndindex(self.tile):
                    shift = reach - int(strides @ cell)
                    terms.append(weights[cell] * part[shift : shift + length])
                # Sums that do not wait for each other keep the processor busy.
                return sum(terms[1::2], total) + reduce(jnp.add, terms[::2])

            return jax.lax.fori_loop(0, counts[0], add_tile, total)

        total = jax.lax.fori_loop(0, counts[1:].prod(), add_stack, jnp.zeros(length))
        return total.reshape(shape[0], *extent[1:])[tuple(map(slice, shape))]
