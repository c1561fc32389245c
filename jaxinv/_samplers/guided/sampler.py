"""Guided sequential simulation: islands of particles, pooled by their evidence.

An iteration runs one island in each lane. The first draws from the prior, and the others of
warm-up make rough draws of the posterior; the guide is fitted again after each. Later islands
join the pool. If one of them takes the weight, it has found what the guide missed: the guide is
fitted to it too, and the pool starts afresh.
"""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray, Scalar, UInt32

from jaxinv._errors import integer
from jaxinv._forward.traveltime import Traveltime
from jaxinv._jax.batches import in_batches
from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._priors.sequential.explicit import ExplicitFacies
from jaxinv._problem import Problem
from jaxinv._samplers.base import MOST_ITERATIONS, Info, Plan, Record, Round, Sampler, Until
from jaxinv._samplers.chains import until_from
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.guided.guide import Guide, fitted_guide, no_guide
from jaxinv._samplers.guided.island import GROUPS, simulate
from jaxinv._samplers.guided.linearised import (
    Linearised,
    is_linear_in_levels,
    linearise,
    unknown_scales,
)
from jaxinv._samplers.guided.packed import FaciesPacking
from jaxinv._samplers.guided.pool import Pool, Weights
from jaxinv._samplers.guided.weighing import BATCH, PackedDraws, weigh
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes, select
from jaxinv._samplers.sizes import cells_of, data_in_use

_PARTICLES, _PARTICLES_IF_SCANNING = 1024, 128
_WARMUP, _WARMUP_FOR_SCALES = 4, 2  # iterations; and so many more for an unknown noise scale
_ISLANDS_CAP = 2000
_MOST_CHAINS = 256
_DRAWS, _DRAWS_PER_ESS, _MOST_DRAWS = 2000, 16, 10**6  # that the pool holds
_EXAMPLES, _PRIOR_EXAMPLES, _PRIOR_SHARE = 1024, 512, 0.2  # that a guide is fitted to

_MARGIN = 2  # on the worth at which a run may stop, as heavy islands are rare and come late
_FEWEST_EFFECTIVE, _LARGEST_SHARE = 25, 0.1  # islands, and of their weight, in a sound pool
_DOMINANT_SHARE, _FEWEST_JUDGED = 0.3, 24  # islands; twice as many after each fresh start
_UNEVEN_SHARE = 0.5  # of the islands, that are effective
_UNEVEN = (
    "The islands' weights are very uneven, so the log-evidence is probably too low, by more than "
    "its stated error. More particles even them out."
)


class GuidedState(NamedTuple):
    linearised: Linearised
    guide: Guide
    examples: UInt32[Array, "examples words"]
    """What the guide was fitted to: draws of the prior, and then of the posterior."""
    pool: Pool
    worth: Scalar
    """Of the pool, in independent draws."""
    warm: Bool[Array, ""]
    """Whether warm-up is over. Until then the pool holds rough draws."""
    restarts: Int[Array, ""]
    dropped: Scalar
    """The largest log-evidence of an island that a fresh start left behind."""


