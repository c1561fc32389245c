"""Adapting the proposal to earlier islands. This can make the sampler slow, but never wrong."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar, UInt32

from jaxinv._samplers.guided.guide import fitted_guide, no_guide
from jaxinv._samplers.guided.island import IslandFlags, Proposal, lookaheads_of, stage_bounds
from jaxinv._samplers.guided.linearised import dot, linearised, units_of
from jaxinv._samplers.guided.lookahead import Calibration, fitted_calibration
from jaxinv._samplers.guided.packed import Packed
from jaxinv._samplers.guided.task import Task, is_linear
from jaxinv._samplers.guided.tilt import tilted_cells
from jaxinv._samplers.guided.weighing import PackedDraws
from jaxinv._samplers.sizes import data_in_use

PRIOR_EXAMPLES, EXAMPLES = 512, 1024

_PRIOR_SHARE = 0.2  # of the examples' weight, so that the guide knows of what they all lack
_TEMPERING = 0.5  # of the islands' evidences in the target, which one heavy island would narrow
_TRIED = 64  # good examples that the look-ahead is tried on
_RENEWED = 1 / 4  # of the good examples, by each iteration


class Tuning(NamedTuple):
    proposal: Proposal
    of_prior: UInt32[Array, "draws words"]
    examples: UInt32[Array, "examples words"]
    """Half stay rough draws. Fitted to the posterior alone, a guide misjudges its tails."""
    scalars: dict[str, Scalar]
    """Their mean in the latest islands."""
    target: Float[Array, " tilted_cells"]
    target_weight: Scalar
    """The logarithm of the weight of the islands in `target`."""


def initial_tuning(task: Task, directions: int) -> Tuning:
    path, words = task.packing.prior.path, task.packing.words
    target, scalars = jnp.zeros(tilted_cells(path.size)), dict.fromkeys(task.scalars, jnp.ones(()))
    linear = is_linear(task.problem)
    tilts = jnp.zeros((len(stage_bounds(path, linear)) - 1, len(target)))
    guide = no_guide(path, directions, 0 if linear else data_in_use(task.problem))
    calibration = Calibration(jnp.zeros(len(tilts)), jnp.zeros((len(tilts), directions)))
    proposal = Proposal(guide, scalars, target, tilts, calibration, jnp.ones((), int))
    of_prior, examples = (jnp.zeros((n, words), jnp.uint32) for n in (PRIOR_EXAMPLES, EXAMPLES))
    return Tuning(proposal, of_prior, examples, scalars, target, jnp.zeros(()))


def refitted(key: PRNGKeyArray, task: Task, tuning: Tuning, rough: Bool[Array, ""]) -> Tuning:
    """With a guide that is fitted to the examples, and the target brought up to date."""
    turning, regressing = jax.random.split(key)
    old, examples = tuning.proposal, jnp.concatenate([tuning.examples, tuning.of_prior]).T
    weights = jnp.append(
        jnp.full(EXAMPLES, (1 - _PRIOR_SHARE) / EXAMPLES),
        jnp.full(PRIOR_EXAMPLES, _PRIOR_SHARE / PRIOR_EXAMPLES),
    )
    units = units_of(task, tuning.of_prior[:64].T)
    data = linearised(turning, task, units, examples, tuning.scalars, len(old.guide.residual))
    guide = fitted_guide(regressing, task.packing, data, examples, weights)
    proposal = old._replace(guide=guide, scalars=tuning.scalars, target=tuning.target)
    if not is_linear(task.problem):
        fitted = partial(_calibration, task, proposal, examples)
        proposal = proposal._replace(
            calibration=jax.lax.cond(rough, lambda: old.calibration, fitted)
        )
    return tuning._replace(proposal=proposal)


def _calibration(task: Task, proposal: Proposal, examples: Packed) -> Calibration:
    bounds = stage_bounds(task.packing.prior.path, linear=False)
    stages, tried = lookaheads_of(bounds), examples[:, :_TRIED]
    ranks = jnp.array(bounds[stages + 1])
    found = fitted_calibration(task, proposal.guide, proposal.scalars, tried, ranks)
    return jax.tree.map(lambda every, some: every.at[stages].set(some), proposal.calibration, found)


def with_islands(
    key: PRNGKeyArray,
    task: Task,
    tuning: Tuning,
    flags: IslandFlags,
    iteration: Int[Array, ""],
    islands: tuple[Float[Array, " islands"], PackedDraws, Array],
) -> Tuning:
    """`islands` holds their log-evidences, their draws and their tilts."""
    (log_evidences, draws, tilts), proposal = islands, tuning.proposal
    offered = _in_turn(draws.fields, EXAMPLES)
    renewed: Bool[Array, " examples"] = jnp.where(
        flags.rough,
        (iteration < 2) | (jnp.arange(EXAMPLES) // len(log_evidences) % 2 == iteration % 2),
        (jnp.arange(EXAMPLES) < EXAMPLES // 2) & (jax.random.uniform(key, (EXAMPLES,)) < _RENEWED),
    )

    cells = jnp.array(task.packing.prior.path.order[: len(tuning.target)])
    units = proposal.guide.data.units
    means = jax.lax.map(
        lambda fields: task.packing.read_levels(units, fields.T, cells).mean(axis=1), draws.fields
    )
    earlier = jnp.where(flags.rough, -jnp.inf, tuning.target_weight)
    weights = jnp.append(_TEMPERING * log_evidences, earlier)
    tilts = jnp.where(flags.adapting, tilts.mean(axis=0), proposal.tilts)
    return tuning._replace(
        proposal=proposal._replace(tilts=tilts),
        examples=jnp.where(renewed[:, None], offered, tuning.examples),
        scalars={name: values.mean() for name, values in draws.scalars.items()},
        target=dot(jax.nn.softmax(weights), jnp.vstack([means, tuning.target])),
        target_weight=logsumexp(weights),
    )


def with_prior_draws(tuning: Tuning, draws: UInt32[Array, "islands draws words"]) -> Tuning:
    """They are the first examples too."""
    offered = _in_turn(draws, PRIOR_EXAMPLES + EXAMPLES)
    return tuning._replace(of_prior=offered[:PRIOR_EXAMPLES], examples=offered[PRIOR_EXAMPLES:])


def _in_turn(draws: UInt32[Array, "islands draws words"], count: int) -> Array:
    """One from each island, and then the next."""
    return jnp.resize(draws.swapaxes(0, 1), (count, draws.shape[-1]))
