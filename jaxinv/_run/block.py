"""The compiled part of a run: a block of rounds that never leaves the devices."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxinv._problem import Problem
from jaxinv._samplers.base import Info, Plan, Record, Round, Sampler
from jaxinv._samplers.lanes import AXIS, gathered
from jaxinv._samplers.sizes import bytes_in

MAX_ROUNDS = 256
_BUFFER_BYTES = 8_000_000
_WARMUP_TRACE = 200  # points

Misfits = dict[str, Float[Array, "slots rows chains"]]


class Schedule(NamedTuple):
    """Rounds, padded to MAX_ROUNDS with empty ones so that one program serves every block."""

    rounds: Round
    recorded: Bool[np.ndarray, " rounds"]


class Output(NamedTuple):
    rounds: Int[Array, ""]
    """How many were run: fewer than scheduled if the sampler is done, or needs retuning."""
    done: Bool[Array, ""]
    needs_retuning: Bool[Array, ""]
    infos: Info
    records: Record
    misfits: Misfits


def rounds_from(plan: Plan, iteration: int) -> Iterator[tuple[int, int, bool, bool]]:
    """Start, count, whether in warm-up and whether recorded, for each round left in the plan."""
    trace_every = plan.window * math.ceil(max(plan.warmup, 1) / plan.window / _WARMUP_TRACE)
    while iteration < plan.warmup + plan.iterations:
        warmup = iteration < plan.warmup
        left = (
            plan.warmup - iteration if warmup else plan.thin - (iteration - plan.warmup) % plan.thin
        )
        count = min(plan.window, left)
        recorded = count == left or (warmup and (iteration + count) % trace_every == 0)
        yield iteration, count, warmup, recorded
        iteration += count


def schedule(plan: Plan, iteration: int, iterations: int, records: int) -> Schedule:
    """At least one round, and at most about `iterations` and `records`, all in one phase."""
    table = np.zeros((4, MAX_ROUNDS), np.int32)
    for index, row in zip(range(MAX_ROUNDS), rounds_from(plan, iteration), strict=False):
        table[:, index] = row
        end = row[0] + row[1]
        records -= row[3]
        if end - iteration >= iterations or records <= 0 or end == plan.warmup:
            break
    return Schedule(Round(table[0], table[1], table[2] > 0), table[3] > 0)  # type: ignore[arg-type]


def slots_for(record: Record) -> int:
    """How many records of this shape a block holds."""
    return int(np.clip(_BUFFER_BYTES // bytes_in(record), 1, MAX_ROUNDS))


@eqx.filter_jit
def run_block(
    sampler: Sampler,
    problem: Problem,
    key_data: Array,
    state: PyTree,
    todo: Schedule,
    split: tuple[bool, ...] | None = None,
) -> tuple[PyTree, Output]:
    """`split` says, for each array of the state, whether devices share its first axis."""
    key = jax.random.wrap_key_data(key_data)
    shapes = jax.eval_shape(lambda: sampler.record(problem, state))
    slots = slots_for(shapes)

    def unfinished(carry: tuple) -> Array:
        index, _, state, _, _ = carry
        stops = sampler.done(state) | sampler.needs_retuning(state)
        return (index < (todo.rounds.count > 0).sum()) & ~stops

    def advance(carry: tuple) -> tuple:
        index, slot, state, infos, records = carry
        round = jax.tree.map(lambda column: column[index], todo.rounds)
        state, info = sampler.step(key, problem, state, round)
        infos = infos.at[index].set(jnp.array(info, infos.dtype))
        recorded = todo.recorded[index]
        blank = jax.tree.map(jnp.zeros_like, shapes)
        record = jax.lax.cond(recorded, lambda: sampler.record(problem, state), lambda: blank)
        # A round that is not recorded fills the next slot too, until one that is overwrites it.
        records = jax.tree.map(lambda all, one: all.at[slot].set(one, mode="drop"), records, record)
        return index + 1, slot + recorded, state, infos, records

    empty = jax.tree.map(lambda leaf: jnp.zeros((slots, *leaf.shape), leaf.dtype), shapes)
    first: tuple = (0, 0, state, jnp.zeros((MAX_ROUNDS, len(Info._fields)), int), empty)
    count, _, state, infos, records = jax.lax.while_loop(unfinished, advance, first)
    stops = sampler.done(state), sampler.needs_retuning(state)
    output = Output(count, *stops, Info(*infos.T), *_completed(problem, records))
    if split is not None:  # as it came in, or the next block would compile again
        specs = [jax.P(AXIS) if shared else jax.P() for shared in split]
        state = jax.lax.with_sharding_constraint(
            state, jax.tree.unflatten(jax.tree.structure(state), specs)
        )
    return state, gathered(output)


@eqx.filter_jit
def as_one_slot(problem: Problem, record: Record) -> tuple[Record, Misfits]:
    """A record as a block would give it."""
    return _completed(problem, jax.tree.map(lambda leaf: leaf[None], record))


def _completed(problem: Problem, records: Record) -> tuple[Record, Misfits]:
    """With the derived values, and the misfit of each data set."""
    records = gathered(records)
    records = records._replace(values=_in_each_draw(problem.with_derived)(records.values))

    def one(predicted: dict, values: dict) -> dict[str, Array]:
        return {
            name: likelihood.misfit(predicted[name], values)
            for name, likelihood in problem.likelihoods.items()
        }

    return records, _in_each_draw(one)(records.predicted, records.values)


def _in_each_draw(function: Callable) -> Callable:
    """Mapped over slots, rows and chains."""
    return jax.vmap(jax.vmap(jax.vmap(function)))
