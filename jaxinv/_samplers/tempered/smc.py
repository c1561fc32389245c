"""Sequential Monte Carlo with adaptive tempering, which also gives the evidence.

Particles go from the prior to the posterior in stages. A stage raises the likelihood's power as
far as the weights allow, resamples, and then moves the particles until they forget where they
were. Islands of particles share the powers and the steps but never exchange a particle, so their
disagreement measures the error.
"""

import math
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from jaxinv._core.errors import InputError, flag, integer, number
from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import (
    MOST_CHAINS,
    MOST_ITERATIONS,
    Info,
    Plan,
    Record,
    Retuned,
    Round,
    Sampler,
)
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes
from jaxinv._samplers.metropolis.extended import steps_by_prior
from jaxinv._samplers.metropolis.move import Tally, first_steps, groups_of, tuned_steps, walk
from jaxinv._samplers.sizes import memory_of_models
from jaxinv._samplers.tempered import gradient_moves
from jaxinv._samplers.tempered.gradient_moves import GradientTuning
from jaxinv._samplers.tempered.particles import (
    Probes,
    correlation,
    mean_rise,
    next_power,
    over_particles,
    probes,
    resampled,
    tilted,
)

_FORGOTTEN = 0.2  # the correlation with the start of a stage at which its moves may stop
_MOST_MOVES = 1000
_TARGET_ACCEPTANCE = 0.3
_TUNING_GAIN = 1.5
_FEWEST_PARTICLES = 4  # in a chain
_UNMIXED = 0.7  # a stage that ends with a higher correlation than this has hardly moved
_TOLERATED_UNMIXED = 0.25  # share of the stages
_MOST_RISE = 4.5  # standard errors, of the fit during the last stage


class SMCState(NamedTuple):
    models: Model
    """Every array starts with the axes (islands, particles)."""
    steps: Float[Array, " priors"]
    beta: Scalar
    log_evidence: Float[Array, " islands"]
    """Up to the power `beta`, less `Problem.log_constant`."""
    anchor: list[Probes]
    """The particles' `probes` at the start of the stage."""
    moves: Int[Array, ""]
    """The moves made so far in this stage."""
    mixed: Bool[Array, ""]
    """Whether the stage is over."""
    stages: Int[Array, ""]
    unmixed_stages: Int[Array, ""]
    """Those that ended while the log-likelihoods still remembered their start."""
    gradient_tuning: GradientTuning | None = None
    """None if the moves are blind."""


