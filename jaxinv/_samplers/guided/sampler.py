"""Guided sequential simulation: islands of particles, pooled by their evidence.

An iteration runs one island in each lane. The first draws from the prior, and the next few make
rough draws of the posterior; the guide is fitted again after each. Islands after warm-up join the
pool, and at ever longer intervals the guide and its tilt are fitted to them. If one island takes
the weight, it has found what those missed: they are fitted at once, and the pool starts afresh.

Data that are not linear are guided by a fitted line. If true weights would be too uneven, islands
are weighed by that line too, and the draws are finished by Metropolis moves as the run ends.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray, Scalar, ScalarLike

from jaxinv._core.errors import flag, integer
from jaxinv._jax.batches import in_batches
from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._jax.kernels import Trial
from jaxinv._problem import Model, Problem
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
from jaxinv._samplers.guided import adaptation, finishing
from jaxinv._samplers.guided.island import IslandFlags, Proposal, simulate
from jaxinv._samplers.guided.kernel_trial import walk_trials
from jaxinv._samplers.guided.line import BATCH, levels_of
from jaxinv._samplers.guided.linearised import directions_for
from jaxinv._samplers.guided.packed import facies_of
from jaxinv._samplers.guided.pool import Pool, Weights
from jaxinv._samplers.guided.population import GROUPS
from jaxinv._samplers.guided.soundness import MOST_MISS, SavedPools
from jaxinv._samplers.guided.task import PackedDraws, Task, why_unfit
from jaxinv._samplers.guided.weighing import weigh
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes, select
from jaxinv._samplers.sizes import cells_of, data_in_use

_PARTICLES, _PARTICLES_IF_REAL, _PARTICLES_IF_SCANNING = 1024, 256, 128
_FEWEST_EVALUATED = 64
_THINNING = 4  # particles for each that is weighed
_WARMUP, _WARMUP_IF_NOISE_UNKNOWN, _WARMUP_IF_NONLINEAR = 5, 7, 12  # iterations
_ISLANDS_CAP = 2000
_ISLANDS_IF_POOR = 200
MOST_ISLANDS = 256  # side by side
_DRAWS, _DRAWS_PER_ESS, _MOST_DRAWS = 2000, 16, 10**6  # that the pool holds
_FINISHED_SHARE = 1 / 8  # of them, that are stored if they must be finished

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
            default is 5; 7 if the noise is unknown; and 12 if the data are not linear.
        iterations: The iterations after warm-up. By default it goes on until it has converged, or
            has run 2,000 islands.
        until: Limits on `rhat`, `ess` (in every cell) and `ess_median`, which must be met too.
        seed: The seed of the random numbers.
        exact: Whether the weights are always the true likelihood's. By default a fitted line with a
            modelling error stands in where they would be too uneven, as under bent rays.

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
    exact: bool = eqx.field(default=False, kw_only=True)

    def __check_init__(self) -> None:
        integer("seed", self.seed, least=0)
        integer("chains", self.chains, least=2, most=MOST_ISLANDS)
        limits = {"particles": 10**6, "warmup": 1000, "iterations": MOST_ITERATIONS}
        for key, most in limits.items():
            if getattr(self, key) is not None:
                integer(key, getattr(self, key), most=most)
        until_from(self.until)
        flag("exact", self.exact)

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
        task, data = Task(problem), data_in_use(problem)
        cells, real = task.prior.path.size, facies_of(task.prior) is None
        guide, model = 3 * cells * min(cells, data), cells + task.size
        pool = self._rows * self.chains * (model + data)
        particles = self.particles or (_PARTICLES_IF_REAL if real else _PARTICLES)
        each = (4 * cells if real else cells // 4) + task.size + 3 * data
        return 4 * (8 * guide + 6 * model * data + 10 * pool + self.chains * particles * each)

    def models_at_once(self, problem: Problem) -> int:
        """Its particles go one cell at a time, so each counts for a small part of a model."""
        return math.ceil(self.chains * (self.particles or _PARTICLES) / cells_of(problem))

    def kernel_trials(self, problem: Problem, devices: int) -> list[Trial]:
        task = Task(problem)
        return walk_trials(task.packing, int(self.chains) // devices, self._sizes(task)[0])

    def init(self, key: PRNGKeyArray, problem: Problem) -> GuidedState:
        task, count = Task(problem), self._rows * int(self.chains)
        draws = PackedDraws(
            jnp.zeros((count, task.packing.words), jnp.uint32), jnp.zeros((count, task.size))
        )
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
        rows = self._rows if earlier.description.modelling_error is None else self._finished_rows
        pools = math.ceil(earlier.draws / rows)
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
            lambda: adaptation.refitted(fitting, task, state.tuning, rough, self.exact),
            lambda: state.tuning,
        )

        sizes = self._sizes(task)
        shared, keys = (task, tuning.proposal, flags, *sizes), lane_keys(simulating, lanes)
        log_evidences, draws, tilts, unweighed = gathered(
            over_lanes(lambda shared, key: chain_by_chain(_island, key, *shared), shared, keys)
        )
        islands = (log_evidences, draws, tilts)
        tuning = adaptation.with_islands(noting, task, tuning, flags, round.start, islands)
        tuning = select(first, adaptation.with_prior_draws(fitting, tuning, unweighed), tuning)
        if self.particles is None:
            effort = tuning.proposal.effort << (log_evidences.std() > _SCATTER[1])
            effort = (effort >> (log_evidences.std() < _SCATTER[0])).clip(1, _MOST_EFFORT)
            effort = jnp.where(rough, 2, effort)
            tuning = tuning._replace(proposal=tuning.proposal._replace(effort=effort))

        pool = state.pool._replace(weights=select(state.warm, state.pool.weights, Weights.none()))
        pool = pool.adding(pooling, log_evidences, draws)
        worth, stands_in = pool.worth(task), _stands_in(tuning)
        if tuning.proposal.line is not None:
            worth = jnp.where(stands_in, pool.first(self._finished_rows * lanes).worth(task), worth)
        state = state._replace(tuning=tuning, pool=pool, worth=worth, warm=~round.warmup)
        none, evaluated = jnp.zeros((), int), ~stands_in | task.has_noise_unknowns
        return state, Info(none, none, none, lanes * sizes[1] * evaluated)

    def record(self, problem: Problem, state: GuidedState) -> Record:
        few = jax.tree.map(lambda leaf: leaf[: int(self.chains)], state.pool.draws)
        return _record(_evaluated(problem, few), int(self.chains))._replace(keep=jnp.zeros(1, bool))

    def records_before_test(self, plan: Plan, draws: int) -> int:
        return 1

    def most_draws(self, problem: Problem) -> int:
        return self._rows

    def conclude(self, problem: Problem, state: GuidedState) -> tuple[GuidedState, Record | None]:
        """The pool is stored when the run ends. One that is then resumed fills another."""
        if not (state.warm and state.pool.weights.islands):
            return state, None
        draws = self._draws_to_store(state)
        models = _evaluated(problem, draws)
        miss = _miss(problem, state.tuning, draws, models) if _stands_in(state.tuning) else 0.0
        return self.stored(state, miss), _record(models, int(self.chains))

    def needs_finishing(self, state: GuidedState) -> bool:
        return bool(_stands_in(state.tuning))

    def finished(
        self, key: PRNGKeyArray, problem: Problem, state: GuidedState
    ) -> tuple[Record, int]:
        draws, chains = self._draws_to_store(state), int(self.chains)
        models, moves = finishing.finished(key, problem, draws, chains)
        return _record(models, chains), moves * len(draws.fields)

    def done(self, state: GuidedState) -> Bool[Array, ""]:
        """No number of islands makes up for a poor line."""
        if (line := state.tuning.proposal.line) is None or self.iterations is not None:
            return super().done(state)
        is_poor = line.stands_in & (line.miss > MOST_MISS)
        return state.warm & is_poor & (state.pool.weights.islands >= _ISLANDS_IF_POOR)

    def is_ready(self, state: GuidedState) -> bool:
        return bool(state.warm and self.stored(state).stored.worth >= max(self._ess, Until.ess))

    def stored(self, state: GuidedState, miss: ScalarLike = 0.0) -> GuidedState:
        """The state once its pool is stored. `describe` tells of stored pools alone."""
        return state._replace(
            stored=state.stored.adding(state.pool.weights, state.worth, miss),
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

    @property
    def _finished_rows(self) -> int:
        return math.ceil(_FINISHED_SHARE * self._rows)

    def _draws_to_store(self, state: GuidedState) -> PackedDraws:
        """With each island's draws together, so that the chains' scatter is its error."""
        rows = self._finished_rows if _stands_in(state.tuning) else self._rows
        return state.pool.first(rows * int(self.chains)).by_island()

    def _warmup(self, problem: Problem) -> int:
        task = Task(problem)
        if_linear = _WARMUP_IF_NOISE_UNKNOWN if task.others else _WARMUP
        return int(self.warmup or (if_linear if task.is_linear else _WARMUP_IF_NONLINEAR))

    def _sizes(self, task: Task) -> tuple[int, int]:
        """The particles of an island, and how many of them are weighed."""
        prior = task.prior
        usual = _PARTICLES_IF_REAL if facies_of(prior) is None else _PARTICLES
        particles = int(self.particles or (_PARTICLES_IF_SCANNING if prior.scans else usual))
        thinning = min(max(particles // _FEWEST_EVALUATED, 1), _THINNING)
        evaluated = GROUPS * math.ceil(particles / thinning / GROUPS)
        return evaluated * thinning, evaluated


@eqx.filter_jit
def _evaluated(problem: Problem, draws: PackedDraws) -> Model:
    """With no states."""
    task = Task(problem)

    def model(index: Array) -> Model:
        predicted = problem.predict(values := task.unpacked(draws, index))
        return Model({}, values, predicted, problem.log_likelihood(values, predicted))

    return in_batches(model, len(draws.fields), BATCH)


@eqx.filter_jit
def _miss(problem: Problem, tuning: adaptation.Tuning, draws: PackedDraws, models: Model) -> Scalar:
    """The RMS of what the line misses of these draws, in units of the noise."""
    task, line = Task(problem), tuning.proposal.line
    assert line is not None
    draws = adaptation.held(task, tuning, draws)
    values = jax.vmap(partial(task.unpacked, draws))(jnp.arange(len(draws.fields)))
    misses = jax.vmap(task.residual)(models.predicted, values).T
    misses -= line.residuals(levels_of(task, line.units, draws), draws.noises.T)
    return jnp.sqrt(jnp.mean(jnp.where(jnp.isfinite(misses), misses, jnp.inf) ** 2))


def _record(models: Model, chains: int) -> Record:
    rows = jax.tree.map(
        lambda leaf: leaf.reshape(chains, -1, *leaf.shape[1:]).swapaxes(0, 1), models
    )
    return Record(
        rows.values, rows.predicted, rows.log_likelihood, jnp.ones(len(rows.log_likelihood), bool)
    )


def _stands_in(tuning: adaptation.Tuning) -> Bool[Array, ""]:
    line = tuning.proposal.line
    return jnp.zeros((), bool) if line is None else line.stands_in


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
    population, tilts = simulate(simulating, task, proposal, flags, count)
    log_evidence, draws = weigh(weighing, task, proposal.line, population, evaluated, flags.rough)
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
