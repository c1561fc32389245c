"""The independent extended Metropolis sampler (Hansen et al. 2016)."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Info, Round
from jaxinv._samplers.description import Traits
from jaxinv._samplers.metropolis.extended import AnnealedChains, walk_chains
from jaxinv._samplers.metropolis.move import groups_of


class Independent(AnnealedChains):
    """Every proposal is a fresh draw from all the priors. Choose it when the data are weak.

    Nothing is tuned and, unlike `Rejection`, it needs no bound on the likelihood.

    Args:
        chains: How many chains run side by side. They are compared to judge convergence.
        warmup: The first iterations of each chain, which are not kept. The default is half of
            `iterations`, but from 100 to 2,000.
        iterations: The iterations per chain after warm-up. The default is 100,000.
        thin: One model in this many is kept. By default that leaves about 500 draws per chain, or
            up to 2,000 with `until`.
        seed: The seed of the random numbers.
        until: Limits such as `{"rhat": 1.05, "ess": 200}`, which hold for every cell, or one on
            `ess_median`. The run stops once they are met, and `iterations` is then the cap.
        start: A starting model for any of the priors, by name. One chain in eight begins there,
            and the others at draws of the prior, so that their agreement means something.
        anneal: A temperature from which the first half of warm-up cools to 1.

    Example:
        >>> sampler = jaxinv.Independent(iterations=10_000)
    """

    traits: ClassVar[Traits] = Traits(is_general_but_slow=True)
    default_warmup: ClassVar[int] = 2_000

    def init(self, key: PRNGKeyArray, problem: Problem) -> Model:
        return self.first_models(key, problem, self._plan().lanes)

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: Model, round: Round
    ) -> tuple[Model, Info]:
        groups, steps = groups_of(problem, together=True), jnp.ones(len(problem.priors))
        models, tally = walk_chains(problem, groups, round, key, state, steps, self.cooling(round))
        return models, tally.info()

    def models(self, state: Model) -> Model:
        return state
