"""How the scaled data change with each cell's level, and with the other priors' noise.

Between facies there is no tangent. So the chain rule is cut at what the forward models read, with
velocities as slownesses: the data's slopes in that come from their Jacobians, and its own slopes in
the levels from trying each facies. Whatever is derived from the field is so cell by cell.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxinv._jax.batches import in_batches
from jaxinv._jax.matvec import dot
from jaxinv._samplers.guided.packed import Packed, RealPacking, Units, facies_of
from jaxinv._samplers.guided.task import OtherNoise, PackedDraws, Task, velocity_of

Inputs = dict[str, Float[Array, " entries"]]
Jacobians = dict[str, Float[Array, "data entries"]]
"""Of the scaled data of all sets, in each of the `Inputs`."""

_ROWS_AT_ONCE = 16


def inputs_at(task: Task, field: Float[Array, "*shape"], noise: OtherNoise) -> Inputs:
    """What the forward models read, and any statics that are sampled."""
    problem, velocities = task.problem, _velocities(task)
    values = problem.as_read(task.values(field, noise))
    names = {name for key in problem.data for name in problem.inputs_of(key)}
    names |= {each.shifts for each in problem.likelihoods.values() if each.shifts}
    return {n: (1 / values[n] if n in velocities else values[n]).ravel() for n in sorted(names)}


def mean_jacobians(task: Task, examples: PackedDraws) -> Jacobians:
    problem, velocities, count = task.problem, _velocities(task), len(examples.fields)

    def at(index: Array) -> Jacobians:
        values = problem.as_read(task.unpacked(examples, index))
        sets = [
            (problem.scaled_jacobian(k, values), n.size) for k, n in problem.likelihoods.items()
        ]
        found = {}
        for name in sorted({name for rows, _ in sets for name in rows}):
            value = values[name].ravel()
            parts = [rows.get(name, jnp.zeros((n, len(value)))).reshape(n, -1) for rows, n in sets]
            rows = jnp.concatenate(parts) * (-(value**2) if name in velocities else 1)
            found[name] = jnp.where(jnp.isfinite(rows), rows, 0)
        return found

    def add(total: Jacobians, index: Array) -> tuple[Jacobians, None]:
        return jax.tree.map(lambda sum, rows: sum + rows / count, total, at(index)), None

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(at, jnp.zeros((), int)))
    return jax.lax.scan(add, zeros, jnp.arange(count))[0]


def units_of(task: Task, draws: Packed, noise: OtherNoise) -> Units:
    """Those in which the levels of these prior draws have a mean of 0 and a variance of 1."""
    packing = task.packing
    table = packing.plain_units
    if facies_of(packing.prior):  # spaced as their values are, in the first input that tells
        for rows in reversed(_by_facies(task, noise).values()):
            means = rows.mean(axis=1)
            table = jnp.where(jnp.ptp(means) > 0, means, table)
    unscaled = packing.read_levels(table, draws, jnp.arange(packing.prior.path.size))
    centre, spread = unscaled.mean(), jnp.where(jnp.ptp(unscaled) > 0, unscaled.std(), 1)
    return (table - centre) / spread if facies_of(packing.prior) else jnp.array([centre, spread])


def by_level(
    task: Task, jacobians: Jacobians, units: Units, field: Array, noise: OtherNoise
) -> Float[Array, "data cells"]:
    """Unless it has facies, at this `field`."""
    packing = task.packing
    if isinstance(packing, RealPacking):
        level = packing.level_of(units, field)
        _, slopes = jax.jvp(
            lambda level: _of_the_field(task, packing.value_of(units, level), noise),
            (level,),
            (jnp.ones_like(level),),
        )
    else:
        offsets = units - units.mean()
        weights = offsets / jnp.maximum(dot(offsets, offsets), 1e-20)
        slopes = {name: dot(weights, rows) for name, rows in _by_facies(task, noise).items()}
    terms = [jacobians[name] * jnp.nan_to_num(slope) for name, slope in slopes.items()]
    return sum(terms[1:], terms[0])


def by_noise(
    task: Task, jacobians: Jacobians, examples: PackedDraws
) -> Float[Array, "data others"]:
    """The mean over the examples."""
    data = len(next(iter(jacobians.values())))

    def add(total: Array, example: PackedDraws) -> tuple[Array, None]:
        def row(index: Array) -> OtherNoise:
            return pulled_back(task, example, {n: rows[index] for n, rows in jacobians.items()})

        return total + in_batches(row, data, _ROWS_AT_ONCE) / len(examples.fields), None

    return jax.lax.scan(add, jnp.zeros((data, task.size)), examples)[0]


def pulled_back(task: Task, example: PackedDraws, weights: Inputs) -> OtherNoise:
    """The slope of Σ weights × inputs in one example's noise."""

    def total(noise: OtherNoise) -> Array:
        inputs = inputs_at(task, task.packing.value(example.fields), noise)
        return jnp.array([dot(inputs[name], weights[name]) for name in inputs]).sum()

    slope = jax.grad(total)(example.noises)
    return jnp.where(jnp.isfinite(slope) & task.in_data, slope, 0)


def _velocities(task: Task) -> set[str | None]:
    return {velocity_of(dataset.forward) for dataset in task.problem.data.values()}


def _of_the_field(task: Task, field: Array, noise: OtherNoise) -> Inputs:
    follows = task.problem.downstream(task.name)
    return {name: each for name, each in inputs_at(task, field, noise).items() if name in follows}


def _by_facies(task: Task, noise: OtherNoise) -> dict[str, Float[Array, "facies cells"]]:
    prior = task.prior
    facies = facies_of(prior)
    assert facies is not None

    def throughout(value: Array) -> Inputs:
        return _of_the_field(task, jnp.full(prior.shape, value), noise)

    return jax.vmap(throughout)(jnp.array(facies.values, float))
