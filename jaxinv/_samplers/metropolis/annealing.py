"""Simulated annealing with the extended Metropolis move: an optimiser, not a sampler."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxinv._core.errors import InputError, number
from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Info, Plan, Round
from jaxinv._samplers.description import Description
from jaxinv._samplers.lanes import gathered, select
from jaxinv._samplers.metropolis.extended import TunedChains, steps_by_prior, walk_chains
from jaxinv._samplers.metropolis.move import first_steps, groups_of, tuned_steps

_MODELS_KEPT = 100  # of a chain, by default
_BACK_TO_BEST = 0.8  # share of the run after which each chain returns to its best model


class AnnealingState(NamedTuple):
    models: Model
    best: Model
    steps: Float[Array, " priors"]
    start_temperature: Float[Array, ""]


class Annealing(TunedChains):
    """This optimiser seeks the best fit among the prior's models. It says nothing of uncertainty.

    The temperature falls geometrically over `iterations`. Each draw is the best model that its
    chain has met so far, and `Result.best` gives the best of all.

    Args:
        chains: How many searches run side by side.
        warmup: Leave it out, as an optimiser has no warm-up.
        iterations: The iterations per chain. The default is 100,000.
        thin: The best model so far is stored once in this many iterations. By default that is about
            100 times.
        seed: The seed of the random numbers.
        until: Leave it out, as an optimiser does not converge to a posterior.
        start: A starting model for any of the priors, by name. By default each chain starts from
            its own draw of the prior.
        target_acceptance: The share of accepted proposals that each prior's step is tuned to.
        together: Whether every iteration perturbs all the priors, and not one picked at random.
        start_temperature: The first temperature. The default is the starting models' median misfit
            (−log-likelihood).
        end_temperature: The last temperature. 1 is the posterior; below it, the model fits the
            noise too.

    Example:
        >>> sampler = jaxinv.Annealing(iterations=20_000, end_temperature=0.1)
    """

    default_warmup: ClassVar[int] = 0
    window: ClassVar[int] = 20

    start_temperature: float | None = eqx.field(default=None, kw_only=True)
    end_temperature: float = eqx.field(default=0.01, kw_only=True)

    def __check_init__(self) -> None:
        end = number("end_temperature", self.end_temperature, least=1e-20, most=1e20)
        if self.start_temperature is not None:
            number("start_temperature", self.start_temperature, least=end, most=1e20)
        if self.until is not None or self.warmup:
            raise InputError(
                "annealing is an optimiser, with no warm-up and no test of convergence. Remove "
                "warmup and until; for annealed warm-up, set anneal in a chain sampler."
            )

    def default_thin(self, iterations: int) -> int:
        return max(1, iterations // _MODELS_KEPT)

    def init(self, key: PRNGKeyArray, problem: Problem) -> AnnealingState:
        models = self.first_models(key, problem, self._plan().lanes)
        start: Any = self.start_temperature
        if start is None:
            misfit = jnp.abs(jnp.median(gathered(models.log_likelihood)))
            start = jnp.maximum(misfit, max(1.0, self.end_temperature))
        best = jax.tree.map(jnp.copy, models)
        return AnnealingState(models, best, first_steps(problem), jnp.asarray(start, float))

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: AnnealingState, round: Round
    ) -> tuple[AnnealingState, Info]:
        groups = groups_of(problem, self.together)
        iterations, end = self._plan().iterations, round.start + round.count
        cooled = jnp.minimum(end / iterations, 1)
        beta = state.start_temperature ** (cooled - 1) * self.end_temperature**-cooled
        # A chain may freeze in a worse minimum than one it passed through: it ends at its best.
        last_stretch = int(_BACK_TO_BEST * iterations)
        back = (round.start <= last_stretch) & (last_stretch < end)
        models = select(back, state.best, state.models)
        models, tally = walk_chains(
            problem, groups, round, key, models, state.steps, beta, exploring=cooled <= 0.5
        )
        better = models.log_likelihood > state.best.log_likelihood
        best = jax.vmap(select)(better, models, state.best)
        # No distribution has to be kept, so the step can follow the temperature to the end.
        steps = tuned_steps(problem, groups, state.steps, tally, self.target_acceptance, 1.0)
        return AnnealingState(models, best, steps, state.start_temperature), tally.info()

    def models(self, state: AnnealingState) -> Model:
        return state.best

    def describe(self, problem: Problem, state: AnnealingState) -> Description:
        return Description(
            steps=steps_by_prior(problem, state.steps),
            figures={
                "start_temperature": float(state.start_temperature),
                "best_log_likelihood": state.best.log_likelihood.tolist(),
            },
        )

    def takes_start(self, chains: Any) -> Bool[np.ndarray, " chains"]:
        """All do, as they are not compared."""
        return np.full(np.shape(chains), bool(self.start))

    def _plan(self) -> Plan:
        return replace(super()._plan(), kind="optimiser", superchains=None)
