"""The gradient-informed sampler: Langevin steps on the priors' white noise."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PRNGKeyArray, PyTree

from jaxinv._core.errors import flag, integer, number, warn
from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Earlier, Info, Retuned, Round
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.informed import (
    account,
    bias,
    centring,
    metric,
    modes,
    schedule,
    shift_centring,
    warmup,
    whitened,
    window,
)
from jaxinv._samplers.informed.iteration import advance, blind_priors
from jaxinv._samplers.informed.jumps import Modes
from jaxinv._samplers.informed.potential import HostPotential
from jaxinv._samplers.informed.softened import as_steered, is_steered
from jaxinv._samplers.informed.state import Chains, Findings
from jaxinv._samplers.informed.target import ChainPoint
from jaxinv._samplers.metropolis.extended import AnnealedChains
from jaxinv._samplers.metropolis.move import first_steps
from jaxinv._samplers.sizes import data_in_use

_VECTORS_HELD, _VECTORS_AT_WORK = 4, 24  # of a chain: in its state, and within a trajectory
_COPIES_ON_DEVICE, _COPIES = 2, 5  # the others are for fits and checkpoints
_DRAWS_KEPT = 4000  # of a chain, by default
_MOST_CHAINS_UNTIL = 32  # on a device, by default
_FIRST_STEP, _FIRST_TRANSITION = 0.2, 0.1


class InformedState(NamedTuple):
    chains: Chains
    findings: Findings
    uncounted: Int[Array, ""]
    """Forward evaluations of the set-up, which the first round reports."""


class Informed(AnnealedChains):
    """This sampler follows gradients. Choose it whenever the problem has them.

    Priors without gradients, in the same problem, get extended Metropolis moves in between.

    Args:
        chains: How many chains run side by side. They are compared to judge convergence.
        warmup: The iterations per chain that tune the sampler, and are not kept. The default is
            100, or fewer in a short run. It is lengthened if the chains have not settled.
        iterations: The iterations per chain after warm-up. The default is 500.
        thin: One model in this many is kept. By default all are, unless that would be 8,000 draws
            or more per chain.
        seed: The seed of the random numbers.
        until: Limits such as `{"rhat": 1.05, "ess": 200}`, which hold for every cell, or one on
            `ess_median`. The run stops once they are met, and `iterations` is then the cap.
        start: A starting model for any of the priors, by name. One chain in eight begins there,
            and the others at draws of the prior, so that their agreement means something.
        anneal: A temperature from which warm-up cools to 1.
        target_acceptance: The share of accepted trajectories that warm-up tunes their step to.
        rank: The most data-informed directions that precondition the trajectories.
        blind_moves: The moves in each iteration for the priors without gradients.
        exact: Whether every trajectory has a Metropolis test. By default it is left out where that
            is faster, and the bias stays well below the Monte Carlo error.

    Example:
        >>> sampler = jaxinv.Informed(chains=4, iterations=1000)
    """

    traits: ClassVar[Traits] = Traits(
        takes_gradients=True, cure_for_modes='try type = "smc" or "tempering" in [sampler]'
    )
    default_warmup: ClassVar[int] = 100
    default_iterations: ClassVar[int] = 500
    iterations_cap: ClassVar[int] = 4000
    window: ClassVar[int] = 1

    target_acceptance: float = eqx.field(default=0.75, kw_only=True)
    rank: int = eqx.field(default=1000, kw_only=True)
    blind_moves: int = eqx.field(default=20, kw_only=True)
    exact: bool = eqx.field(default=False, kw_only=True)

    def __check_init__(self) -> None:
        number("target_acceptance", self.target_acceptance, above=0, most=0.99)
        integer("rank", self.rank)
        integer("blind_moves", self.blind_moves, most=10_000)
        flag("exact", self.exact)

    def unfit(self, problem: Problem) -> str | None:
        if not problem.data:
            return "there are no data to inform it"
        if not whitened.smooth_priors(as_steered(problem)):
            return "no prior is a differentiable map of white noise"
        for name, dataset in problem.data.items():
            if not dataset.forward.differentiable:
                return f"the forward model of data.{name} has no gradient"
        return None

    def leaves_fields(self, problem: Problem, may_soften: bool = True) -> bool:
        """Whether every field is left to blind moves, so that gradients would be of little use.

        Args:
            may_soften: whether sharp facies count as having gradients, those of a stand-in.
        """
        problem = as_steered(problem) if may_soften else problem
        fields = {name for name, prior in problem.priors.items() if prior.shape}
        return bool(fields) and not fields & set(whitened.smooth_priors(problem))

    def leaves_any(self, problem: Problem) -> bool:
        """Whether some prior is left to blind moves, so that it cannot weigh several modes."""
        return bool(blind_priors(problem))

    def extra_memory(self, problem: Problem) -> int:
        return self._bytes(problem, _COPIES)

    def kept_on_device(self, problem: Problem) -> int:
        return self._bytes(problem, _COPIES_ON_DEVICE)

    def workload(self, key: PRNGKeyArray, problem: Problem) -> Any:
        """A gradient."""
        problem = as_steered(problem)
        position, others = whitened.split(problem, problem.draw(key))
        return jax.grad(lambda z: whitened.model_at(problem, z, others).log_likelihood)(position)

    def most_widening(self) -> int:
        """More chains would give more than `until` asks for, and leave the host more to do."""
        return _MOST_CHAINS_UNTIL // self.chains if self.until else super().most_widening()

    def default_thin(self, iterations: int) -> int:
        return max(1, iterations // _DRAWS_KEPT)

    def begin(self, key: PRNGKeyArray, problem: Problem, earlier: Earlier) -> InformedState:
        """Draws that a run holds already cannot become warm-up, so those that follow are tested."""
        state = super().begin(key, problem, earlier)
        if not earlier.draws:
            return state
        findings = state.findings._replace(caution=0.0, extensions=warmup.MOST_EXTENSIONS)
        return _as_arrays(state._replace(findings=findings))

    def init(self, key: PRNGKeyArray, problem: Problem) -> InformedState:
        plan = self._plan()
        models = self.first_models(key, problem, plan.lanes)
        positions, others = jax.device_get(_split(problem, models.states))
        positions, models = positions.copy(), jax.device_get(models)._replace(states=others)
        is_placed = self.takes_start(range(plan.lanes))
        found, evaluations = self._search(key, problem, positions, is_placed)
        beta = schedule.first_beta(
            models.log_likelihood, data_in_use(problem) * bool(is_placed.all())
        )
        if self.anneal > 1 or (found.modes and not is_placed.all()):
            beta = 1 / self.anneal
        jumps = Modes.of(found.modes) if found.is_whole and len(found.modes) > 1 else None

        shape, real = (metric.rank_for(problem, self.rank), positions.shape[1]), positions.dtype
        is_centred = centring.suits(problem) and jumps is None
        may_leave_test = plan.warmup >= schedule.SHORTEST and plan.lanes >= bias.FEWEST_CHAINS
        zeros = np.zeros(plan.lanes)
        findings = Findings(
            first_beta=beta, log_weights=zeros, levels=zeros + np.nan, caution=float(may_leave_test)
        )
        tuning = schedule.tuning_at(0, plan, findings, None if plan.warmup else 0)
        given: dict[str, Any] = {
            "points": ChainPoint(positions, zeros, 0 * positions, models),  # type: ignore[arg-type]
            "velocities": 0 * positions,
            "step_sizes": zeros + _FIRST_STEP,
            "window": window.empty(plan.lanes, shape, real),
            "metric": metric.of_prior(shape, real),
            "tuning": tuning._replace(gain=0.0) if self.exact and not plan.warmup else tuning,
            "iteration": 0,
            "sampled": 0,
            "heat": 0.0,
            "blind_steps": first_steps(problem),
            "transition": _FIRST_TRANSITION if is_steered(problem) else None,
            "centring": centring.identity(problem, shape[0], real) if is_centred else None,
            "shift_centring": shift_centring.identity(problem, real) if jumps is None else None,
        }
        chains = Chains(**given, modes=jumps)
        return _as_arrays(InformedState(chains, findings, evaluations + plan.lanes))

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: InformedState, round: Round
    ) -> tuple[InformedState, Info]:
        chains, info = advance(key, problem, state.chains, self.target_acceptance, self.blind_moves)
        chains = chains._replace(sampled=jnp.where(round.warmup, 0, chains.sampled + 1))
        info = info._replace(evaluations=info.evaluations + state.uncounted)
        return InformedState(chains, state.findings, 0 * state.uncounted), info

    def needs_retuning(self, state: InformedState) -> Bool[Array, ""]:
        return state.chains.iteration >= state.chains.tuning.end

    def retuned(self, problem: Problem, state: InformedState) -> Retuned:
        plan = self._plan()
        chains, findings, goes_on = warmup.reviewed(problem, *state[:2], plan, self.exact)
        state = _as_arrays(InformedState(chains, findings, state.uncounted))
        return Retuned(state, schedule.more_warmup(plan) if goes_on else 0)

    def models(self, state: InformedState) -> Model:
        return state.chains.points.model

    def phase(self, state: InformedState) -> str | None:
        if reason := account.why_slow(state.chains, self._plan()):
            warn(reason)  # once, as its words do not change
        return account.phase(state.chains, self._plan())

    def describe(self, problem: Problem, state: InformedState) -> Description:
        return account.description(state.chains, state.findings, self._plan())

    def _bytes(self, problem: Problem, copies: int) -> int:
        """With so many copies of the state."""
        rank, size = metric.rank_for(problem, self.rank), whitened.dimension(as_steered(problem))
        of_a_chain = 2 * window.rows_of_a_chain(self.chains, rank, size) + _VECTORS_HELD
        rows = copies * (rank + self.chains * of_a_chain) + self.chains * _VECTORS_AT_WORK
        return 4 * rows * size + centring.memory(problem)

    def _search(
        self,
        key: PRNGKeyArray,
        problem: Problem,
        positions: np.ndarray,
        is_placed: Bool[np.ndarray, " chains"],
    ) -> tuple[modes.Found, Any]:
        """Also the evaluations that it took. If there are several basins, it moves `positions`.

        Chains take the modes in turn, so that they disagree unless they jump.
        """
        if not modes.affordable_starts(problem):
            return modes.Found([], False), 0
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        potential = HostPotential(problem)
        found = modes.search(potential, positions[0], random, self.rank)
        starts = self._plan().starts
        for first in np.flatnonzero(~is_placed[:starts]) if found.modes else ():
            mode = found.modes[first % len(found.modes)]
            positions[first::starts] = modes.draw_near(potential, mode, random)
        return found, potential.evaluations


@eqx.filter_jit
def _split(problem: Problem, states: PyTree) -> tuple[Array, PyTree]:
    return jax.vmap(lambda own: whitened.split(as_steered(problem), own))(states)


def _as_arrays(state: InformedState) -> InformedState:
    """Of the types that the compiled program has."""

    def array(leaf: Any) -> np.ndarray:
        return np.asarray(leaf, jax.dtypes.canonicalize_dtype(np.asarray(leaf).dtype))

    return jax.tree.map(array, state)
