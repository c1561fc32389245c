"""A user's own module, with priors and forward models written against the released bases."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

import jaxinv


class Ends(NamedTuple):
    top: jax.Array
    bottom: jax.Array


class Ramp(jaxinv.Prior):
    """Values that change evenly with depth, between two Gaussian ends."""

    span: float  # a name that a base class must leave free for its subclasses
    shape: tuple[int, ...]

    def draw(self, key):
        return Ends(*jax.random.normal(key, (2,)))

    def perturb(self, key, state, step):
        keep, renew = jnp.cos(jnp.pi / 2 * step), jnp.sin(jnp.pi / 2 * step)
        return jax.tree.map(lambda old, new: keep * old + renew * new, state, self.draw(key))

    def value(self, state, given=None):
        column = jnp.linspace(state.top, state.bottom, self.shape[0])
        return jnp.broadcast_to(self.span * column[:, None], self.shape)


class Length(jaxinv.WhiteNoisePrior):
    """A scalar from 6 to 7. Its `span` decides the padding of a field whose range it is."""

    shape: tuple[int, ...] = ()

    @property
    def span(self):
        return 6.0, 7.0

    def transform(self, noise, given=None):
        return 6 + jax.nn.sigmoid(noise)


class RowMeans(jaxinv.Forward):
    sources: tuple[tuple[float, float], ...]
    size: int

    def __call__(self, values):
        return (values["m"] + values["trend"]).mean(axis=1)[: self.size]


def shifted_corners(m, shift):
    return m[0, ::5] + shift


def folded_corners(m):
    """The same for a field and its negative, which makes two modes."""
    return jnp.stack([m[0, 0], m[-1, -1]]) ** 2
