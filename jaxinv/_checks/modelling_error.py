"""The error of a cheap forward model, as Gaussian noise (Hansen et al. 2014)."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxinv._checks.own_code import as_it_is_now
from jaxinv._core.errors import InputError, integer, require_memory, warn
from jaxinv._forward.base import Forward
from jaxinv._forward.function import plain_failures
from jaxinv._problem import Data, Problem

_BATCH = 4


def modelling_error(
    problem: Problem, accurate: Forward, cheap: Forward, *, draws: int = 500, seed: int = 0
) -> tuple[Float[np.ndarray, " data"], Float[np.ndarray, "data data"]]:
    """Estimate the mean and covariance of a cheap forward model's error, from prior draws.

    The error is accurate − cheap. Give both results to `Noise`, and sample with `cheap`. Draws that
    are not physical are left out, as samplers leave them out.

    Args:
        problem: The problem whose priors are drawn from.
        accurate: The forward model that is taken as right.
        cheap: The forward model that the run will use.
        draws: How many realisations to compare them on. Use several times the number of data.
        seed: The seed of the random numbers.

    Returns:
        The mean and the covariance, for `modelling_mean` and `modelling_covariance`.

    Example:
        >>> wells = [(1.5, 1.5), (4.5, 2.5)]
        >>> accurate = jaxinv.Convolution(grid, wells, field="porosity", ranges=2)
        >>> cheap = jaxinv.Point(grid, wells, field="porosity")
        >>> mean, covariance = jaxinv.modelling_error(problem, accurate, cheap, draws=50)
        >>> noise = jaxinv.Noise(std=0.01, modelling_mean=mean, modelling_covariance=covariance)
    """
    draws, seed = integer("draws", draws, least=2, most=10**7), integer("seed", seed, least=0)
    both = problem.with_data({"accurate": Data(accurate), "cheap": Data(cheap)})
    both, size = as_it_is_now(both), cheap.size
    if accurate.size != size:
        raise InputError(
            f"the accurate forward model gives {accurate.size} data and the cheap one {size}. "
            "Build both on the same survey."
        )
    require_memory("the modelling error", 24 * size * (size + draws), "Use fewer data or draws.")
    with plain_failures():
        errors = np.asarray(_differences(both, jax.random.key(seed), draws), float)
    errors = errors[np.isfinite(errors).all(axis=1)]
    if len(errors) < 2:
        raise InputError(
            f"only {len(errors)} of {draws} prior draws were physical, too few to estimate the "
            "modelling error. Check the prior's units and spread, or make it log-normal."
        )
    if len(errors) < draws / 2:
        warn(f"the modelling error rests on {len(errors)} physical draws of {draws}. Raise draws.")
    return errors.mean(axis=0), np.atleast_2d(np.cov(errors, rowvar=False))


@eqx.filter_jit
def _differences(both: Problem, key: PRNGKeyArray, draws: int) -> Float[Array, "draws data"]:
    def difference(key: PRNGKeyArray) -> Array:
        predicted = both.predict(both.values(both.draw(key)))
        return predicted["accurate"] - predicted["cheap"]

    # Whole batches, so that the forward models compile once.
    keys = jax.random.split(key, draws + -draws % _BATCH)
    return jax.lax.map(difference, keys, batch_size=_BATCH)[:draws]
