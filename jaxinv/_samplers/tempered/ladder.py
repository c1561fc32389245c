"""The ladder of parallel tempering: swaps between its rungs, and the tuning of their spacing.

Swaps alternate between even and odd pairs, so that a model keeps its direction along the ladder
until a swap fails (Syed et al. 2022).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, ScalarLike

from jaxinv._problem import Model
from jaxinv._samplers.lanes import gathered
from jaxinv._samplers.metropolis.move import accepts

LEAST_SWAP_RATE = 0.2
"""A ladder too short to reach the prior at this rate stops at a lower temperature instead."""

_WIDEST_GAP = 25.0  # a factor of 7e10 in temperature: the prior, for any practical likelihood
_HOTTEST = 60.0  # keeps the temperature finite in float32
_UNSEEN, _RISING, _FALLING = 0, 1, 2
_HALF_SWAP_GAP = 1.4  # over √data: the gap at which about half of the swaps succeed
_EXTRA_DATA = 10  # keeps that gap finite for a handful of data
_NARROWED_BY = 0.8  # share of warm-up
_RATE_SMOOTHING = 0.2  # the weight of the latest round in the top pair's swap rate


class Ladder(NamedTuple):
    gaps: Float[Array, " pairs"]
    """The gaps between the logarithms of neighbouring temperatures, from the cold end."""
    top_rate: Float[Array, ""]
    """The hottest pair's recent swap rate."""
    heading: Int[Array, "rungs chains"]
    """Which end of the ladder each model touched last."""
    tried: Int[Array, " pairs"]
    """Swaps tried after warm-up, summed over chains as are `swapped` and `round_trips`."""
    swapped: Int[Array, " pairs"]
    round_trips: Int[Array, ""]

    @staticmethod
    def of_gaps(gaps: Float[Array, " pairs"], chains: int) -> "Ladder":
        none = jnp.zeros(len(gaps), int)
        heading = jnp.full((len(gaps) + 1, chains), _UNSEEN, int)
        return Ladder(gaps, jnp.zeros(()), heading, none, none, jnp.zeros((), int))

    @property
    def betas(self) -> Float[Array, " rungs"]:
        """The power of the likelihood on each rung: 1 / temperature."""
        return jnp.exp(-jnp.minimum(jnp.pad(jnp.cumsum(self.gaps), (1, 0)), _HOTTEST))


class Swap(NamedTuple):
    """What one pass of swaps did."""

    tried: Bool[Array, " pairs"]
    accepted: Bool[Array, "pairs chains"]
    rate: Float[Array, " pairs"]
    """The mean probability of a swap, for every pair, tried or not."""


def narrowest_gap(data: int, warmed: ScalarLike) -> ScalarLike:
    """The least gap once this share of warm-up is over.

    Chains that are stuck at different misfits swap badly, and tuning alone would then cool the
    very rungs that could free them. So the bound starts wide. It ends at a gap that swaps half
    the time even if every one of the data constrains the model.
    """
    return (_HALF_SWAP_GAP / math.sqrt(data + _EXTRA_DATA)) ** jnp.minimum(warmed / _NARROWED_BY, 1)


def decide_swaps(
    key: PRNGKeyArray, parity: Int[Array, ""], betas: Float[Array, " rungs"], models: Model
) -> Swap:
    level = gathered(models.log_likelihood)
    log_ratio = (betas[:-1] - betas[1:])[:, None] * (level[1:] - level[:-1])
    tried = jnp.arange(len(log_ratio)) % 2 == parity
    accepted = jax.vmap(jax.vmap(accepts))(jax.random.split(key, log_ratio.shape), log_ratio)
    return Swap(tried, accepted & tried[:, None], jnp.exp(jnp.minimum(log_ratio, 0)).mean(axis=1))


def exchanged(swap: Swap, leaf: Array) -> Array:
    """An array of shape (rungs, chains, …) after the swaps.

    Shifts, unlike a gather, send only the rungs at its edges from one device to the next.
    """
    accepted = swap.accepted.reshape(swap.accepted.shape + (1,) * (leaf.ndim - 2))
    none = jnp.zeros_like(accepted[:1])
    from_above, from_below = jnp.concatenate([accepted, none]), jnp.concatenate([none, accepted])
    lower = jnp.where(from_below, jnp.roll(leaf, 1, axis=0), leaf)
    return jnp.where(from_above, jnp.roll(leaf, -1, axis=0), lower)


def counted(ladder: Ladder, swap: Swap, counting: Bool[Array, ""]) -> Ladder:
    """Follow each model from the cold end to the hot end and back."""
    heading = exchanged(swap, ladder.heading)
    returned = (heading[0] == _FALLING).sum()
    top = jnp.where(heading[-1] == _RISING, _FALLING, heading[-1])
    return ladder._replace(
        heading=heading.at[0].set(_RISING).at[-1].set(top),
        tried=ladder.tried + (counting & swap.tried) * heading.shape[1],
        swapped=ladder.swapped + counting * swap.accepted.sum(axis=1),
        round_trips=ladder.round_trips + counting * returned,
    )


def tuned(ladder: Ladder, swap: Swap, gain: ScalarLike, narrowest: ScalarLike) -> Ladder:
    """Move the gaps towards equal swap rates, with the top rung as hot as it can usefully be.

    The top gap widens until its rate falls to LEAST_SWAP_RATE, or until its rung samples the
    prior. Every other gap follows the top one's rate.
    """
    top_rate = ladder.top_rate + _RATE_SMOOTHING * (swap.rate[-1] - ladder.top_rate)
    target = jnp.full_like(ladder.gaps, jnp.maximum(top_rate, LEAST_SWAP_RATE))
    gaps = ladder.gaps * jnp.exp(gain * (swap.rate - target.at[-1].set(LEAST_SWAP_RATE)))
    gaps = jnp.clip(gaps, narrowest, _WIDEST_GAP)
    return ladder._replace(gaps=gaps, top_rate=top_rate)
