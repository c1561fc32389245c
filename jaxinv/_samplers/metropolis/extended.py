"""The extended Metropolis sampler (Mosegaard and Tarantola 1995; Hansen et al. 2012)."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
from jaxtyping import Array, Float, PRNGKeyArray, ScalarLike

from jaxinv._core.errors import flag, number
from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Info, Round
from jaxinv._samplers.chains import ChainSampler
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.lanes import lane_keys, over_lanes
from jaxinv._samplers.metropolis.move import (
    Groups,
    Tally,
    first_steps,
    groups_of,
    tuned_steps,
    tuning_gain,
    walk,
)


class AnnealedChains(ChainSampler):
    """Chains whose warm-up can start hot.

    Attributes:
        anneal: a temperature from which the first half of warm-up cools to 1.
    """

    anneal: float = eqx.field(default=1.0, kw_only=True)

    def __check_init__(self) -> None:
        number("anneal", self.anneal, least=1)

    def cooling(self, round: Round) -> ScalarLike:
        """The power of the likelihood in this round."""
        warmup = self._plan().warmup
        return self.anneal ** -jax.nn.relu(1 - 2 * round.start / warmup) if warmup else 1.0

    def exploring(self, round: Round) -> ScalarLike:
        """Whether this round lies in the first half of warm-up. The second half undoes its bias."""
        warmup = self._plan().warmup
        return round.start + round.count <= warmup // 2 if warmup else False


class TunedChains(ChainSampler):
    """Chains of blind moves, with a step for each prior.

    Attributes:
        target_acceptance: what each prior's step is tuned to.
        together: perturb all priors in every iteration, and not one picked at random.
    """

    target_acceptance: float = eqx.field(default=0.3, kw_only=True)
    together: bool = eqx.field(default=False, kw_only=True)

    def __check_init__(self) -> None:
        number("target_acceptance", self.target_acceptance, above=0, most=0.99)
        flag("together", self.together)


class MetropolisState(NamedTuple):
    models: Model
    steps: Float[Array, " priors"]


class Metropolis(AnnealedChains, TunedChains):
    """In the extended Metropolis sampler a prior perturbs its own model, and the data decide.

    Its proposals are blind, so it works with every prior and every forward model.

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
        >>> sampler = jaxinv.Metropolis(iterations=1_000_000, until={"rhat": 1.05, "ess": 200})
    """

    traits: ClassVar[Traits] = Traits(is_general_but_slow=True)

    def init(self, key: PRNGKeyArray, problem: Problem) -> MetropolisState:
        models = self.first_models(key, problem, self._plan().lanes)
        return MetropolisState(models, first_steps(problem))

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: MetropolisState, round: Round
    ) -> tuple[MetropolisState, Info]:
        groups = groups_of(problem, self.together)
        models, tally = walk_chains(
            problem, groups, round, key, *state, self.cooling(round), self.exploring(round)
        )
        gain = tuning_gain(round, self._plan().warmup)
        steps = tuned_steps(problem, groups, state.steps, tally, self.target_acceptance, gain)
        return MetropolisState(models, steps), tally.info()

    def models(self, state: MetropolisState) -> Model:
        return state.models

    def describe(self, problem: Problem, state: MetropolisState) -> Description:
        return Description(steps=steps_by_prior(problem, state.steps))


def walk_chains(
    problem: Problem,
    groups: Groups,
    round: Round,
    key: PRNGKeyArray,
    models: Model,
    steps: Float[Array, " priors"],
    beta: ScalarLike,
    exploring: ScalarLike = False,
) -> tuple[Model, Tally]:
    """A round of moves with one chain in each lane. The tally is summed over chains."""
    shared, own = jax.random.split(key)

    def chain(common: tuple, key: PRNGKeyArray, model: Model) -> tuple[Model, Tally]:
        problem, round, shared, steps, beta, exploring = common
        return walk(problem, groups, round, shared, key, model, steps, beta, exploring=exploring)

    keys = lane_keys(own, len(models.log_likelihood))
    common = (problem, round, shared, steps, beta, exploring)
    models, tally = over_lanes(chain, common, keys, models)
    return models, jax.tree.map(lambda counts: counts.sum(axis=0), tally)


def steps_by_prior(problem: Problem, steps: Float[Array, "*rungs priors"]) -> dict[str, Any]:
    return dict(zip(problem.priors, steps.T.tolist(), strict=True))