class Guided(Sampler):
    """Draws and the evidence for `snesim`, `enesim` and `sisim`, with a linear forward model.

    The data lean on each cell as it is simulated, and weights put right what that gets wrong.
    Choose it for channels and lenses, in which chains stick.

    Attributes:
        particles: in each island; rounded up to a multiple of 16. Default: 1,024, or 128 if the
            training image is too large for search trees.
        chains: the islands that run side by side, and the groups that the draws are stored in.
        warmup: iterations that fit the guide. An iteration is one island for each chain.
        iterations: after warm-up. Default: until it has converged, or has run 2,000 islands.
        until: go on until `rhat`, `ess` (in every cell) and `ess_median` are met too.
    """

    traits: ClassVar[Traits] = Traits(gives_evidence=True)

    particles: int | None = eqx.field(default=None, kw_only=True)
    chains: int = eqx.field(default=8, kw_only=True)
    warmup: int | None = eqx.field(default=None, kw_only=True)
    iterations: int | None = eqx.field(default=None, kw_only=True)
    until: Mapping[str, float] | None = eqx.field(default=None, kw_only=True)
    seed: int = eqx.field(default=0, kw_only=True)

    def __check_init__(self) -> None:
        integer("seed", self.seed, least=0)
        integer("chains", self.chains, least=2, most=_MOST_CHAINS)
        limits = {"particles": 10**6, "warmup": 1000, "iterations": MOST_ITERATIONS}
        for key, most in limits.items():
            if getattr(self, key) is not None:
                integer(key, getattr(self, key), most=most)
        until_from(self.until)

    def unfit(self, problem: Problem) -> str | None:
        fields = _fields(problem)
        if len(fields) != 1:
            return "it needs exactly one prior of type snesim, enesim or sisim"
        ((name, prior),) = fields.items()
        if not problem.data:
            return "there are no data to guide it"
        for derived in sorted(problem.names_read & problem.derived.keys()):
            return f"it cannot follow the derived value '{derived}'"
        if problem.network.domains[name] != problem.network.whole:
            return f"'{name}' must be on all of the grid's axes"
        scales = unknown_scales(problem)
        for other, each in problem.priors.items():
            if other != name and (other not in scales or each.needs):
                return f"beside '{name}' it takes only unknown noise scales, and not '{other}'"
        for key, dataset in problem.data.items():
            if problem.inputs_of(key) != (name,):
                return f"the forward model of '{key}' must read '{name}' alone"
            if not is_linear_in_levels(dataset.forward):
                return f"the forward model of '{key}' is not linear in '{name}' or its inverse"
            if isinstance(dataset.forward, Traveltime) and min(prior.facies.values) <= 0:
                return f"a velocity or slowness of '{name}' is not above 0"
            if not dataset.forward.differentiable:
                return f"the forward model of '{key}' has no Jacobian"
            if reason := problem.likelihoods[key].not_gaussian_since:
                return f"the noise of '{key}' is not Gaussian, since {reason}"
            if problem.likelihoods[key].statics and problem.likelihoods[key].unknowns:
                return f"the noise of '{key}' has both statics and an unknown scale or size"
        return None

    def plan(self, problem: Problem) -> Plan:
        chains, until = int(self.chains), until_from(self.until)
        if until is None and self.iterations is None:
            until = Until(ess=0)
        warmup = self.warmup or _WARMUP + _WARMUP_FOR_SCALES * bool(unknown_scales(problem))
        cap = math.ceil(_ISLANDS_CAP * max(1, self._ess / Until.ess) / chains)
        iterations = int(self.iterations or min(cap, MOST_ITERATIONS))
        return Plan("islands", chains, chains, int(warmup), iterations, 1, 1, until)

    def simulations(self, problem: Problem) -> float:
        plan = self.plan(problem)
        return plan.lanes * (plan.warmup + plan.iterations) * (self.particles or _PARTICLES)

    def extra_memory(self, problem: Problem) -> int:
        cells, data = cells_of(problem), data_in_use(problem)
        guide, pool = 3 * cells * min(cells, data), self._rows * self.chains * (cells + data)
        islands = self.chains * (self.particles or _PARTICLES) * (cells // 4 + 3 * data)
        return 4 * (8 * guide + 4 * cells * data + 10 * pool + islands)

    def init(self, key: PRNGKeyArray, problem: Problem) -> GuidedState:
        ((name, prior),) = _fields(problem).items()
        linearised, packing = linearise(problem, name, prior), FaciesPacking(prior)
        count, none = self._rows * int(self.chains), jnp.zeros((), int)
        scales = {scale: jnp.ones(count) for scale in unknown_scales(problem)}
        draws = PackedDraws(jnp.zeros((count, packing.words), jnp.uint32), scales)
        return GuidedState(
            linearised,
            no_guide(packing, len(linearised.observed)),
            jnp.zeros((_PRIOR_EXAMPLES + _EXAMPLES, packing.words), jnp.uint32),
            Pool(draws, jnp.zeros(count, int), Weights.none()),
            worth=jnp.zeros(()),
            warm=jnp.zeros((), bool),
            restarts=none,
            dropped=Weights.none().largest,
        )

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: GuidedState, round: Round
    ) -> tuple[GuidedState, Info]:
        fitting, simulating, pooling = jax.random.split(jax.random.fold_in(key, round.start), 3)
        (prior,) = _fields(problem).values()
        first, lanes = round.start == 0, int(self.chains)
        refit = ~first & (~state.warm | _is_dominated(state))
        state = jax.lax.cond(refit, lambda: _refitted(fitting, problem, state), lambda: state)

        particles = self.particles or (_PARTICLES_IF_SCANNING if prior.scans else _PARTICLES)
        sizes = (GROUPS * math.ceil(particles / GROUPS), len(state.pool.origins))
        shared = (problem, state.linearised.levels, state.guide, round.warmup, *sizes)
        keys = lane_keys(simulating, lanes)
        levels, draws, raw = gathered(
            over_lanes(lambda shared, key: chain_by_chain(_island, key, *shared), shared, keys)
        )
        pool = state.pool.adding(pooling, jnp.where(round.warmup, 0, levels), draws)
        of_prior = jnp.resize(raw.swapaxes(0, 1), state.examples.shape)
        examples = jnp.where(first, of_prior, state.examples)
        state = state._replace(
            examples=examples, pool=pool, worth=pool.worth(FaciesPacking(prior)), warm=~round.warmup
        )
        none = jnp.zeros((), int)
        return state, Info(none, none, none, none + lanes * sizes[0])

    def record(self, problem: Problem, state: GuidedState) -> Record:
        """The pool, with each island's draws together, so that the chains' scatter is its error."""
        ((name, prior),) = _fields(problem).items()
        packing, draws = FaciesPacking(prior), state.pool.by_island()

        def model(index: Array) -> tuple:
            values = {scale: each[index] for scale, each in draws.scales.items()}
            values[name] = packing.value(draws.fields[index])
            predicted = problem.predict(values)
            return values, predicted, problem.log_likelihood(values, predicted)

        models = jax.tree.map(
            lambda leaf: leaf.reshape(int(self.chains), -1, *leaf.shape[1:]).swapaxes(0, 1),
            in_batches(model, len(draws.fields), BATCH),
        )
        ready = _is_sound(state) & (state.worth >= _MARGIN * self._ess)
        return Record(*models, jnp.full(self._rows, ready))  # type: ignore[call-arg]

    def phase(self, state: GuidedState) -> str:
        if not state.warm:
            return "Fitting the guide"
        return f"{int(state.pool.weights.islands)} islands, worth {int(state.worth)} draws"

    def describe(self, problem: Problem, state: GuidedState) -> Description:
        if not state.warm:
            return Description()
        weights = state.pool.weights
        islands, effective = int(weights.islands), float(weights.effective)
        shortfall = _shortfall(state)
        return Description(
            log_evidence=float(weights.total) - math.log(islands) + problem.log_constant,
            log_evidence_error=math.sqrt(max(islands / effective - 1, 0) / (islands - 1)),
            shortfall=shortfall,
            worth=float(state.worth),
            warnings=[_UNEVEN] if effective < _UNEVEN_SHARE * islands and shortfall else [],
            figures={
                "islands": islands,
                "effective_islands": effective,
                "largest_share": float(weights.largest_share),
                "restarts": int(state.restarts),
            },
        )

    @property
    def _ess(self) -> float:
        """The largest effective number of draws that is asked for."""
        until = until_from(self.until) or Until()
        return max(until.ess, until.ess_median)

    @property
    def _rows(self) -> int:
        """The draws of each chain."""
        draws = min(max(_DRAWS, _DRAWS_PER_ESS * self._ess), _MOST_DRAWS)
        return math.ceil(draws / self.chains)


