"""Chains that learn their geometry in warm-up, for posteriors that are far from Gaussian.

They start from independent prior draws. In the first half of warm-up the likelihood's power rises
to 1 in stages, and after each the geometry is fitted to the gradients of all chains. The second
half fits it twice more, and sets the trajectories' length. After warm-up nothing changes.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jaxinv._priors.capabilities import CutFromScores
from jaxinv._problem import Model, Problem
from jaxinv._samplers.approximations.low_rank import Approximation
from jaxinv._samplers.base import Info, Plan, Round
from jaxinv._samplers.informed import tether as tethering
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.informed.learned_move import SLOPES_KEPT, Course, Place, learned_move
from jaxinv._samplers.informed.lessons import POSITIONS, Lessons, refitted, untaught
from jaxinv._samplers.informed.softened import MEAN_SHARE, sharp_facies, softened
from jaxinv._samplers.informed.tether import Tether
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes
from jaxinv._samplers.sizes import data_in_use

STAGES = 20
"""Warm-up has this many of equal length, so it needs at least as many iterations."""
MOST_STEPS = 500

HOT_STAGES = 10  # the last of which has the whole likelihood
LATER_FITS = (13, 17)  # the stages that begin with a new geometry, beside those after a hot one
_LATER_FITS_IF_TETHERED = (12, 14, 16, 17)  # a range is late to settle
_FIRST_MISFIT = 20.0  # the first power brings the prior draws' −log-likelihood down to this
_HOT_MOVES, _LATER_MOVES = 4, 2  # trajectories in an iteration, while there are fits to come
_HOT_STEPS, _HOT_LENGTH = 16, 1.5  # the most steps of a hot trajectory, and its length
_LEAST_RANK, _DATA_PER_DIRECTION = 256, 2  # the basis has the larger of the two counts
_FACIES_DIVISOR = 3  # of the rank, as data inform only the boundaries of facies
_LENGTHS, _LENGTH_PER_CROSSING, _SLOWEST = (1.5, 3.5), 1.5, 2
_LENGTH_JITTER, _ANGLE_JITTER = 0.4, 0.2
_CUT_SHARE, _CUT = 0.1, 0.4  # in this share of iterations the step is cut, to free a tight spot
_FIRST_ANGLE, _ANGLES = 0.1, (1e-5, 1.0)
_FIRST_TRANSITION, _TRANSITIONS, _STAND_IN_ACCEPTANCE = 0.3, (1e-3, 0.5), 0.55
_FIRST_GAIN, _LAST_GAIN = 1.0, 0.2  # of the tuning, which fades over the second half of warm-up
_COPIES = 4
_TETHERED_SHARE = 0.32  # of the rank
_STUCK, _FACTOR_FALL, _FACTOR_RISE = 0.01, 0.4, 1.5  # of one chain's own step


class LearnedState(NamedTuple):
    places: Place
    fit: Approximation
    """Its precision is the mass matrix."""
    lessons: Lessons
    first_beta: Scalar
    """The likelihood's power in the first stage."""
    angle: Scalar
    step_factor: Float[Array, " chains"]
    """A factor on one chain's step in warm-up, without which it can stick in a tight spot."""
    length: Scalar
    stage: Int[Array, ""]
    """Of the coming iteration, from 0; `STAGES` after warm-up."""
    uncounted: Int[Array, ""]
    """Forward evaluations of the set-up, which the first round reports."""
    transition: Scalar | None = None
    """The widest that the stand-in for sharp facies gets; None if there are none."""
    tether: Tether | None = None
    """Only if a covariance is unknown."""


