"""What all Markov chain samplers share: their settings, and where their chains start."""

import abc
import math
import sys
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, PRNGKeyArray, PyTree

from jaxinv._core.arguments import Numbers
from jaxinv._core.errors import InputError, at, integer, number, refuse_unknown
from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import (
    ENOUGH_DRAWS,
    MOST_CHAINS,
    MOST_ITERATIONS,
    Earlier,
    Plan,
    Record,
    Sampler,
    Until,
)
from jaxinv._samplers.starts import starting_models

_LEAST_WARMUP = 20  # a short run still gets one part in so many of the default warm-up
_DRAWS_KEPT, _DRAWS_KEPT_UNTIL = 500, 2000  # by default, of a whole chain; `until` may cut it short
_CHAINS_PER_START = 8  # of which one begins at the user's model
# Larger superchains would let chains be shorter still, but fewer starts find fewer modes.
_FEWEST_SUPERCHAINS, _LARGEST_SUPERCHAIN = 32, 8
_FIRST_TEST = 50  # the fewest draws per chain at which `until` is tested, but for superchains
_TEST_GROWTH = 1.15  # between tests of `until`; it overshoots by half this on average
_MOST_ON_A_DEVICE = 256  # chains, by default
_FEWEST_DRAWS_IF_WIDENED = 2 * ENOUGH_DRAWS


class _EarlierChains(NamedTuple):
    """Takes the place of `start`, in a sampler whose chains all have models to begin at."""

    states: dict[str, PyTree]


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
    has_chains: ClassVar[bool] = True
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

    @abc.abstractmethod
    def models(self, state: PyTree) -> Model:
        """The present one of each chain. It is both traced, and called on the host."""

    def record(self, problem: Problem, state: PyTree) -> Record:
        return Record.of_chains(self.models(state))

    def begin(self, key: PRNGKeyArray, problem: Problem, earlier: Earlier) -> PyTree:
        if not earlier.states:
            return self.init(key, problem)
        start = _EarlierChains(earlier.states)
        placed = eqx.tree_at(lambda own: own.start, self, start, is_leaf=lambda leaf: leaf is None)
        return placed.init(key, problem)

    def first_models(self, key: PRNGKeyArray, problem: Problem, lanes: int) -> Model:
        """A physical model for each lane, where lanes go through the chains in turn."""
        plan, lane = self._plan(), np.arange(lanes)
        chain = lane % plan.chains
        first = chain % plan.starts  # of its superchain
        given = jax.tree.map(lambda leaf: leaf[first % len(leaf)], self._given_states(key, problem))
        return starting_models(key, problem, lane - chain + first, given, self.takes_start(first))

    def takes_start(self, chains: Any) -> Bool[np.ndarray, " chains"]:
        """Whether these begin at `start`. Most do not: only chains that began apart can agree."""
        every = 1 if isinstance(self.start, _EarlierChains) else _CHAINS_PER_START
        return (np.asarray(chains) % every == 0) & bool(self.start)

    def records_before_test(self, plan: Plan, draws: int) -> int:
        if plan.until is None:
            return sys.maxsize
        first = ENOUGH_DRAWS if plan.superchains else _FIRST_TEST
        test = max(first, int(max(plan.until.ess, plan.until.ess_median) / plan.chains))
        while test <= draws:
            test = math.ceil(test * _TEST_GROWTH)
        return test - draws

    def most_widening(self) -> int:
        return _MOST_ON_A_DEVICE // self.chains

    def widened(self, problem: Problem, factor: int) -> dict[str, int]:
        """Each chain then keeps fewer draws, as it does anyway if `until` stops it sooner."""
        keys, plan = super().widened(problem, factor), self.plan(problem)
        if self.thin or self.until:
            return keys
        most = min(factor, plan.iterations // plan.thin // _FEWEST_DRAWS_IF_WIDENED)
        whole = [n for n in range(1, max(most, 1) + 1) if plan.iterations % (n * plan.thin) == 0]
        return keys | {"thin": plan.thin * whole[-1]}

    def _given_states(self, key: PRNGKeyArray, problem: Problem) -> dict[str, PyTree]:
        """Every array starts with an axis of the models to begin at."""
        if isinstance(self.start, _EarlierChains):
            return self.start.states
        given: dict[str, PyTree] = {}
        if wanted := self.starting_values(problem):
            known = eqx.filter_jit(lambda p: p.values(p.draw(key)))(problem) | wanted
            for name, value in wanted.items():
                with at(f"start.{name}"):
                    hyperparameters = problem.given(name, known)
                    given[name] = problem.priors[name].state_near(key, value, hyperparameters)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], given)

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