def _fields(problem: Problem) -> dict[str, ExplicitFacies]:
    return {name: p for name, p in problem.priors.items() if isinstance(p, ExplicitFacies)}


def _island(
    key: PRNGKeyArray,
    problem: Problem,
    levels: Array,
    guide: Guide,
    rough: Array,
    particles: int,
    count: int,
) -> tuple[Scalar, PackedDraws, Array]:
    """Its log-evidence, `count` draws, and some particles as they were before they were weighed."""
    ((name, prior),) = _fields(problem).items()
    packing, (simulating, weighing) = FaciesPacking(prior), jax.random.split(key)
    fields, log_weights = simulate(simulating, packing, levels, guide, particles, rough)
    level, draws = weigh(weighing, problem, name, packing, fields, log_weights, count, rough)
    return level, draws, fields.T[: _PRIOR_EXAMPLES + _EXAMPLES]


def _refitted(key: PRNGKeyArray, problem: Problem, state: GuidedState) -> GuidedState:
    """With a guide that is fitted to the pool's draws, and an empty pool."""
    (prior,) = _fields(problem).values()
    pool, old = state.pool, state.examples[_PRIOR_EXAMPLES:]
    # The first pool holds only the few prior draws that fit best. After warm-up one island may
    # fill the pool, so half of the old examples stay.
    unguided = ~state.guide.effects.any()
    stays = unguided | (state.warm & (jnp.arange(_EXAMPLES) % 2 == state.restarts % 2))
    fresh = jnp.where(stays[:, None], old, pool.draws.fields[:_EXAMPLES])
    examples = state.examples.at[_PRIOR_EXAMPLES:].set(fresh)
    weights = jnp.append(
        jnp.full(_PRIOR_EXAMPLES, _PRIOR_SHARE / _PRIOR_EXAMPLES),
        jnp.full(_EXAMPLES, (1 - _PRIOR_SHARE) / _EXAMPLES),
    )
    scales = [pool.draws.scales[name].mean() for name in unknown_scales(problem)]
    linearised = state.linearised.with_scales(scales)
    return state._replace(
        guide=fitted_guide(key, FaciesPacking(prior), linearised, examples.T, weights),
        examples=examples,
        pool=pool._replace(weights=Weights.none()),
        restarts=state.restarts + state.warm,
        dropped=select(state.warm, jnp.maximum(state.dropped, pool.weights.largest), state.dropped),
    )


def _is_dominated(state: GuidedState) -> Bool[Array, ""]:
    weights = state.pool.weights
    judged = weights.islands >= _FEWEST_JUDGED * 2.0**state.restarts
    return judged & (weights.largest_share > _DOMINANT_SHARE)


def _is_sound(state: GuidedState) -> Bool[Array, ""]:
    weights = state.pool.weights
    even = (weights.effective >= _FEWEST_EFFECTIVE) & (weights.largest_share <= _LARGEST_SHARE)
    return state.warm & even & (state.dropped < weights.total)


def _shortfall(state: GuidedState) -> str | None:
    weights = state.pool.weights
    if _is_sound(state):
        return None
    if weights.effective < _FEWEST_EFFECTIVE or weights.largest_share > _LARGEST_SHARE:
        return (
            f"its {weights.islands:,} islands count for {weights.effective:.1f} of equal weight "
            f"and the heaviest has {weights.largest_share:.0%} of it, where {_FEWEST_EFFECTIVE} "
            f"and at most {_LARGEST_SHARE:.0%} are needed"
        )
    return "an island from before the guide's last fit outweighs all the later ones together"
