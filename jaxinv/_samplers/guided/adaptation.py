"""Adapting the proposal to earlier islands.

A line that stands in for the likelihood is left as warm-up fitted it. Nothing else here can change
what the islands are weighed to, so a poor fit makes the sampler slow, but not wrong.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar, UInt32

from jaxinv._jax.matvec import dot
from jaxinv._jax.random import normal
from jaxinv._samplers.guided.guide import fitted_guide, no_guide
from jaxinv._samplers.guided.island import IslandFlags, Proposal, stage_bounds
from jaxinv._samplers.guided.line import FittedLine, exact_line, fitted_line
from jaxinv._samplers.guided.slopes import units_of
from jaxinv._samplers.guided.task import OtherNoise, PackedDraws, Task
from jaxinv._samplers.guided.tilt import tilted_cells

PRIOR_EXAMPLES, EXAMPLES = 512, 1024

_PRIOR_SHARE = 0.2  # of the examples' weight, so that the guide knows of what they all lack
_TEMPERING = 0.5  # of the islands' evidences in the target, which one heavy island would narrow
_RENEWED = 1 / 4  # of the good examples, by each iteration


class Tuning(NamedTuple):
    proposal: Proposal
    of_prior: UInt32[Array, "draws words"]
    examples: PackedDraws
    """Half stay rough draws. Fitted to the posterior alone, a guide misjudges its tails."""
    latest: OtherNoise
    """Its mean in the latest islands, at which the line takes the unknowns of the data's noise."""
    target: Float[Array, " tilted_cells"]
    target_weight: Scalar
    """The logarithm of the weight of the islands in `target`."""


def initial_tuning(task: Task, directions: int) -> Tuning:
    path, words = task.prior.path, task.packing.words
    target = jnp.zeros(tilted_cells(path.size))
    tilts = jnp.zeros((len(stage_bounds(path)) - 1, len(target)))
    line = None if task.is_linear else FittedLine.blank(task)
    proposal = Proposal(no_guide(task.packing, directions), line, target, tilts, jnp.ones((), int))
    of_prior, fields = (jnp.zeros((n, words), jnp.uint32) for n in (PRIOR_EXAMPLES, EXAMPLES))
    examples = PackedDraws(fields, jnp.zeros((EXAMPLES, task.size)))
    return Tuning(proposal, of_prior, examples, jnp.zeros(task.size), target, jnp.zeros(()))


def refitted(
    key: PRNGKeyArray, task: Task, tuning: Tuning, rough: Bool[Array, ""], exact: bool
) -> Tuning:
    """With a guide that is fitted to the examples, and the target brought up to date."""
    (fitting, turning, regressing), old = jax.random.split(key, 3), tuning.proposal
    examples = held(task, tuning, tuning.examples)
    units = units_of(task, tuning.of_prior[:64].T, examples.noises.mean(axis=0))
    if (line := old.line) is None:
        data = exact_line(task, units, examples)
    else:

        def fitted(line: FittedLine) -> FittedLine:
            new = fitted_line(fitting, task, line, units, examples, exact)
            return new._replace(stands_in=new.stands_in & rough)

        line = jax.lax.cond(rough | ~line.stands_in, fitted, lambda line: line, line)
        data = line.without_noise()
    fields = jnp.concatenate([examples.fields, tuning.of_prior]).T
    weights = jnp.append(
        jnp.full(EXAMPLES, (1 - _PRIOR_SHARE) / EXAMPLES),
        jnp.full(PRIOR_EXAMPLES, _PRIOR_SHARE / PRIOR_EXAMPLES),
    )
    levels = task.packing.read_levels(data.units, fields, jnp.arange(len(data.columns)))
    data = data.reduced(turning, levels, len(old.guide.residual))
    guide = fitted_guide(regressing, task.packing, data, fields, weights)
    return tuning._replace(proposal=old._replace(guide=guide, line=line, target=tuning.target))


def held(task: Task, tuning: Tuning, draws: PackedDraws) -> PackedDraws:
    """With the unknowns of the data's noise as the line takes them."""
    return draws._replace(noises=jnp.where(task.in_data, draws.noises, tuning.latest))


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
    offered = jax.tree.map(lambda leaf: _in_turn(leaf, EXAMPLES), draws)
    renewed: Bool[Array, " examples"] = jnp.where(
        flags.rough,
        (iteration < 2) | (jnp.arange(EXAMPLES) // len(log_evidences) % 2 == iteration % 2),
        (jnp.arange(EXAMPLES) < EXAMPLES // 2) & (jax.random.uniform(key, (EXAMPLES,)) < _RENEWED),
    )

    cells = jnp.array(task.prior.path.order[: len(tuning.target)])
    units = proposal.guide.data.units
    means = jax.lax.map(
        lambda fields: task.packing.read_levels(units, fields.T, cells).mean(axis=1), draws.fields
    )
    earlier = jnp.where(flags.rough, -jnp.inf, tuning.target_weight)
    weights = jnp.append(_TEMPERING * log_evidences, earlier)
    tilts = jnp.where(flags.adapting, tilts.mean(axis=0), proposal.tilts)
    is_held = proposal.line is not None and proposal.line.stands_in & ~flags.rough
    return tuning._replace(
        proposal=proposal._replace(tilts=tilts),
        examples=jax.tree.map(partial(jnp.where, renewed[:, None]), offered, tuning.examples),
        latest=jnp.where(is_held, tuning.latest, draws.noises.mean(axis=(0, 1))),
        target=dot(jax.nn.softmax(weights), jnp.vstack([means, tuning.target])),
        target_weight=logsumexp(weights),
    )


def with_prior_draws(
    key: PRNGKeyArray, tuning: Tuning, draws: UInt32[Array, "islands draws words"]
) -> Tuning:
    """They are the first examples too."""
    offered = _in_turn(draws, PRIOR_EXAMPLES + EXAMPLES)
    examples = PackedDraws(offered[PRIOR_EXAMPLES:], normal(key, tuning.examples.noises.shape))
    return tuning._replace(of_prior=offered[:PRIOR_EXAMPLES], examples=examples)


def _in_turn(draws: UInt32[Array, "islands draws words"], count: int) -> Array:
    """One from each island, and then the next."""
    return jnp.resize(draws.swapaxes(0, 1), (count, draws.shape[-1]))
