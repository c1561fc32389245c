"""One iteration of all chains: a trajectory, any jump between modes, and any blind moves."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, Scalar

from jaxinv._problem import Problem
from jaxinv._samplers.base import Info, Round
from jaxinv._samplers.informed import jumps, langevin, whitened
from jaxinv._samplers.informed.softened import MEAN_SHARE, WIDENING, as_steered
from jaxinv._samplers.informed.state import Chains
from jaxinv._samplers.informed.target import ChainPoint, Target
from jaxinv._samplers.informed.window import Window
from jaxinv._samplers.lanes import gathered, lane_keys, over_lanes
from jaxinv._samplers.metropolis.move import Groups, Tally, tuned_steps, walk

_LENGTH_JITTER, _STEP_JITTER = 0.25, 0.15
_CUT_SHARE, _CUT = 0.1, 0.4  # in this share of iterations the step is cut, to free a tight spot
_TRANSITIONS, _STAND_IN_ACCEPTANCE = (1e-3, 0.5), 0.55
_BLIND_ACCEPTANCE = 0.3
_LONGEST_UNTESTED = 0.5  # step. Beyond it there is a bias of 1% that no energy error shows
_HEAT_MEMORY = 0.95  # from one iteration to the next
_COOLING, _MOST_COOLING = 0.7, 0.3  # the share of the heat that is taken out; of a variance


def blind_priors(problem: Problem) -> Groups:
    smooth = whitened.smooth_priors(as_steered(problem))
    return tuple((name,) for name in problem.priors if name not in smooth)


def _usual_steps(chains: Chains) -> Scalar:
    """How many a trajectory needs."""
    share = jnp.where(_widening(chains) > 1, MEAN_SHARE, 1)
    return chains.tuning.length / (share * jnp.median(gathered(chains.step_sizes)))


def advance(
    key: PRNGKeyArray,
    problem: Problem,
    chains: Chains,
    target_acceptance: float,
    blind_moves: int,
) -> tuple[Chains, Info]:
    tuning, groups, lanes = chains.tuning, blind_priors(problem), len(chains.step_sizes)
    jitter, shared, own = jax.random.split(jax.random.fold_in(key, chains.iteration), 3)
    index = chains.iteration - tuning.start
    has_other_moves = bool(groups) or chains.modes is not None or chains.transition is not None
    settings = _settings(jitter, chains, (index == 0) | has_other_moves)

    def chain(
        common: tuple,
        key: PRNGKeyArray,
        point: ChainPoint,
        velocity: Array,
        size: Scalar,
        window: Window,
    ) -> tuple:
        target, metric, settings, place, modes, shared, blind_steps = common
        smooth, jumping, blind = jax.random.split(key, 3)
        settings = settings._replace(step_size=size * settings.step_size)
        point, velocity, outcome = langevin.move(
            target, metric, settings, smooth, point, velocity, window.kept
        )
        window, tally = window.with_iteration(place[0], place[1], point, outcome), None
        if modes is not None:
            point = jumps.jump(target, modes, jumping, point)
        if groups:
            problem = target.problem
            states = whitened.joined(problem, point.position, point.model.states)
            moves = Round(jnp.zeros((), int), jnp.asarray(blind_moves), jnp.zeros((), bool))
            model = point.model._replace(states=states)
            model, tally = walk(
                problem, groups, moves, shared, blind, model, blind_steps, target.beta
            )
            others = whitened.split(problem, model.states)[1]
            point = point._replace(model=model._replace(states=others))
        counts = outcome._replace(temperature=None, slopes=None, increments=None)  # type: ignore[arg-type]
        return point, velocity, window, counts, tally

    centrings = chains.centring, chains.shift_centring
    target = Target(problem, tuning.beta, *centrings, chains.transition, _widening(chains))
    place = (index, tuning.end - tuning.start)
    common = (target, chains.metric, settings, place, chains.modes, shared, chains.blind_steps)
    each = (chains.points, chains.velocities, chains.step_sizes, chains.window)
    points, velocities, window, *counts = over_lanes(chain, common, lane_keys(own, lanes), *each)
    outcome, tally = gathered(counts)

    gain = tuning.gain * jnp.minimum(1, 8 / (1 + index)) ** 0.75
    chains = _tuned(chains, settings, outcome, gain, target_acceptance)
    extra = (chains.modes is not None) + (chains.transition is not None)
    evaluations = lanes * (settings.steps + settings.is_outdated + extra)
    info = Info(jnp.asarray(lanes), outcome.accepted.sum(), outcome.nonphysical.sum(), evaluations)
    if groups:
        tally = Tally(*(counts.sum(axis=0) for counts in tally))
        steps = tuned_steps(problem, groups, chains.blind_steps, tally, _BLIND_ACCEPTANCE, gain)
        chains, info = chains._replace(blind_steps=steps), jax.tree.map(jnp.add, info, tally.info())
    moved = chains._replace(points=points, velocities=velocities, window=window)
    return moved._replace(iteration=chains.iteration + 1), info


def _widening(chains: Chains) -> Scalar | float:
    """With no test, in early warm-up, chains simply sample the stand-in for sharp facies."""
    return (
        1.0 if chains.transition is None else jnp.where(chains.tuning.tolerance > 1, 1.0, WIDENING)
    )


def _settings(key: PRNGKeyArray, chains: Chains, is_outdated: Array) -> langevin.Trajectory:
    """With a factor on each chain's step. Varying that and the length breaks resonances."""
    tuning, (stretch, widen, cut) = chains.tuning, jax.random.uniform(key, (3,), minval=-1)
    factor = 1 + _STEP_JITTER * widen
    steps = jnp.round(_usual_steps(chains) * (1 + _LENGTH_JITTER * stretch) / factor)
    is_tested = tuning.tolerance <= 1
    cooling = _COOLING * chains.heat / jnp.maximum(gathered(chains.metric).informed.sum(), 1)
    return langevin.Trajectory(
        steps=jnp.clip(steps, 2, tuning.most_steps).astype(int),
        step_size=factor * jnp.where(jnp.abs(cut) < _CUT_SHARE, _CUT, 1),
        friction=tuning.friction,
        tolerance=tuning.tolerance,
        cooling=jnp.where(is_tested, 0, jnp.clip(cooling, 0, _MOST_COOLING)),
        is_outdated=is_outdated,
    )


