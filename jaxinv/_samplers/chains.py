"""What all Markov chain samplers share: their settings, and where their chains start."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Bool, PRNGKeyArray, PyTree

from jaxinv._core.arguments import Numbers
from jaxinv._core.errors import InputError, at, integer, number, refuse_unknown
from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import MOST_CHAINS, MOST_ITERATIONS, Plan, Sampler, Until
from jaxinv._samplers.starts import starting_models

_LEAST_WARMUP = 20  # a short run still gets one part in so many of the default warm-up
_DRAWS_KEPT, _DRAWS_KEPT_UNTIL = 500, 2000  # by default, of a whole chain; `until` may cut it short
_CHAINS_PER_START = 8  # of which one begins at the user's model
# Larger superchains would let chains be shorter still, but fewer starts find fewer modes.
_FEWEST_SUPERCHAINS, _LARGEST_SUPERCHAIN = 32, 8


class ChainSampler(Sampler):
    """A sampler of Markov chains. Its fields are the keys of `[sampler]`.

    Attributes:
        chains: run side by side, and compared to judge convergence.
        warmup: iterations per chain that tune the sampler, and are not kept.
        iterations: per chain after warm-up, rounded up to a multiple of `thin`.
        thin: keep one model in this many. Default: about 500 draws per chain.
        until: stop once `rhat`, `ess` (in every cell) and `ess_median` are met.
        start: a starting model for any of the priors, by name, for one chain in eight.
    """

    default_warmup: ClassVar[int] = 20_000
    default_iterations: ClassVar[int] = 100_000
    iterations_cap: ClassVar[int] = 1_000_000
    """The most iterations that `auto` gives it, when it runs until it has converged."""
    window: ClassVar[int] = 50
    widened_by: ClassVar[str | None] = "chains"

    chains: int = eqx.field(default=8, kw_only=True)
    warmup: int | None = eqx.field(default=None, kw_only=True)
    iterations: int | None = eqx.field(default=None, kw_only=True)
    thin: int | None = eqx.field(default=None, kw_only=True)
    seed: int = eqx.field(default=0, kw_only=True)
    until: Mapping[str, float] | None = eqx.field(default=None, kw_only=True)
    start: Mapping[str, Numbers] | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        integer("seed", self.seed, least=0)
        if not isinstance(self.start, Mapping | None):
            raise InputError('start must be a table such as { velocity = "model.npy" }.')
        self._plan()

    def plan(self, problem: Problem) -> Plan:
        self.starting_values(problem)
        return self._plan()

    def starting_values(self, problem: Problem) -> dict[str, Any]:
        with at("start"):
            for name in problem.derived.keys() & (self.start or {}).keys():
                sources = problem.network.sources([name]) & problem.priors.keys()
                raise InputError(
                    f"'{name}' is derived, so a chain cannot start from it. Give the priors that "
                    f"it is made from: {', '.join(sorted(sources))}."
                )
            return {name: problem.as_value(name, v) for name, v in (self.start or {}).items()}

    def first_models(self, key: PRNGKeyArray, problem: Problem, lanes: int) -> Model:
        """A physical model for each lane, where lanes go through the chains in turn."""
        given: dict[str, PyTree] = {}
        wanted = self.starting_values(problem)
        if wanted:
            known = eqx.filter_jit(lambda p: p.values(p.draw(key)))(problem) | wanted
            for name, value in wanted.items():
                with at(f"start.{name}"):
                    hyperparameters = problem.given(name, known)
                    given[name] = problem.priors[name].state_near(key, value, hyperparameters)
        plan, lane = self._plan(), np.arange(lanes)
        chain = lane % plan.chains
        first = chain % (plan.superchains or plan.chains)  # of its superchain
        return starting_models(key, problem, lane - chain + first, given, self.takes_start(first))

    def takes_start(self, chains: Any) -> Bool[np.ndarray, " chains"]:
        """Whether these begin at `start`. Most do not: only chains that began apart can agree."""
        return (np.asarray(chains) % _CHAINS_PER_START == 0) & bool(self.start)

    def _plan(self) -> Plan:
        chains = integer("chains", self.chains, most=MOST_CHAINS)
        asked = self.default_iterations if self.iterations is None else self.iterations
        iterations = integer("iterations", asked, most=MOST_ITERATIONS)
        fitting = min(
            self.default_warmup, max(iterations // 2, self.default_warmup // _LEAST_WARMUP)
        )
        warmup = integer(
            "warmup", fitting if self.warmup is None else self.warmup, least=0, most=MOST_ITERATIONS
        )
        thin = integer("thin", self.default_thin(iterations) if self.thin is None else self.thin)
        if thin > iterations:
            raise InputError(f"thin = {thin} would keep none of {iterations} iterations. Lower it.")
        iterations = thin * math.ceil(iterations / thin)
        until = until_from(self.until)
        plan = Plan("chains", chains, chains, warmup, iterations, thin, self.window, until)
        if chains < 2 * _FEWEST_SUPERCHAINS:
            return plan
        return replace(plan, superchains=max(_FEWEST_SUPERCHAINS, chains // _LARGEST_SUPERCHAIN))

    def default_thin(self, iterations: int) -> int:
        return max(1, iterations // (_DRAWS_KEPT if self.until is None else _DRAWS_KEPT_UNTIL))


def until_from(given: Any) -> Until | None:
    if given is None:
        return None
    with at("until"):
        if not isinstance(given, Mapping):
            raise InputError("write a table such as { rhat = 1.05, ess = 200 }.")
        refuse_unknown(given, (field.name for field in fields(Until)))
        for key, value in given.items():
            number(key, value, above=1 if key == "rhat" else 0)
        return Until(**given)
