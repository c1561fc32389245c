"""Draws and chains of a sequential prior, for its tests."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxinv._core.grid import Axis, Grid


def grid_of(*shape):
    names = {1: "x", 2: "zx", 3: "zyx"}[len(shape)]
    return Grid(**{name: Axis(0, 1, count) for name, count in zip(names, shape, strict=True)})


@eqx.filter_jit
def _draws(prior, keys, given):
    states = jax.vmap(prior.draw)(keys)
    return states, jax.vmap(prior.value, (0, None))(states, given)


def draws(prior, count, given=None):
    """States and values."""
    given = given and {name: jnp.asarray(value, float) for name, value in given.items()}
    states, values = _draws(prior, jax.random.split(jax.random.key(0), count), given)
    return states, np.asarray(values, float)


@eqx.filter_jit
def _walk(prior, states, step, moves):
    def move(index, states):
        keys = jax.random.split(jax.random.key(index + 1), len(states.field) + 1)
        return jax.vmap(prior.perturb_together, (None, 0, 0, None))(keys[0], keys[1:], states, step)

    states = jax.lax.fori_loop(0, moves, move, states)
    return states, jax.vmap(prior.value)(states)


def walk(prior, states, step, moves):
    states, values = _walk(prior, states, jnp.asarray(step, float), jnp.asarray(moves))
    return states, np.asarray(values, float)


def copies(state, count):
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), state)
