"""The independent extended Metropolis sampler (Hansen et al. 2016)."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Info, Record, Round
from jaxinv._samplers.description import Traits
from jaxinv._samplers.metropolis.extended import AnnealedChains, walk_chains
from jaxinv._samplers.metropolis.move import groups_of


class Independent(AnnealedChains):
    """Every proposal is a fresh draw from all the priors. Choose it when the data are weak.

    Nothing is tuned and, unlike rejection, it needs no bound on the likelihood.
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

    def record(self, problem: Problem, state: Model) -> Record:
        return Record.of_chains(state)
