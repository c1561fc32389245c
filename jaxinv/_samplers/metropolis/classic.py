"""Classic Metropolis–Hastings: a Gaussian random walk, judged by prior density × likelihood.

That is the extended Metropolis move on a flat prior, with the density counted as a likelihood.
"""

from collections.abc import Iterable, Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar, ScalarLike

from jaxinv._core.component import Values
from jaxinv._jax.random import normal
from jaxinv._priors.base import Prior
from jaxinv._priors.perturbation import Perturbation
from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Info, Record, Round
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.metropolis.extended import (
    AnnealedChains,
    TunedChains,
    steps_by_prior,
    walk_chains,
)
from jaxinv._samplers.metropolis.move import first_steps, groups_of, tuned_steps, tuning_gain

_WIDEST = 4.0  # prior standard deviations at step 1: about what one Gaussian scalar needs
_SPREAD_DRAWS = 64
_OUTSIDE = -1e30  # finite, so that leaving the prior's bounds is not counted as non-physical


class ClassicState(NamedTuple):
    models: Model
    """Their states are their values, and their log-likelihood includes the priors' density."""
    steps: Float[Array, " priors"]
    spread: dict[str, Float[Array, "..."]]
    """The prior's standard deviation in each cell."""


class Classic(AnnealedChains, TunedChains):
    """This is a random walk on the values themselves, judged by prior density × likelihood.

    It suits a few unknowns whose priors have densities. On a correlated field it is far slower than
    `Metropolis` (Hansen et al. 2016).

    Args:
        chains: How many chains run side by side. They are compared to judge convergence.
        warmup: The iterations per chain that tune the sampler, and are not kept. The default is
            half of `iterations`, but from 1,000 to 20,000.
        iterations: The iterations per chain after warm-up. The default is 100,000.
        thin: One model in this many is kept. By default that leaves about 500 draws per chain, or
            up to 2,000 with `until`.
        seed: The seed of the random numbers.
        until: Limits such as `{"rhat": 1.05, "ess": 200}`, which hold for every cell, or one on
            `ess_median`. The run stops once they are met, and `iterations` is then the cap.
        start: A starting model for any of the priors, by name. One chain in eight begins there,
            and the others at draws of the prior, so that their agreement means something.
        target_acceptance: The share of accepted proposals that each prior's step is tuned to.
        together: Whether every iteration perturbs all the priors, and not one picked at random.
        anneal: A temperature from which the first half of warm-up cools to 1.

    Example:
        >>> sampler = jaxinv.Classic(iterations=20_000, together=True)
    """

    traits: ClassVar[Traits] = Traits(is_general_but_slow=True)

    def unfit(self, problem: Problem) -> str | None:
        return without_density(problem, problem.priors)

    def init(self, key: PRNGKeyArray, problem: Problem) -> ClassicState:
        starting, spreading = jax.random.split(key)
        models = self.first_models(starting, problem, self._plan().lanes)
        density, spread = _density_and_spread(spreading, problem, models.values)
        # Copies, so that no buffer appears twice in a state that may be donated.
        states = jax.tree.map(jnp.copy, models.values)
        models = models._replace(states=states, log_likelihood=models.log_likelihood + density)
        return ClassicState(models, first_steps(problem), spread)

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: ClassicState, round: Round
    ) -> tuple[ClassicState, Info]:
        flat, groups = _Flattened(problem, state.spread), groups_of(problem, self.together)
        beta, gain = self.cooling(round), tuning_gain(round, self._plan().warmup)
        models, tally = walk_chains(flat, groups, round, key, state.models, state.steps, beta)
        steps = tuned_steps(problem, groups, state.steps, tally, self.target_acceptance, gain)
        return ClassicState(models, steps, state.spread), tally.info()

    def models(self, state: ClassicState) -> Model:
        return state.models._replace(states={})  # which are not the priors' own

    def record(self, problem: Problem, state: ClassicState) -> Record:
        level = jax.vmap(problem.log_likelihood)(state.models.values, state.models.predicted)
        return Record.of_chains(state.models._replace(log_likelihood=level))

    def describe(self, problem: Problem, state: ClassicState) -> Description:
        return Description(steps=steps_by_prior(problem, state.steps))


def without_density(problem: Problem, names: Iterable[str]) -> str | None:
    """Why a continuous density is not to be had for one of these priors, if so."""
    for name in names:
        prior = problem.priors[name]
        if prior.categories is not None or not prior.has_density:
            return f"prior '{name}' ({type(prior).__name__}) has no continuous density"
    return None


def log_density(problem: Problem, names: Iterable[str], values: Values) -> Scalar:
    """The log density of these priors' values given their hyperparameters; −inf out of bounds."""
    total = jnp.zeros(())
    for name in names:
        given = problem.given(name, values)
        total += problem.priors[name].log_density(values[name], given or None)
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


class _Flat(Prior):
    """The improper uniform prior, which a random walk keeps."""

    shape: tuple[int, ...]
    spread: Float[Array, "*shape"]
    perturbation: Perturbation

    def draw(self, key: PRNGKeyArray) -> Array:
        raise TypeError("an improper prior has no draws")

    def perturb(self, key: PRNGKeyArray, state: Array, step: ScalarLike) -> Array:
        return state + _WIDEST * step * self.spread * normal(key, self.shape)

    def value(self, state: Array, given: Values | None = None) -> Array:
        return state


class _Flattened(Problem):
    """The same posterior, with flat priors and the true priors' density in the likelihood."""

    original: Problem

    def __init__(self, problem: Problem, spread: Values) -> None:
        self.grid, self.data, self.order = problem.grid, problem.data, problem.order
        self.derived, self.network, self.filling = problem.derived, problem.network, problem.filling
        self.original, self.truth, self.labels = problem, {}, problem.labels
        self.priors = {n: _Flat(p.shape, spread[n], p.tuning) for n, p in problem.priors.items()}

    def log_likelihood(self, values: Values, predicted: Mapping[str, Array]) -> Scalar:
        density = log_density(self.original, self.priors, values)
        level = self.original.log_likelihood(values, predicted) + density
        return jnp.where(jnp.isfinite(density), level, _OUTSIDE)


@eqx.filter_jit
def _density_and_spread(
    key: PRNGKeyArray, problem: Problem, values: Values
) -> tuple[Float[Array, " chains"], dict[str, Array]]:
    keys = jax.random.split(key, _SPREAD_DRAWS)
    draws = jax.lax.map(lambda key: problem.values(problem.draw(key)), keys)
    # Taking off one chain's value leaves exactly no spread in a cell that hard data fix.
    spread = {name: jnp.nanstd(draws[name] - values[name][0], axis=0) for name in draws}
    return jax.vmap(lambda one: log_density(problem, problem.priors, one))(values), spread
