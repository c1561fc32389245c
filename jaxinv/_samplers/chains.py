"""What all Markov chain samplers share: their settings, and where their chains start."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxinv._arguments import Numbers
from jaxinv._errors import InputError, at, integer, number, refuse_unknown
from jaxinv._priors.base import Prior
from jaxinv._problem import Model, Problem
from jaxinv._samplers import nonphysical
from jaxinv._samplers.base import MOST_CHAINS, MOST_ITERATIONS, Plan, Sampler, Until
from jaxinv._samplers.lanes import lane_keys, over_lanes, select

_START_TRIES = 100
_CATEGORY_TRIES = 10_000  # prior draws, in search of one category of a scalar
_LEAST_WARMUP = 20  # a short run still gets one part in so many of the default warm-up
_DRAWS_KEPT, _DRAWS_KEPT_UNTIL = 500, 2000  # by default, of a whole chain; `until` may cut it short


class ChainSampler(Sampler):
    """A sampler of Markov chains. Its fields are the keys of `[sampler]`.

    Attributes:
        chains: run side by side, and compared to judge convergence.
        warmup: iterations per chain that tune the sampler, and are not kept.
        iterations: per chain after warm-up, rounded up to a multiple of `thin`.
        thin: keep one model in this many. Default: about 500 draws per chain.
        until: stop once `rhat`, `ess` (in every cell) and `ess_median` are met.
        start: a starting model for any of the priors, by name. Default: prior draws.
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
        """A physical model for each lane: the user's, or else an independent prior draw."""
        given: dict[str, PyTree] = {}
        wanted = self.starting_values(problem)
        if wanted:
            known = eqx.filter_jit(lambda p: p.values(p.draw(key)))(problem) | wanted
            for name, value in wanted.items():
                with at(f"start.{name}"):
                    hyperparameters = problem.given(name, known)
                    given[name] = problem.priors[name].state_near(key, value, hyperparameters)
        return physical_models(key, problem, lanes, given)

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
        return Plan("chains", chains, chains, warmup, iterations, thin, self.window, until)

    def default_thin(self, iterations: int) -> int:
        return max(1, iterations // (_DRAWS_KEPT if self.until is None else _DRAWS_KEPT_UNTIL))


def physical_models(
    key: PRNGKeyArray, problem: Problem, lanes: int, given: Mapping[str, PyTree] | None = None
) -> Model:
    """Prior draws, redrawn while they are not physical. `given` fixes the states of some priors.

    Lanes take the categories of a scalar in turn. A chain may never leave its category, and by
    chance alone all could start in the commonest.
    """
    models = _draw_physical(key, problem, lanes, dict(given or {}))
    if not jnp.isfinite(models.log_likelihood).all():
        lane = jnp.argmin(models.log_likelihood)
        values, predicted = jax.tree.map(lambda x: x[lane], (models.values, models.predicted))
        why = nonphysical.explained(problem, problem.as_read(values), predicted)
        raise InputError(
            f"no physical starting model was found in {_START_TRIES} draws. In the last, {why}"
        )
    return models


@eqx.filter_jit
def _draw_physical(key: PRNGKeyArray, problem: Problem, lanes: int, given: dict) -> Model:
    def one(shared: tuple[Problem, dict], key: PRNGKeyArray, lane: Array) -> Model:
        problem, given = shared
        in_turn = _categories_in_turn(key, problem, lane)

        def attempt(count: Array | int) -> Model:
            states = problem.draw(jax.random.fold_in(key, count))
            # A category may have no physical model at all.
            insist = jnp.asarray(count < _START_TRIES // 2)
            states |= select(insist, in_turn, {name: states[name] for name in in_turn})
            return problem.evaluate(states | given)

        # Starting from a blank compiles the forward model once and not twice.
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, 0))
        return jax.lax.while_loop(
            lambda carry: ~jnp.isfinite(carry[0].log_likelihood) & (carry[1] < _START_TRIES),
            lambda carry: (attempt(carry[1]), carry[1] + 1),
            (blank._replace(log_likelihood=blank.log_likelihood - jnp.inf), 0),
        )[0]

    return over_lanes(one, (problem, given), lane_keys(key, lanes), jnp.arange(lanes))


def _categories_in_turn(key: PRNGKeyArray, problem: Problem, lane: Array) -> dict[str, PyTree]:
    """A state of each categorical scalar. Later ones shift, so that they do not pair up."""
    states, turn = {}, lane
    for name, prior in problem.priors.items():
        if prior.categories and not prior.shape and not prior.needs:
            wanted = jnp.array(prior.categories, float)[turn % len(prior.categories)]
            key = jax.random.fold_in(key, _START_TRIES)
            states[name] = _state_of_category(key, prior, wanted)
            turn += turn // len(prior.categories)
    return states


def _state_of_category(key: PRNGKeyArray, prior: Prior, wanted: Array) -> PyTree:
    def draw(count: Array) -> PyTree:
        return prior.draw(jax.random.fold_in(key, count))

    def misses(count: Array) -> Array:
        return (jnp.asarray(prior.value(draw(count)), float) != wanted) & (count < _CATEGORY_TRIES)

    return draw(jax.lax.while_loop(misses, lambda count: count + 1, jnp.zeros((), int)))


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