class SMC(Sampler):
    """Sequential Monte Carlo takes particles from any prior to the posterior, in stages.

    It gives the evidence. Choose it to compare priors, or to weigh several modes.

    Args:
        particles: The number of particles in all, rounded up to a multiple of `chains`.
        chains: The islands of particles, which are compared as chains are.
        moves: The blind iterations per particle and stage, rounded up to a multiple of 10. By
            default the particles move until they forget their start, up to 1,000 times; or along
            gradients, if all priors and forward models have them.
        target_ess: The share of the particles that stays effective at each reweighting.
        together: Whether every iteration perturbs all the priors, and not one picked at random.
        seed: The seed of the random numbers.

    Example:
        >>> sampler = jaxinv.SMC(particles=4096)
    """

    traits: ClassVar[Traits] = Traits(gives_evidence=True, takes_gradients=True, has_length=False)
    window: ClassVar[int] = 10
    widened_by: ClassVar[str | None] = "particles"

    particles: int = eqx.field(default=1024, kw_only=True)
    chains: int = eqx.field(default=8, kw_only=True)
    moves: int | None = eqx.field(default=None, kw_only=True)
    target_ess: float = eqx.field(default=0.7, kw_only=True)
    together: bool = eqx.field(default=False, kw_only=True)
    seed: int = eqx.field(default=0, kw_only=True)

    def __check_init__(self) -> None:
        integer("seed", self.seed, least=0)
        chains = integer("chains", self.chains, least=2, most=MOST_CHAINS)
        if integer("particles", self.particles, most=10**8) < _FEWEST_PARTICLES * chains:
            raise InputError(
                f"{self.particles} particles are too few for {chains} chains, which need at least "
                f"{_FEWEST_PARTICLES} each. Raise particles, or lower chains."
            )
        if self.moves is not None:
            integer("moves", self.moves, most=10**8)
        number("target_ess", self.target_ess, least=0.05, most=0.999)
        flag("together", self.together)

    def plan(self, problem: Problem) -> Plan:
        islands, window = int(self.chains), self.window
        return Plan(
            "particles", islands, islands, 0, MOST_ITERATIONS, window, window, draws=self._each
        )

    def extra_memory(self, problem: Problem) -> int:
        extra = (
            gradient_moves.memory(problem, int(self.particles))
            if self._uses_gradients(problem)
            else 0
        )
        return memory_of_models(problem, int(self.particles)) + extra

    def models_at_once(self, problem: Problem) -> int:
        return int(self.particles)

    def workload(self, key: PRNGKeyArray, problem: Problem) -> Model:
        work = partial(super().workload, problem=problem)
        return over_particles(problem, work, jax.random.split(key, self._each))

    def init(self, key: PRNGKeyArray, problem: Problem) -> SMCState:
        plan = self.plan(problem)
        state = _first_state(key, problem, plan.lanes, self._each)
        if not jnp.isfinite(state.models.log_likelihood).any(axis=1).all():
            raise InputError(
                f"none of a chain's {plan.draws} prior draws was physical. Check the prior's units "
                "and spread, make it log-normal, or raise particles."
            )
        if self._uses_gradients(problem):
            return state._replace(
                gradient_tuning=gradient_moves.initial_tuning(problem, plan.lanes * self._each)
            )
        return state

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: SMCState, round: Round
    ) -> tuple[SMCState, Info]:
        shared, own, resampling = jax.random.split(key, 3)
        resampling = jax.random.fold_in(resampling, round.start)
        state = jax.lax.cond(
            state.mixed & ~self.done(state),
            lambda: self._next_stage(resampling, state),
            lambda: state,
        )
        if state.gradient_tuning is not None:
            own = jax.random.fold_in(own, round.start)
            models, tuning, info = gradient_moves.moved(
                own, problem, state.gradient_tuning, state.models, state.beta
            )
            state = state._replace(
                models=models, gradient_tuning=tuning, moves=state.moves + round.count
            )
            return self._judge_stage(state), info
        groups, (islands, each) = groups_of(problem, self.together), state.anchor[0].shape[:2]

        def island(common: tuple, key: PRNGKeyArray, models: Model) -> tuple[Model, Tally]:
            problem, round, shared, steps, beta = common

            def particle(key: PRNGKeyArray, model: Model) -> tuple[Model, Tally]:
                return walk(problem, groups, round, shared, key, model, steps, beta)

            return over_particles(problem, particle, lane_keys(key, each), models)

        common = (problem, round, shared, state.steps, state.beta)
        models, tally = over_lanes(island, common, lane_keys(own, islands), state.models)
        tally = jax.tree.map(lambda counts: counts.sum(axis=(0, 1)), tally)
        # Pooled over so many particles, the tuning is all but independent of any one of them.
        steps = tuned_steps(problem, groups, state.steps, tally, _TARGET_ACCEPTANCE, _TUNING_GAIN)
        state = state._replace(models=models, steps=steps, moves=state.moves + round.count)
        return self._judge_stage(state), tally.info()

    def record(self, problem: Problem, state: SMCState) -> Record:
        rows = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), state.models._replace(states={}))
        keep = jnp.full(len(rows.log_likelihood), self.done(state))
        return Record(rows.values, rows.predicted, rows.log_likelihood, keep)

    def done(self, state: SMCState) -> Bool[Array, ""]:
        return state.mixed & (state.beta == 1)

    def needs_retuning(self, state: SMCState) -> Bool[Array, ""]:
        has_moved = state.gradient_tuning is not None and state.gradient_tuning.has_moved
        return state.mixed & has_moved & ~self.done(state)

    def retuned(self, problem: Problem, state: SMCState) -> Retuned:
        assert state.gradient_tuning is not None
        tuning = gradient_moves.refitted(state.gradient_tuning)
        return Retuned(state._replace(gradient_tuning=tuning))

    def phase(self, state: SMCState) -> str:
        return f"Stage {int(state.stages)}, power {float(state.beta):.2g} of 1"

    def describe(self, problem: Problem, state: SMCState) -> Description:
        found = Description(
            steps=steps_by_prior(problem, state.steps) if state.gradient_tuning is None else None,
            figures={"beta": float(state.beta), "stages": int(state.stages)},
        )
        if not self.done(state):
            return found
        levels = np.asarray(state.log_evidence, float) + problem.log_constant
        spread, warnings = levels.std(ddof=1), []
        if spread > 1:
            warnings.append(
                f"The chains' log-evidences have a standard deviation of {spread:.2g}, so the "
                "estimate is probably too low, by more than its stated error. Raise moves or "
                "particles."
            )
        if state.unmixed_stages > _TOLERATED_UNMIXED * state.stages:
            warnings.append(
                f"In {state.unmixed_stages} of {state.stages} stages the particles did not move "
                "far enough to forget their start. Raise moves."
            )
        # Each island's estimate is unbiased for the evidence, but not for its logarithm.
        log_evidence = float(np.logaddexp.reduce(levels) - math.log(len(levels)))
        # Their tail is heavy, and a few islands seldom show it. So the error allows for one more,
        # which lies twice as far above the mean as the heaviest.
        unseen = 2 * math.expm1(levels.max() - log_evidence) / len(levels)
        return replace(
            found,
            log_evidence=log_evidence,
            log_evidence_error=math.hypot(spread / math.sqrt(len(levels)), math.log1p(unseen)),
            warnings=warnings,
            failed=_missed_mode(state),
        )

    @property
    def _each(self) -> int:
        """Particles per island."""
        return math.ceil(self.particles / self.chains)

    def _uses_gradients(self, problem: Problem) -> bool:
        """`moves` and `together` are settings of blind moves."""
        return (
            self.moves is None
            and not self.together
            and gradient_moves.suits_gradient_moves(problem)
        )

    def _next_stage(self, key: PRNGKeyArray, state: SMCState) -> SMCState:
        levels = gathered(state.models.log_likelihood)
        beta = next_power(levels, state.beta, self.target_ess)
        # A prior draw that is not physical has no weight, but counts in the mean.
        weights = (beta - state.beta) * levels
        gain = logsumexp(weights, axis=1) - math.log(levels.shape[1])
        models = jax.vmap(resampled)(lane_keys(key, len(levels)), weights, state.models)
        if state.gradient_tuning is not None:
            growth = beta / jnp.where(state.beta > 0, state.beta, beta)
            state = state._replace(
                gradient_tuning=gradient_moves.for_next_stage(state.gradient_tuning, growth)
            )
        return state._replace(
            models=models,
            beta=beta,
            log_evidence=state.log_evidence + gain,
            anchor=probes(models),
            moves=jnp.zeros_like(state.moves),
            stages=state.stages + 1,
        )

    def _judge_stage(self, state: SMCState) -> SMCState:
        pairs = list(zip(gathered(state.anchor), gathered(probes(state.models)), strict=True))
        memory = jnp.stack([correlation(before, now) for before, now in pairs])
        memory = memory.at[0].max(correlation(*tilted(*pairs[0])))
        if self.moves is None:
            # The evidence depends on the log-likelihood alone; the final draws on the values too.
            needed = jnp.where(state.beta < 1, memory[0], memory.max())
            mixed = (needed < _FORGOTTEN) | (state.moves >= _MOST_MOVES)
        else:
            mixed = state.moves >= self.moves
        unmixed = state.unmixed_stages + (mixed & (memory[0] > _UNMIXED))
        return state._replace(mixed=mixed, unmixed_stages=unmixed)


def _missed_mode(state: SMCState) -> str | None:
    """Particles that began the last stage as the posterior end it with the fit that they had."""
    if mean_rise(*tilted(state.anchor[0], probes(state.models)[0])) <= _MOST_RISE:
        return None
    return (
        "In the last stage some particles came to fit far better than at its start, so the stages "
        "before it missed part of the posterior, and the evidence is too low. Raise particles."
    )


@eqx.filter_jit
def _first_state(key: PRNGKeyArray, problem: Problem, islands: int, each: int) -> SMCState:
    """Prior draws as they come: redrawing those that are not physical would bias the evidence."""

    def island(problem: Problem, key: PRNGKeyArray) -> Model:
        keys = lane_keys(key, each)
        return over_particles(problem, lambda key: problem.evaluate(problem.draw(key)), keys)

    models = over_lanes(island, problem, lane_keys(key, islands))
    none = jnp.zeros((), int)
    start = (models, first_steps(problem), jnp.zeros(()), jnp.zeros(islands), probes(models))
    return SMCState(*start, moves=none, mixed=jnp.ones((), bool), stages=none, unmixed_stages=none)
