"""The gradient-informed sampler: split HMC on the priors' white noise."""

import math
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from jaxinv._core.errors import integer, number, warn
from jaxinv._problem import Model, Problem
from jaxinv._samplers.approximations import starts
from jaxinv._samplers.approximations.low_rank import Approximation
from jaxinv._samplers.base import Info, Round
from jaxinv._samplers.description import Description, Traits
from jaxinv._samplers.informed import choice, jumps, laplace, learned, pace, search, whitened
from jaxinv._samplers.informed.hamiltonian import Trajectory, TrajectoryPoint, hamiltonian_move
from jaxinv._samplers.informed.landscape import Landscape
from jaxinv._samplers.informed.learned import LearnedState
from jaxinv._samplers.informed.shear import Shear
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes
from jaxinv._samplers.metropolis.extended import AnnealedChains
from jaxinv._samplers.metropolis.move import (
    Groups,
    Tally,
    first_steps,
    tuned_steps,
    tuning_gain,
    walk,
)
from jaxinv._samplers.sizes import data_in_use

_LENGTH, _LONGEST = 1.5, 6.0  # of a trajectory, as an angle
_MOST_STEPS = 200
_BLIND_ACCEPTANCE = 0.3
_VECTORS_OF_A_CHAIN = 6  # positions, velocities and forces
_DRAWS_KEPT = 4000  # of a chain, by default
_FIRST_ANGLE, _ANGLES = 0.4, (1e-4, 2.0)  # of one step, and its bounds
_SHORTER, _LONGER = 0.75, 1.25  # lengths vary from this × `_LENGTH` to this × the tuned length
# In this share of iterations the step is cut by a factor from `_DEEPEST_CUT` to 1.
_CUT_SHARE, _DEEPEST_CUT, _CUT_SLOPE = 0.1, 0.3, 7
_ANGLE_GAIN = 0.4  # relative to that of blind moves
_STUCK = 0.01  # probability of acceptance, below which a chain's own step factor falls
_FACTOR_FALL, _FACTOR_RISE = 0.4, 1.5
_OWN_FACTORS_UNTIL = 0.6  # share of warm-up
_SLOW_JUMPS = 0.4  # mean squared jump over variance; 2 for independent draws
_REVIEWS = 5  # of the length, in warm-up. The first and the last change nothing


class InformedState(NamedTuple):
    points: TrajectoryPoint
    fit: Approximation
    shear: Shear
    angle: Scalar
    """The largest step of a trajectory."""
    step_factor: Float[Array, " chains"]
    """A factor on one chain's step in early warm-up, without which a far-off start can stick."""
    length: Scalar
    moments: Float[Array, "4 watched"]
    """Count, sum, sum of squares and sum of squared jumps, since the length was last tuned."""
    steps: Float[Array, " priors"]
    """The step of each prior's blind moves."""
    forces_are_outdated: Bool[Array, ""]
    """True at the start, while warm-up cools, and after blind moves."""
    uncounted: Int[Array, ""]
    """Forward evaluations of the set-up, which the first round reports."""
    modes: jumps.Modes | None = None
    """None where there is one mode, or none to jump to."""


