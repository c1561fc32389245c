"""Guided sequential simulation: islands of particles, pooled by their evidence.

An iteration runs one island in each lane. The first draws from the prior, and the next few make
rough draws of the posterior; the guide is fitted again after each. Islands after warm-up join the
pool, and at ever longer intervals the guide and its tilt are fitted to them. If one island takes
the weight, it has found what those missed: they are fitted at once, and the pool starts afresh.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray, Scalar

from jaxinv._core.errors import integer
from jaxinv._jax.batches import in_batches
from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._jax.kernels import Trial
from jaxinv._problem import Problem
from jaxinv._samplers.base import (
    MOST_ITERATIONS,
    Earlier,
    Info,
    Plan,
    Record,
    Round,
    Sampler,
    Until,
)
from jaxinv._samplers.chains import until_from
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.guided import adaptation
from jaxinv._samplers.guided.island import IslandFlags, Proposal, simulate
from jaxinv._samplers.guided.kernel_trial import walk_trials
from jaxinv._samplers.guided.linearised import BATCH, directions_for
from jaxinv._samplers.guided.packed import facies_of
from jaxinv._samplers.guided.pool import Pool, Weights
from jaxinv._samplers.guided.population import GROUPS
from jaxinv._samplers.guided.soundness import SavedPools
from jaxinv._samplers.guided.task import Task, fields_of, is_linear, why_unfit
from jaxinv._samplers.guided.weighing import PackedDraws, weigh
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes, select
from jaxinv._samplers.sizes import cells_of, data_in_use

_PARTICLES, _PARTICLES_IF_REAL, _PARTICLES_IF_SCANNING = 1024, 256, 128
_FEWEST_EVALUATED = 64
_THINNING, _THINNING_IF_NONLINEAR = 4, 16  # particles for each that the forward model is run on
_WARMUP, _WARMUP_IF_HARD = 5, 7  # iterations; the latter if the guide's line or noise is unsure
_ISLANDS_CAP = 2000
MOST_ISLANDS = 256  # side by side
_DRAWS, _DRAWS_PER_ESS, _MOST_DRAWS = 2000, 16, 10**6  # that the pool holds

_DOMINANT_SHARE, _FEWEST_JUDGED = 0.3, 24  # islands; twice as many after each fresh start
_MOST_EFFORT = 8
_SCATTER = (0.7, 1.4)  # of the log-evidences; at about 1, a second of work is worth the most


class GuidedState(NamedTuple):
    tuning: adaptation.Tuning
    pool: Pool
    worth: Scalar
    """Of the pool, in independent draws."""
    stored: SavedPools
    warm: Bool[Array, ""]
    """Whether warm-up is over. Until then the pool holds one iteration's draws."""
    restarts: Int[Array, ""]