def rank_for(problem: Problem, most: int) -> int:
    """All directions if they are few, since each costs a little in every step."""
    dimension = whitened.dimension(softened(problem))
    wanted = max(_LEAST_RANK, data_in_use(problem) // _DATA_PER_DIRECTION)
    if all(isinstance(p, CutFromScores) or not p.shape for p in problem.priors.values()):
        wanted //= _FACIES_DIVISOR
    return min(most, dimension if dimension <= 2 * wanted else wanted)


def first_state(
    problem: Problem,
    models: Model,
    random: np.random.Generator,
    rank: int,
    first_beta: float | None,
    evaluations: int,
) -> LearnedState:
    """On the host. With no `first_beta`, it follows from how badly the `models` fit."""
    smooth, lanes = whitened.smooth_priors(softened(problem)), len(models.log_likelihood)
    z = np.concatenate(
        [_noises(prior, models.states[name], lanes) for name, prior in smooth.items()], axis=1
    )
    levels, real = models.log_likelihood, z.dtype.type
    # With an unknown noise scale the level says little, but its spread does.
    misfit = max(-np.median(levels), np.ptp(levels), _FIRST_MISFIT)
    tethered = math.ceil(_TETHERED_SHARE * rank_for(problem, rank))
    tether = (
        tethering.slack(problem, tethered, z.dtype) if tethering.needs_tether(problem) else None
    )
    return LearnedState(
        Place(z, 0 * z, models._replace(states={})),  # type: ignore[arg-type]
        *untaught(random, rank_for(problem, rank), lanes, z.shape[1], z.dtype),
        first_beta=jnp.asarray(real(first_beta or _FIRST_MISFIT / misfit)),
        angle=jnp.asarray(real(_FIRST_ANGLE)),
        step_factor=np.ones(lanes, real),  # type: ignore[arg-type]
        length=jnp.asarray(real(_LENGTHS[0])),
        stage=jnp.asarray(0, int),
        transition=jnp.asarray(real(_FIRST_TRANSITION)) if sharp_facies(problem) else None,
        uncounted=jnp.asarray(evaluations + lanes, int),
        tether=tether,
    )


def memory(problem: Problem, most: int, chains: int) -> int:
    """In bytes: the basis, the sketch and the positions, with copies for refits and checkpoints."""
    rows = 2 * rank_for(problem, most) + POSITIONS + (SLOPES_KEPT + 2) * chains
    return 4 * _COPIES * rows * whitened.dimension(softened(problem)) + tethering.memory(problem)


def usual_steps(state: LearnedState) -> Scalar:
    """How many a trajectory of the tuned length needs."""
    return state.length / _mean_angle(state, state.angle)


def advance(
    key: PRNGKeyArray,
    problem: Problem,
    state: LearnedState,
    round: Round,
    plan: Plan,
    target_acceptance: float,
) -> tuple[LearnedState, Info]:
    """One iteration of all chains."""
    is_sharp, warmup = state.transition is not None, max(plan.warmup, 1)
    stage, coming = (_stage(round.start + ahead, plan.warmup) for ahead in (0, 1))
    beta, is_hot, is_learning = _power(state, stage), stage < HOT_STAGES, stage < LATER_FITS[-1]
    fading = jnp.clip(2 * (1 - round.start / warmup), 0, 1)
    gain = jnp.where(round.warmup, _LAST_GAIN + (_FIRST_GAIN - _LAST_GAIN) * fading, 0)

    def chain(common: tuple, key: PRNGKeyArray, place: Place, step_factor: Scalar) -> tuple:
        problem, fit, course, tether = common
        course = course._replace(angle=step_factor * course.angle)
        return learned_move(problem, fit, course, key, place, tether)

    def move(index: Array, carry: tuple[LearnedState, Info]) -> tuple[LearnedState, Info]:
        state, info = carry
        own_key = jax.random.fold_in(jax.random.fold_in(key, round.start), index)
        jitter, own = jax.random.split(own_key)
        steps, angle = _steps_and_angle(jitter, state, is_hot)
        # A state does not keep a tether's strain, so every trajectory works it out first.
        outdated = ((round.start == 0) & (index == 0)) | (state.tether is not None)
        course = Course(steps, angle, beta, state.transition, outdated)
        common = (problem, state.fit, course, state.tether)
        keys = lane_keys(own, plan.lanes)
        places, passages = over_lanes(chain, common, keys, state.places, state.step_factor)
        slopes, valid = passages.slopes, passages.valid
        found = gathered(passages._replace(slopes=None, valid=None))

        def taught(lessons: Lessons) -> Lessons:
            every, usable, z = gathered((slopes, valid, places.z))
            with jax.default_matmul_precision("highest"):
                every = every.reshape(-1, z.shape[1])
                return lessons.with_gradients(state.fit, every, usable.ravel()).with_positions(z)

        change = jnp.where(found.step_chance < _STUCK, _FACTOR_FALL, _FACTOR_RISE)
        if state.transition is not None:
            widening = jnp.exp(gain / 2 * (found.stand_in_chance.mean() - _STAND_IN_ACCEPTANCE))
            state = state._replace(transition=jnp.clip(state.transition * widening, *_TRANSITIONS))
        angle = state.angle * jnp.exp(gain * (found.step_chance.mean() - target_acceptance))
        state = state._replace(
            places=places,
            lessons=jax.lax.cond(is_learning, taught, lambda lessons: lessons, state.lessons),
            angle=jnp.clip(angle, *_ANGLES),
            step_factor=jnp.where(
                coming < LATER_FITS[-1], jnp.minimum(state.step_factor * change, 1), 1
            ),
        )
        evaluations = plan.lanes * (steps + (2 if is_sharp else outdated))
        counts = Info(plan.lanes, found.accepted.sum(), found.nonphysical.sum(), evaluations)  # type: ignore
        return state, jax.tree.map(jnp.add, info, counts)

    def fitted(state: LearnedState) -> LearnedState:
        with jax.default_matmul_precision("highest"):
            growth = _power(state, coming) / beta
            fit, lessons, crossings = refitted(state.fit, state.lessons, growth, ~is_hot)
        slowest = jnp.sort(crossings)[-min(_SLOWEST, len(crossings))]
        length = jnp.clip(_LENGTH_PER_CROSSING * slowest, *_LENGTHS)
        return state._replace(fit=fit, lessons=lessons, length=length)

    none = jnp.zeros((), int)
    first = (state._replace(uncounted=none, stage=coming), Info(none, none, none, state.uncounted))
    later_moves = _LATER_MOVES + (state.tether is not None)
    moves = jnp.where(is_hot, _HOT_MOVES, jnp.where(is_learning, later_moves, 1))
    state, info = jax.lax.fori_loop(0, moves, move, first)
    later = jnp.array(LATER_FITS if state.tether is None else _LATER_FITS_IF_TETHERED)
    due = (coming > stage) & (is_hot | ((stage < later) & (coming >= later)).any())
    state = jax.lax.cond(due, fitted, lambda state: state, state)
    if state.tether is not None:  # the last geometry must be learnt under the last tether
        # While the data hardly count, every third stage will do.
        due &= (coming < LATER_FITS[-1]) & ((coming >= HOT_STAGES - 3) | (coming % 3 == 0))
        state = jax.lax.cond(due, lambda: _retethered(problem, state, coming), lambda: state)
    return state, info


def _retethered(problem: Problem, state: LearnedState, stage: Int[Array, ""]) -> LearnedState:
    """With a tether that is fitted to the chains, and their models unchanged."""
    old = state.tether
    assert old is not None
    with jax.default_matmul_precision("highest"):
        noises = jax.vmap(lambda u: old.noise(problem, u)[0])(gathered(state.places.z))
        tether = tethering.fitted_tether(problem, old, noises, _power(state, stage))
        places = state.places._replace(z=jax.vmap(lambda z: tether.position(problem, z))(noises))
    return state._replace(places=places, tether=tether)


def _steps_and_angle(
    key: PRNGKeyArray, state: LearnedState, is_hot: Array
) -> tuple[Int[Array, ""], Scalar]:
    """Varying the length breaks resonances; varying the step frees a chain in a tight spot."""
    stretch, widen, cut = jax.random.uniform(key, (3,), minval=-1)
    length = jnp.where(is_hot, _HOT_LENGTH, state.length) * (1 + _LENGTH_JITTER * stretch)
    angle = state.angle * (1 + _ANGLE_JITTER * widen)
    most = jnp.where(is_hot, _HOT_STEPS / _mean_angle(state, jnp.ones(())), MOST_STEPS)
    steps = jnp.clip(jnp.round(length / _mean_angle(state, angle)), 2, most)
    return steps.astype(int), angle * jnp.where(jnp.abs(cut) < _CUT_SHARE, _CUT, 1)


def _mean_angle(state: LearnedState, angle: Scalar) -> Scalar:
    return angle * (1 if state.transition is None else MEAN_SHARE)


def _stage(iteration: Int[Array, ""], warmup: int) -> Int[Array, ""]:
    """From 0; `STAGES` after warm-up."""
    starts = np.ceil(np.arange(1, STAGES + 1) * warmup / STAGES).astype(int)
    return jnp.sum(iteration >= starts)


def _power(state: LearnedState, stage: Int[Array, ""]) -> Scalar:
    return state.first_beta ** jax.nn.relu(1 - stage / (HOT_STAGES - 1))


def _noises(prior: whitened.WhiteNoisePrior, states: object, lanes: int) -> np.ndarray:
    return np.asarray(jax.vmap(prior.noise_of)(states)).reshape(lanes, -1)