class Informed(AnnealedChains):
    """This sampler follows gradients, and is exact. Choose it whenever the problem has them.

    Priors without gradients, in the same problem, get extended Metropolis moves in between.

    Args:
        chains: How many chains run side by side. They are compared to judge convergence.
        warmup: The iterations per chain that tune the sampler, and are not kept. The default is
            100, or fewer in a short run.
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

    def __check_init__(self) -> None:
        number("target_acceptance", self.target_acceptance, above=0, most=0.99)
        integer("rank", self.rank)
        integer("blind_moves", self.blind_moves, most=10_000)

    def unfit(self, problem: Problem) -> str | None:
        if not problem.data:
            return "there are no data to inform it"
        if not whitened.smooth_priors(choice.as_steered(problem)):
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
        problem = choice.as_steered(problem) if may_soften else problem
        fields = {name for name, prior in problem.priors.items() if prior.shape}
        return bool(fields) and not fields & set(whitened.smooth_priors(problem))

    def leaves_any(self, problem: Problem) -> bool:
        """Whether some prior is left to blind moves, so that it cannot weigh several modes."""
        return bool(_blind(problem))

    def extra_memory(self, problem: Problem) -> int:
        if choice.learns_at_once(problem, self._plan().warmup):
            return learned.memory(problem, self.rank, self.chains)
        rows = sum(dataset.forward.size for dataset in problem.data.values())
        return whitened.dimension(problem) * (12 * rows + 32 * min(rows, self.rank))

    def kept_on_device(self, problem: Problem) -> int:
        """A mode's Jacobian is worked on by the host, and only its leading directions stay."""
        if choice.learns_at_once(problem, self._plan().warmup):
            return self.extra_memory(problem)
        rows = min(self.rank, data_in_use(problem)) + _VECTORS_OF_A_CHAIN * self.chains
        return 4 * 2 * rows * whitened.dimension(choice.as_steered(problem))

    def workload(self, key: PRNGKeyArray, problem: Problem) -> Any:
        """A gradient; with a shear, taken between the two halves of another."""
        problem = choice.as_steered(problem)
        position, others = whitened.split(problem, problem.draw(key))

        def level(position: Array) -> Scalar:
            return whitened.model_at(problem, position, others).log_likelihood

        first, pull_back = jax.vjp(level, position)
        if choice.learns_at_once(problem, self._plan().warmup):
            return pull_back(first)
        return pull_back(jax.grad(level)(first * position).sum())

    def default_thin(self, iterations: int) -> int:
        return max(1, iterations // _DRAWS_KEPT)

    def init(self, key: PRNGKeyArray, problem: Problem) -> InformedState | LearnedState:
        lanes, warmup = self._plan().lanes, self._plan().warmup
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))

        def learning(evaluations: int) -> LearnedState:
            models = jax.device_get(self.first_models(key, problem, lanes))
            is_at_start = self.takes_start(range(lanes)).all()
            first_beta = 1 / self.anneal if is_at_start or self.anneal > 1 else None
            return learned.first_state(problem, models, random, self.rank, first_beta, evaluations)

        if choice.learns_at_once(problem, warmup):
            return learning(0)
        centre = np.zeros(whitened.dimension(problem), jax.dtypes.canonicalize_dtype(float))
        landscape = Landscape(problem, [{}])
        drawn: list[np.ndarray] = []
        if self.start or _blind(problem) or not np.isfinite(landscape.potential(centre, 0)[0]):
            states = jax.device_get(self.first_models(key, problem, lanes).states)
            parts = [whitened.split(problem, _lane(states, lane)) for lane in range(lanes)]
            drawn = [np.asarray(position) for position, _ in parts]
            landscape = Landscape(problem, [others for _, others in parts])
            centre = drawn[0] + landscape.reachable(drawn[0], -drawn[0], 0)
        held = laplace.held_mode(landscape, centre, self.rank)
        is_far = choice.may_learn(problem, warmup) and choice.is_far_from_gaussian(landscape, held)
        if is_far and not choice.is_worth_a_search(problem):
            return learning(landscape.evaluations)
        found = search.find_modes(landscape, centre, held, random, self.rank)
        if is_far and len(found.modes) == 1:
            return learning(landscape.evaluations)
        goals = found.modes if found.is_whole else found.modes[:1]
        geometries = [laplace.geometry(landscape, mode, random, self.rank) for mode in goals]
        shear, fit, modes = jumps.joined(geometries, [mode.log_mass for mode in goals])
        distinct = self._plan().starts
        points, draws = [], starts.stratified(random, distinct, len(centre)).astype(centre.dtype)
        for lane in range(distinct):
            position = drawn[lane] if self.takes_start(lane) else None
            if position is None:
                position = search.first_position(landscape, found, random, lane, draws[lane])
            if not np.isfinite(landscape.potential(position, lane)[0]):
                position = drawn[lane] if drawn else centre
            model = landscape.model(position, lane)[0]
            z, unknown = position.astype(centre.dtype), centre * 0
            points.append(TrajectoryPoint(z, unknown, unknown, model))  # type: ignore[arg-type]
        real, points = centre.dtype.type, [points[lane % len(points)] for lane in range(lanes)]
        return InformedState(
            points=jax.tree.map(lambda *leaves: np.stack(leaves), *points),
            fit=jax.tree.map(lambda part: part.astype(real), fit),
            shear=jax.tree.map(lambda part: part.astype(real), shear),
            angle=jnp.asarray(real(_FIRST_ANGLE)),
            step_factor=jnp.ones(lanes),
            length=jnp.asarray(real(_LENGTH)),
            moments=jnp.zeros((4, len(_scalars(problem)))),
            steps=first_steps(problem),
            forces_are_outdated=jnp.ones((), bool),
            uncounted=jnp.asarray(landscape.evaluations, int),
            modes=jax.tree.map(lambda part: part.astype(real), modes),
        )

    def step(
        self, key: PRNGKeyArray, problem: Problem, state: InformedState | LearnedState, round: Round
    ) -> tuple[InformedState | LearnedState, Info]:
        if isinstance(state, LearnedState):
            return learned.advance(key, problem, state, round, self._plan(), self.target_acceptance)
        plan, groups = self._plan(), _blind(problem)
        jumping = state.modes is not None
        jitter, shared, own = jax.random.split(jax.random.fold_in(key, round.start), 3)
        # Varying the length breaks resonances; varying the step frees a chain in a tight spot.
        stretch, shrink = jax.random.uniform(jitter, (2,))
        length = _SHORTER * _LENGTH + stretch * (_LONGER * state.length - _SHORTER * _LENGTH)
        angle = state.angle * jnp.where(shrink < _CUT_SHARE, _DEEPEST_CUT + _CUT_SLOPE * shrink, 1)
        steps = jnp.minimum(jnp.ceil(length / angle), _MOST_STEPS)
        beta = jnp.asarray(self.cooling(round), float)
        trajectory = Trajectory(
            steps.astype(int), jnp.minimum(length / steps, angle), beta, state.forces_are_outdated
        )

        def chain(
            common: tuple, key: PRNGKeyArray, point: TrajectoryPoint, step_factor: Scalar
        ) -> tuple:
            problem, fit, shear, modes, trajectory, shared, blind_steps = common
            trajectory = trajectory._replace(angle=step_factor * trajectory.angle)
            smooth_key, blind_key = jax.random.split(key)
            move = hamiltonian_move if modes is None else partial(jumps.move_and_jump, modes)
            point, outcome = move(problem, fit, shear, trajectory, smooth_key, point)
            if not groups:
                return point, outcome, None
            states = whitened.joined(problem, point.z, point.model.states)
            moves = Round(jnp.zeros((), int), jnp.asarray(self.blind_moves), jnp.zeros((), bool))
            model = point.model._replace(states=states)
            model, tally = walk(
                problem, groups, moves, shared, blind_key, model, blind_steps, trajectory.beta
            )
            others = whitened.split(problem, model.states)[1]
            return point._replace(model=model._replace(states=others)), outcome, tally

        common = (problem, state.fit, state.shear, state.modes, trajectory, shared, state.steps)
        keys = lane_keys(own, plan.lanes)
        points, outcome, tally = over_lanes(chain, common, keys, state.points, state.step_factor)
        outcome, before, after = gathered(
            (outcome, _watched(problem, state.points), _watched(problem, points))
        )
        evaluations = state.uncounted + 2 * plan.lanes * (
            trajectory.steps + trajectory.forces_are_outdated + jumping
        )
        counts = (outcome.accepted.sum(), outcome.nonphysical.sum(), evaluations)
        info = Info(jnp.asarray(plan.lanes), *counts)
        state = self._tuned(state, round, outcome.probability, before, after)
        if groups:
            tally = Tally(*(counts.sum(axis=0) for counts in tally))
            gain = tuning_gain(round, plan.warmup)
            tuned = tuned_steps(problem, groups, state.steps, tally, _BLIND_ACCEPTANCE, gain)
            state = state._replace(steps=tuned)
            info = jax.tree.map(jnp.add, info, tally.info())
        state = state._replace(points=points, uncounted=0 * state.uncounted)
        return state._replace(forces_are_outdated=(beta < 1) | bool(groups or jumping)), info

    def models(self, state: InformedState | LearnedState) -> Model:
        return (state.places if isinstance(state, LearnedState) else state.points).model

    def phase(self, state: InformedState | LearnedState) -> str | None:
        if not isinstance(state, LearnedState):
            return None
        if reason := pace.why_slow(state):
            warn(reason)  # once, as its words do not change
        return pace.label(state)

    def describe(self, problem: Problem, state: InformedState | LearnedState) -> Description:
        if isinstance(state, LearnedState):
            return pace.description(state)
        steps = math.ceil(state.length / state.angle)
        warning = (
            "The posterior is far from Gaussian, so gradients gain little. Check that the noise "
            "is not understated, or try the sampler `tempering`."
        )
        return Description(
            warnings=[warning] if steps > _MOST_STEPS else None,
            figures={
                "informed_directions": len(state.fit.curvature),
                "trajectory_length": float(state.length),
                "trajectory_steps": min(steps, _MOST_STEPS),
                **({} if state.modes is None else {"modes": len(state.modes.centres)}),
            },
        )

    def _tuned(
        self,
        state: InformedState,
        round: Round,
        probability: Float[Array, " chains"],
        before: Float[Array, "chains watched"],
        after: Float[Array, "chains watched"],
    ) -> InformedState:
        warmup = self._plan().warmup
        gain = _ANGLE_GAIN * tuning_gain(round, warmup)
        angle = state.angle * jnp.exp(gain * (probability.mean() - self.target_acceptance))
        angle = jnp.clip(angle, *_ANGLES)
        change = jnp.where(probability < _STUCK, _FACTOR_FALL, _FACTOR_RISE)
        step_factor = jnp.minimum(state.step_factor * change, 1)

        # Double the length while a scalar moves far less than between independent draws, whose
        # mean squared jump is twice their variance.
        terms = jnp.stack([jnp.ones_like(after), after, after**2, (after - before) ** 2])
        count, total, squares, jumps = moments = state.moments + terms.sum(axis=1)
        slow = (jumps < _SLOW_JUMPS * (squares - total**2 / count)).any()
        period = max(warmup // _REVIEWS, 1)
        review = round.warmup & ((round.start + 1) % period == 0)
        lengthen = review & slow & (round.start > period) & (round.start < (_REVIEWS - 1) * period)
        return state._replace(
            angle=angle,
            step_factor=jnp.where(round.start + 1 < _OWN_FACTORS_UNTIL * warmup, step_factor, 1),
            length=jnp.where(lengthen, jnp.minimum(2 * state.length, _LONGEST), state.length),
            moments=jnp.where(review | ~round.warmup, 0, moments),
        )


def _blind(problem: Problem) -> Groups:
    return tuple((name,) for name in problem.priors if name not in whitened.smooth_priors(problem))


def _scalars(problem: Problem) -> list[int]:
    """Where they lie in the position. With none, one cell stands in, as no array may be empty."""
    parts = whitened.slices(problem).values()
    return [part.start for part in parts if part.stop - part.start == 1] or [0]


def _watched(problem: Problem, points: TrajectoryPoint) -> Float[Array, "chains watched"]:
    """The scalars, since hyperparameters are often far wider than the approximation says."""
    return points.z[:, np.array(_scalars(problem))]


def _lane(tree: Any, lane: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[lane], tree)