class Guided(Sampler):
    """This gives draws and the evidence for a prior that is simulated cell by cell.

    The data guide each cell as it is simulated, and weights put right what that gets wrong.
    Choose it for channels and lenses, as from `SNESIM`, in which chains stick.

    Args:
        particles: The particles in each island, rounded up to a multiple of 8. The default is 1,024
            for facies, 256 for a continuous field, and 128 if the image has no search trees; they
            then also walk the path more often while the islands' weights are uneven.
        chains: The islands that run side by side, and the groups that the draws are stored in.
        warmup: The iterations that fit the guide. An iteration is one island for each chain. The
            default is 5, or 7 if the forward model is not linear or the noise is unknown.
        iterations: The iterations after warm-up. By default it goes on until it has converged, or
            has run 2,000 islands.
        until: Limits on `rhat`, `ess` (in every cell) and `ess_median`, which must be met too.
        seed: The seed of the random numbers.

    Example:
        >>> sampler = jaxinv.Guided(particles=2048, until={"ess": 100})
    """

    traits: ClassVar[Traits] = Traits(gives_evidence=True, takes_gradients=True)
    widened_by: ClassVar[str | None] = "chains"

    particles: int | None = eqx.field(default=None, kw_only=True)
    chains: int = eqx.field(default=8, kw_only=True)
    warmup: int | None = eqx.field(default=None, kw_only=True)
    iterations: int | None = eqx.field(default=None, kw_only=True)
    until: Mapping[str, float] | None = eqx.field(default=None, kw_only=True)
    seed: int = eqx.field(default=0, kw_only=True)

    def __check_init__(self) -> None:
        integer("seed", self.seed, least=0)
        integer("chains", self.chains, least=2, most=MOST_ISLANDS)
        limits = {"particles": 10**6, "warmup": 1000, "iterations": MOST_ITERATIONS}
        for key, most in limits.items():
            if getattr(self, key) is not None:
                integer(key, getattr(self, key), most=most)
        until_from(self.until)

    def unfit(self, problem: Problem) -> str | None:
        return why_unfit(problem)

    def plan(self, problem: Problem) -> Plan:
        chains, until = int(self.chains), until_from(self.until)
        if until is None and self.iterations is None:
            until = Until(ess=0)
        cap = math.ceil(_ISLANDS_CAP * max(1, self._ess / Until.ess) / chains)
        iterations = int(self.iterations or min(cap, MOST_ITERATIONS))
        return Plan("islands", chains, chains, self._warmup(problem), iterations, 1, 1, until)

    def simulations(self, problem: Problem) -> float:
        plan = self.plan(problem)
        return plan.lanes * (plan.warmup + plan.iterations) * (self.particles or _PARTICLES)

    def extra_memory(self, problem: Problem) -> int:
        cells, data = cells_of(problem), data_in_use(problem)
        real = any(facies_of(prior) is None for prior in fields_of(problem).values())
        guide, pool = 3 * cells * min(cells, data), self._rows * self.chains * (cells + data)
        particles = self.particles or (_PARTICLES_IF_REAL if real else _PARTICLES)
        islands = self.chains * particles * ((4 * cells if real else cells // 4) + 3 * data)
        return 4 * (8 * guide + 4 * cells * data + 10 * pool + islands)

    def models_at_once(self, problem: Problem) -> int:
        """Its particles go one cell at a time, so each counts for a small part of a model."""
        return math.ceil(self.chains * (self.particles or _PARTICLES) / cells_of(problem))

    def kernel_trials(self, problem: Problem, devices: int) -> list[Trial]:
        task = Task(problem)
        return walk_trials(task.packing, int(self.chains) // devices, self._sizes(task)[0])

    def init(self, key: PRNGKeyArray, problem: Problem) -> GuidedState:
        task, count = Task(problem), self._rows * int(self.chains)
        scalars = {name: jnp.ones(count) for name in task.scalars}
        draws = PackedDraws(jnp.zeros((count, task.packing.words), jnp.uint32), scalars)
        return GuidedState(
            adaptation.initial_tuning(task, directions_for(task)),
            Pool(draws, jnp.zeros(count, int), Weights.none()),
            worth=jnp.zeros(()),
            stored=SavedPools.none(),
            warm=jnp.zeros((), bool),
            restarts=jnp.zeros((), int),
        )

    def begin(self, key: PRNGKeyArray, problem: Problem, earlier: Earlier) -> GuidedState:
        state = self.init(key, problem)
        if not earlier.draws:
            return state
        pools = math.ceil(earlier.draws / self._rows)
        saved = SavedPools.described_as(earlier.description, pools, problem.log_constant)
        return state._replace(stored=saved)

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: GuidedState, round: Round
    ) -> tuple[GuidedState, Info]:
        fitting, simulating, noting, pooling = jax.random.split(
            jax.random.fold_in(key, round.start), 4
        )
        task, first, lanes = Task(problem), round.start == 0, int(self.chains)
        since = round.start + 2 - self._warmup(problem)  # 1 in the last iteration of warm-up
        dominated = state.warm & _is_dominated(state)
        state = select(dominated, _afresh(state), state)
        rough = first | (since < 1)
        flags = IslandFlags(rough, adapting=~rough & (dominated | (since & (since - 1) == 0)))
        tuning = jax.lax.cond(
            ~first & (flags.rough | flags.adapting),
            lambda: adaptation.refitted(fitting, task, state.tuning, rough),
            lambda: state.tuning,
        )

        sizes = self._sizes(task)
        shared, keys = (task, tuning.proposal, flags, *sizes), lane_keys(simulating, lanes)
        log_evidences, draws, tilts, unweighed = gathered(
            over_lanes(lambda shared, key: chain_by_chain(_island, key, *shared), shared, keys)
        )
        islands = (log_evidences, draws, tilts)
        tuning = adaptation.with_islands(noting, task, tuning, flags, round.start, islands)
        tuning = select(first, adaptation.with_prior_draws(tuning, unweighed), tuning)
        if self.particles is None:
            effort = tuning.proposal.effort << (log_evidences.std() > _SCATTER[1])
            effort = (effort >> (log_evidences.std() < _SCATTER[0])).clip(1, _MOST_EFFORT)
            effort = jnp.where(rough, 2, effort)
            tuning = tuning._replace(proposal=tuning.proposal._replace(effort=effort))

        pool = state.pool._replace(weights=select(state.warm, state.pool.weights, Weights.none()))
        pool = pool.adding(pooling, log_evidences, draws)
        state = state._replace(
            tuning=tuning, pool=pool, worth=pool.worth(task.packing), warm=~round.warmup
        )
        none, lookaheads = jnp.zeros((), int), (tuning.proposal.calibration.slope > 0).sum()
        return state, Info(none, none, none, lanes * sizes[1] * (1 + lookaheads))

    def record(self, problem: Problem, state: GuidedState) -> Record:
        few = jax.tree.map(lambda leaf: leaf[: int(self.chains)], state.pool.draws)
        return self._record(problem, few)._replace(keep=jnp.zeros(1, bool))

    def records_before_test(self, plan: Plan, draws: int) -> int:
        return 1

    def most_draws(self, problem: Problem) -> int:
        return self._rows

    def conclude(self, problem: Problem, state: GuidedState) -> tuple[GuidedState, Record | None]:
        """The pool is stored when the run ends. One that is then resumed fills another."""
        if not (state.warm and state.pool.weights.islands):
            return state, None
        return self.stored(state), _pooled(self.as_compiled(), problem, state.pool)

    def is_ready(self, state: GuidedState) -> bool:
        return bool(state.warm and self.stored(state).stored.worth >= max(self._ess, Until.ess))

    def stored(self, state: GuidedState) -> GuidedState:
        """The state once its pool is stored. `describe` tells of stored pools alone."""
        return state._replace(
            stored=state.stored.adding(state.pool.weights, state.worth),
            pool=state.pool._replace(weights=Weights.none()),
        )

    def phase(self, state: GuidedState) -> str:
        if not state.warm:
            return "Fitting the guide"
        stored = self.stored(state).stored
        return f"{int(stored.weights.islands)} islands, worth {int(stored.worth)} draws"

    def describe(self, problem: Problem, state: GuidedState) -> Description:
        if not state.stored.pools:
            return Description()
        return state.stored.described(problem.log_constant, {"restarts": int(state.restarts)})

    @property
    def _ess(self) -> float:
        """The largest effective number of draws that is asked for."""
        until = until_from(self.until) or Until()
        return max(until.ess, until.ess_median)

    @property
    def _rows(self) -> int:
        """The draws of each chain in a pool."""
        draws = min(max(_DRAWS, _DRAWS_PER_ESS * self._ess), _MOST_DRAWS)
        return math.ceil(draws / self.chains)

    def _record(self, problem: Problem, draws: PackedDraws) -> Record:
        task, chains = Task(problem), int(self.chains)

        def model(index: Array) -> tuple:
            values = {name: each[index] for name, each in draws.scalars.items()}
            values[task.name] = task.packing.value(draws.fields[index]).astype(float)
            predicted = problem.predict(values)
            return values, predicted, problem.log_likelihood(values, predicted)

        models = jax.tree.map(
            lambda leaf: leaf.reshape(chains, -1, *leaf.shape[1:]).swapaxes(0, 1),
            in_batches(model, len(draws.fields), BATCH),
        )
        return Record(*models, jnp.ones(len(draws.fields) // chains, bool))  # type: ignore[call-arg]

    def _warmup(self, problem: Problem) -> int:
        easy = len(problem.priors) == 1 and is_linear(problem)
        return int(self.warmup or (_WARMUP if easy else _WARMUP_IF_HARD))

    def _sizes(self, task: Task) -> tuple[int, int]:
        """The particles of an island, and how many of them the forward model is run on."""
        prior = task.packing.prior
        usual = _PARTICLES_IF_REAL if facies_of(prior) is None else _PARTICLES
        particles = int(self.particles or (_PARTICLES_IF_SCANNING if prior.scans else usual))
        most = _THINNING if is_linear(task.problem) else _THINNING_IF_NONLINEAR
        thinning = min(max(particles // _FEWEST_EVALUATED, 1), most)
        evaluated = GROUPS * math.ceil(particles / thinning / GROUPS)
        return evaluated * thinning, evaluated


@eqx.filter_jit
def _pooled(sampler: Any, problem: Problem, pool: Pool) -> Record:
    """With each island's draws together, so that the chains' scatter is its error."""
    return sampler._record(problem, pool.by_island())


def _island(
    key: PRNGKeyArray,
    task: Task,
    proposal: Proposal,
    flags: IslandFlags,
    count: int,
    evaluated: int,
) -> tuple[Scalar, PackedDraws, Array, Array]:
    """Its log-evidence, draws and tilts, and some particles as they were before being weighed."""
    simulating, weighing = jax.random.split(key)
    population, tilts = simulate(simulating, task, proposal, flags, count, evaluated)
    log_evidence, draws = weigh(weighing, task, population, evaluated, flags.rough)
    return (
        log_evidence,
        draws,
        tilts,
        population.fields.T[: adaptation.PRIOR_EXAMPLES + adaptation.EXAMPLES],
    )


def _is_dominated(state: GuidedState) -> Bool[Array, ""]:
    weights = state.pool.weights
    judged = weights.islands >= _FEWEST_JUDGED * 2.0**state.restarts
    return judged & (weights.largest_share > _DOMINANT_SHARE)


def _afresh(state: GuidedState) -> GuidedState:
    dropped = jnp.maximum(state.stored.dropped, state.pool.weights.largest)
    return state._replace(
        pool=state.pool._replace(weights=Weights.none()),
        stored=state.stored._replace(dropped=dropped),
        restarts=state.restarts + 1,
    )
