"""The extended Metropolis move (Mosegaard and Tarantola 1995), which every blind sampler shares.

A prior proposes a model in a way that keeps the prior; the likelihood ratio alone decides.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, ScalarLike

from jaxinv._problem import Model, Problem
from jaxinv._samplers.base import Info, Round
from jaxinv._samplers.lanes import select

Groups = tuple[tuple[str, ...], ...]
"""Sets of priors that move together. Each iteration picks one set."""

_BATCH = 50  # iterations whose keys are derived at once; a call costs far more than a key
_REFRESH = 1000  # iterations over which a prior's rounding errors may add up
_FEWEST_PROPOSALS = 10  # a round with fewer tunes the step less
_LAST_GAIN, _EARLY_GAIN = 0.1, 2.4  # of the tuning; the second fades over warm-up


class Tally(NamedTuple):
    """Counts of moves, by group of priors."""

    proposed: Int[Array, "*lanes groups"]
    accepted: Int[Array, "*lanes groups"]
    nonphysical: Int[Array, "*lanes groups"]

    def info(self) -> Info:
        proposed = self.proposed.sum()
        return Info(proposed, self.accepted.sum(), self.nonphysical.sum(), proposed)


def groups_of(problem: Problem, together: bool) -> Groups:
    names = tuple(problem.priors)
    return (names,) if together else tuple((name,) for name in names)


def first_steps(problem: Problem) -> Float[Array, " priors"]:
    return jnp.array([prior.tuning.step for prior in problem.priors.values()], float)


def propose(
    problem: Problem,
    groups: Groups,
    group: Int[Array, ""],
    shared: PRNGKeyArray | None,
    key: PRNGKeyArray,
    model: Model,
    steps: Float[Array, " priors"],
    exploring: ScalarLike = False,
) -> Model:
    """Perturb one group, and recompute only what depends on it. `group` is alike in all lanes."""
    changes = [set().union(*map(problem.downstream, names)) for names in groups]

    def perturb(which: int) -> tuple[dict, dict]:
        states, values = dict(model.states), dict(model.values)
        for index, (name, prior) in enumerate(problem.priors.items()):
            if name in groups[which]:
                own = jax.random.fold_in(key, index) if index else key
                # `cond` hashes its branches, which it cannot do to a method of a traced prior.
                usual = partial(prior.perturb)
                if shared is not None:
                    usual = partial(prior.perturb_together, shared)
                if prior.explores and exploring is not False:
                    usual = partial(jax.lax.cond, exploring, partial(prior.explore, shared), usual)
                states[name] = usual(own, states[name], steps[index])
        for name in problem.order:
            if name in changes[which]:
                values |= problem.values_of(name, states[name], values)
        return states, values

    states, values = jax.lax.switch(group, [partial(perturb, i) for i in range(len(groups))])
    predicted = {}
    for name in problem.data:
        affected = np.array([bool(changed & set(problem.inputs_of(name))) for changed in changes])
        fresh = partial(problem.predict_one, name, values)
        kept = partial(model.predicted.get, name)
        predicted[name] = (
            fresh() if affected.all() else jax.lax.cond(jnp.asarray(affected)[group], fresh, kept)
        )
    return Model(states, values, predicted, problem.log_likelihood(values, predicted))


def accepts(key: PRNGKeyArray, log_ratio: ScalarLike) -> Array:
    """The Metropolis rule. A NaN ratio, as between two non-physical models, is a rejection."""
    return _threshold(key) <= log_ratio


def _threshold(key: PRNGKeyArray) -> Array:
    return jnp.log1p(-jax.random.uniform(key))


def walk(
    problem: Problem,
    groups: Groups,
    round: Round,
    shared: PRNGKeyArray,
    key: PRNGKeyArray,
    model: Model,
    steps: Float[Array, " priors"],
    beta: ScalarLike = 1.0,
    *,
    same_steps: bool = True,
    exploring: ScalarLike = False,
    shares: Sequence[float] = (),
) -> tuple[Model, Tally]:
    """A round of moves of one chain, on prior × likelihood^`beta`.

    `shared` is the same in all lanes. It picks the group, so that `switch` runs one branch and
    not all. Set `same_steps` false if lanes differ in `steps`. While `exploring`, which is alike
    in all lanes, a prior may use a bolder move that does not keep it. The groups' `shares` of
    the moves are by default their priors' frequencies.
    """
    weights = np.array(shares or [problem.priors[names[0]].tuning.frequency for names in groups])

    def chances(iteration: Array) -> tuple[Array, ...]:
        pick, where = jax.random.split(jax.random.fold_in(shared, iteration))
        change, decide = jax.random.split(jax.random.fold_in(key, iteration))
        group = jnp.zeros((), int)
        if len(groups) > 1:
            group = jax.random.choice(pick, len(groups), p=weights / weights.sum())
        return group, where, change, _threshold(decide)

    def move(table: tuple, row: Array, carry: tuple[Model, Tally]) -> tuple[Model, Tally]:
        model, tally = carry
        group, where, change, threshold = (column[row] for column in table)
        where = where if same_steps else None
        new = propose(problem, groups, group, where, change, model, steps, exploring)
        physical = jnp.isfinite(new.log_likelihood)
        gain = new.log_likelihood - model.log_likelihood
        accepted = physical & ((threshold <= beta * gain) | (gain > 0))
        chosen = jnp.arange(len(groups)) == group
        counts = Tally(chosen, chosen & accepted, chosen & ~physical)
        return select(accepted, new, model), jax.tree.map(jnp.add, tally, counts)

    def moves(batch: Array, carry: tuple[Model, Tally]) -> tuple[Model, Tally]:
        done = batch * _BATCH
        table = jax.vmap(chances)(round.start + done + jnp.arange(_BATCH))
        count = jnp.minimum(round.count - done, _BATCH)
        return jax.lax.fori_loop(0, count, partial(move, table), carry)

    def refreshed() -> dict:
        return {name: prior.refresh(model.states[name]) for name, prior in problem.priors.items()}

    due = -round.start % _REFRESH < round.count
    states = jax.lax.cond(due, refreshed, lambda: model.states)
    none = jnp.zeros(len(groups), int)
    first = (model._replace(states=states), Tally(none, none, none))
    return jax.lax.fori_loop(0, (round.count + _BATCH - 1) // _BATCH, moves, first)


def tuned_steps(
    problem: Problem,
    groups: Groups,
    steps: Float[Array, "*rungs priors"],
    tally: Tally,
    target: float,
    gain: ScalarLike,
) -> Float[Array, "*rungs priors"]:
    """Move each step towards the target acceptance. `tally` is summed over chains."""
    error = (tally.accepted - target * tally.proposed) / jnp.maximum(
        tally.proposed, _FEWEST_PROPOSALS
    )
    tuned = []
    for index, (name, prior) in enumerate(problem.priors.items()):
        step, tuning = steps[..., index], prior.tuning
        group = next((i for i, names in enumerate(groups) if name in names), None)
        if tuning.adapt and group is not None:
            step = step * jnp.exp(gain * error[..., group])
            step = jnp.clip(step, tuning.min_step, tuning.max_step)
        tuned.append(step)
    return jnp.stack(tuned, axis=-1)


def tuning_gain(round: Round, warmup: int) -> Float[Array, ""]:
    """Bold at first, and fading so that the final step averages over many rounds; 0 afterwards."""
    left = 1 - round.start / max(warmup, 1)
    return jnp.where(round.warmup, _LAST_GAIN + _EARLY_GAIN * left**2, 0.0)