def _tuned(
    chains: Chains,
    settings: langevin.Trajectory,
    outcome: langevin.Outcome,
    gain: Scalar,
    target_acceptance: float,
) -> Chains:
    sizes, chance = gathered(chains.step_sizes), langevin.chance(settings, outcome)
    own = chains.tuning.steps_differ
    sizes = langevin.tuned(sizes, jnp.where(own, chance, chance.mean()), target_acceptance, gain)
    sizes = jnp.where(own | (settings.tolerance <= 1), sizes, jnp.minimum(sizes, _LONGEST_UNTESTED))
    time = settings.steps * settings.step_size * sizes
    heat = outcome.energy_error.sum() / (settings.friction * time.sum())
    heat = jnp.where(settings.tolerance > 1, heat + _HEAT_MEMORY * (chains.heat - heat), 0)
    chains = chains._replace(step_sizes=sizes, heat=heat)
    if chains.transition is None:
        return chains
    passed = jnp.exp(-jax.nn.relu(jnp.nan_to_num(outcome.stand_in_error)))
    passed = jnp.mean(passed, where=outcome.undone == 0)
    widening = jnp.exp(
        (settings.tolerance <= 1) * gain * jnp.nan_to_num(passed - _STAND_IN_ACCEPTANCE)
    )
    widening = jnp.where(own, jnp.minimum(widening, 1), widening)
    return chains._replace(transition=jnp.clip(chains.transition * widening, *_TRANSITIONS))
