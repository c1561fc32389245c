"""Rejection sampling, extended and classic (Hansen et al. 2016), a batch in each iteration."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from jaxinv._core.errors import InputError, array, at, integer, known_name, number
from jaxinv._jax.random import uniform
from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Info, Plan, Record, Round, Sampler, as_lists
from jaxinv._samplers.batches import blank_record, record_of_batch
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes
from jaxinv._samplers.metropolis.classic import log_density, without_density
from jaxinv._samplers.metropolis.move import accepts
from jaxinv._samplers.sizes import batch_size

_TOLERATED = 0.01  # share of the posterior that may lie above the bound with no warning
_RUINOUS = 0.1  # the share above which the run has failed
_FEWEST_USEFUL = 20  # draws; a problem that would give fewer is hopeless
_BATCH_VALUES, _MOST_LANES, _FEWEST_BATCHES = 2**16, 1024, 16
_TRIAL_PARTS = 10  # one part in so many of the proposals finds the bound, or shows it hopeless
_PILOT_PER_DRAW = 4  # the most proposals that look for the bound, for each draw wanted


class Sums(NamedTuple):
    """Logarithms of sums over the proposals. A weight is what is compared with the bound."""

    weight: Scalar
    weight_squared: Scalar
    ratio: Scalar
    """The log sum of weight / bound, after warm-up."""
    excess: Scalar
    """The log sum of weight / bound − 1 where that is positive, after warm-up."""


class RejectionState(NamedTuple):
    batch: Record
    bound: Scalar
    highest: Scalar
    sums: Sums
    proposed: Int[Array, ""]
    kept: Int[Array, ""]
    exceeded: Int[Array, ""]


class Rejection(Sampler):
    """Rejection gives independent draws from any prior, and the evidence.

    Choose it for a few weak data, or to check another sampler.

    Args:
        draws: How many draws to keep.
        proposals: The most models to try.
        max_log_likelihood: A bound on the log-likelihood without its normalising constant, for
            which 0 is safe with known noise. The default is the highest seen so far, after a pilot
            run.
        bounds: A range `[low, high]` for any prior by name, for classic rejection. These priors are
            proposed uniformly, their log-density joins the log-likelihood, and there is no
            evidence. By default all are proposed from the priors.
        seed: The seed of the random numbers.

    Example:
        >>> sampler = jaxinv.Rejection(draws=500, max_log_likelihood=0)
    """

    traits: ClassVar[Traits] = Traits(gives_evidence=True)

    draws: int = eqx.field(default=1000, kw_only=True)
    proposals: int = eqx.field(default=1_000_000, kw_only=True)
    max_log_likelihood: float | None = eqx.field(default=None, kw_only=True)
    bounds: Mapping[str, Sequence[float]] | None = eqx.field(
        default=None, kw_only=True, converter=as_lists
    )
    seed: int = eqx.field(default=0, kw_only=True)

    def __check_init__(self) -> None:
        integer("seed", self.seed, least=0)
        integer("proposals", self.proposals, least=integer("draws", self.draws), most=2 * 10**9)
        if self.max_log_likelihood is not None:
            number("max_log_likelihood", self.max_log_likelihood)
        if not isinstance(self.bounds, Mapping | None):
            raise InputError("bounds must be a table such as { level = [0, 1] }.")
        for name, pair in (self.bounds or {}).items():
            ends = array(f"bounds.{name}", pair)
            if ends.shape != (2,) or ends[0] >= ends[1]:
                raise InputError(f"bounds.{name} must be [low, high], not {pair!r:.60}.")

    def unfit(self, problem: Problem) -> str | None:
        return without_density(problem, self._bounded(problem))

    def plan(self, problem: Problem) -> Plan:
        self._bounded(problem)
        most = min(_MOST_LANES, max(2, self.proposals // _FEWEST_BATCHES))
        lanes = batch_size(problem, _BATCH_VALUES, most)
        pilot = min(self.proposals // _TRIAL_PARTS, _PILOT_PER_DRAW * self.draws)
        warmup = math.ceil(pilot / lanes) if self.max_log_likelihood is None else 0
        iterations = max(1, math.ceil(self.proposals / lanes) - warmup)
        return Plan("independent", 1, lanes, warmup, iterations, 1, 1, draws=int(self.draws))

    def init(self, key: PRNGKeyArray, problem: Problem) -> RejectionState:
        given = -math.inf if self.max_log_likelihood is None else self.max_log_likelihood
        bound, highest, *sums = (jnp.array(value, float) for value in [given, *[-math.inf] * 5])
        counts = (jnp.zeros((), int) for _ in range(3))
        batch = blank_record(problem, self.plan(problem).lanes)
        return RejectionState(batch, bound, highest, Sums(*sums), *counts)

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: RejectionState, round: Round
    ) -> tuple[RejectionState, Info]:
        lanes, counting = len(state.batch.keep), ~round.warmup
        keys = lane_keys(jax.random.fold_in(key, round.start), lanes)
        models, weights, keep = over_lanes(self._try_one, (problem, state.bound), keys)
        weights, keep = gathered(weights), keep & counting
        highest = jnp.maximum(state.highest, weights.max())

        ratios = jnp.where(counting & jnp.isfinite(weights), weights - state.bound, -jnp.inf)
        ratios = jnp.minimum(ratios, 1e30)  # the bound is −inf until a model is physical
        excess = jnp.where(ratios > 0, ratios + jnp.log(-jnp.expm1(-ratios)), -jnp.inf)
        terms = Sums(weights, 2 * weights, ratios, excess)
        state = RejectionState(
            record_of_batch(models, keep),
            highest if self.max_log_likelihood is None else state.bound,
            highest,
            jax.tree.map(lambda old, new: jnp.logaddexp(old, logsumexp(new)), state.sums, terms),
            state.proposed + lanes,
            state.kept + keep.sum(),
            state.exceeded + (ratios > 0).sum(),
        )
        tried, nonphysical = jnp.array(lanes), (~jnp.isfinite(models.log_likelihood)).sum()
        return state, Info(tried, keep.sum(), nonphysical, tried)

    def record(self, problem: Problem, state: RejectionState) -> Record:
        return state.batch

    def done(self, state: RejectionState) -> Bool[Array, ""]:
        """Give up once it is plain that the remaining proposals would yield next to nothing."""
        acceptance = jnp.exp(state.sums.weight - state.bound) / state.proposed
        expected = jnp.nan_to_num(acceptance) * self.proposals
        seen_enough = state.proposed >= max(self.proposals // _TRIAL_PARTS, 1)
        short = state.kept < self.draws
        return seen_enough & short & (expected < min(_FEWEST_USEFUL, self.draws / 2))

    def describe(self, problem: Problem, state: RejectionState) -> Description:
        warnings: list[str] = []
        found = Description(warnings=warnings, figures={"bound_exceeded": int(state.exceeded)})
        sums, proposed = jax.tree.map(float, state.sums), int(state.proposed)
        if not math.isfinite(sums.weight):
            cause = f"None of {proposed:,} proposals was physical. Check the prior's units."
            return replace(found, failed=cause if proposed else None)
        found = replace(
            found, figures={**found.figures, "max_log_likelihood": float(state.highest)}
        )
        if self.done(state):
            cause = (
                f"Rejection is hopeless here: it kept {state.kept} of {proposed:,} proposals. Use "
                "metropolis, tempering or smc."
            )
            return replace(found, failed=cause)
        effective = math.exp(2 * sums.weight - sums.weight_squared)
        if not self.bounds and effective >= _FEWEST_USEFUL:
            found = replace(
                found,
                log_evidence=sums.weight - math.log(proposed) + problem.log_constant,
                log_evidence_error=math.sqrt(max(1 / effective - 1 / proposed, 0)),
            )
        if proposed >= self.proposals and state.kept < self.draws:
            warnings.append(
                f"Only {state.kept} of {self.draws} draws were accepted in {proposed:,} proposals. "
                "Raise proposals, or use metropolis, tempering or smc."
            )
        lost = math.exp(sums.excess - sums.ratio) if state.exceeded else 0
        if lost > (_TOLERATED if self.max_log_likelihood is None else 0):
            exceeded = (
                f"The bound on the likelihood was exceeded {state.exceeded} times, which cut off "
                f"about {lost:.1%} of the posterior, where it fits best. Set max_log_likelihood "
                f"above {float(state.highest):.6g}."
            )
            if lost > _RUINOUS:
                return replace(found, failed=exceeded)
            warnings.append(exceeded)
        return found

    def _bounded(self, problem: Problem) -> list[str]:
        with at("bounds"):
            return [known_name("prior", name, problem.priors) for name in self.bounds or {}]

    def _try_one(
        self, common: tuple[Problem, Scalar], key: PRNGKeyArray
    ) -> tuple[Model, Float[Array, ""], Bool[Array, ""]]:
        (problem, bound), bounds = common, self.bounds or {}
        drawing, placing, deciding = jax.random.split(key, 3)
        states, values = problem.draw(drawing), dict[str, Array]()
        for index, name in enumerate(problem.order):
            if name in bounds:
                own, shape = jax.random.fold_in(placing, index), problem.priors[name].shape
                values[name] = uniform(own, shape, *np.array(bounds[name], float))
            else:
                values |= problem.values_of(name, states[name], values)
        predicted = problem.predict(values)
        model = Model({}, values, predicted, problem.log_likelihood(values, predicted))
        weight = model.log_likelihood + log_density(problem, bounds, values)
        return model, weight, jnp.isfinite(weight) & accepts(deciding, weight - bound)
