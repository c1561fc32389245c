"""The posterior as a smooth function of one vector: the white noise of the smooth priors."""

import math
from collections.abc import Container, Mapping
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxinv._core.component import Values
from jaxinv._priors.capabilities import CutFromScores
from jaxinv._priors.white_noise import WhiteNoisePrior
from jaxinv._problem import Model, Problem

_ROWS_AT_ONCE = 16


def smooth_priors(problem: Problem) -> dict[str, WhiteNoisePrior]:
    """The priors that gradients reach: differentiable, as is every prior that depends on them."""

    def differentiable(name: str) -> bool:
        prior = problem.priors[name]
        return isinstance(prior, WhiteNoisePrior) and prior.differentiable

    return {
        name: cast(WhiteNoisePrior, prior)
        for name, prior in problem.priors.items()
        if all(map(differentiable, problem.downstream(name) & problem.priors.keys()))
    }


def slices(problem: Problem) -> dict[str, slice]:
    """Where each smooth prior's noise lies in the position."""
    found, start = {}, 0
    for name, prior in smooth_priors(problem).items():
        found[name] = slice(start, start + math.prod(prior.noise_shape))
        start = found[name].stop
    return found


def dimension(problem: Problem) -> int:
    return sum(part.stop - part.start for part in slices(problem).values())


def hyperparameters(problem: Problem) -> Bool[np.ndarray, " dimension"]:
    """The entries of the position that set another prior or the noise."""
    names = {need for prior in problem.priors.values() for need in prior.needs}
    names |= {name for likelihood in problem.likelihoods.values() for name in likelihood.unknowns}
    return _entries_of(problem, problem.network.sources(names))


def of_priors(problem: Problem) -> Int[np.ndarray, " hyperparameters"]:
    """Where the scalars that set another prior lie in the position."""
    names = problem.network.sources({need for p in problem.priors.values() for need in p.needs})
    return np.flatnonzero(_entries_of(problem, names) & scalars(problem))


def scalars(problem: Problem) -> Bool[np.ndarray, " dimension"]:
    """The entries of the position that belong to scalar priors, hyperparameters among them."""
    return _entries_of(problem, {name for name, p in problem.priors.items() if not p.shape})


def _entries_of(problem: Problem, names: Container[object]) -> Bool[np.ndarray, " dimension"]:
    mask = np.zeros(dimension(problem), bool)
    for name, part in slices(problem).items():
        mask[part] = name in names
    return mask


def noises(problem: Problem, position: Float[Array, " dimension"]) -> dict[str, Array]:
    parts = slices(problem)
    return {
        name: position[parts[name]].reshape(prior.noise_shape)
        for name, prior in smooth_priors(problem).items()
    }


def split(problem: Problem, states: Mapping[str, PyTree]) -> tuple[Array, dict[str, PyTree]]:
    """The position, and the states of the other priors."""
    smooth = smooth_priors(problem)
    flat = [prior.noise_of(states[name]).ravel() for name, prior in smooth.items()]
    return jnp.concatenate(flat), {n: state for n, state in states.items() if n not in smooth}


def joined(problem: Problem, position: Array, others: Mapping[str, PyTree]) -> dict[str, PyTree]:
    """The inverse of `split`."""
    smooth = smooth_priors(problem)
    return {n: smooth[n].from_noise(z) for n, z in noises(problem, position).items()} | dict(others)


def values_at(problem: Problem, position: Array, others: Mapping[str, PyTree]) -> dict[str, Array]:
    return values_from(problem, noises(problem, position), others)


def values_from(
    problem: Problem, noise: Mapping[str, Array], others: Mapping[str, PyTree]
) -> dict[str, Array]:
    smooth = smooth_priors(problem)
    values: dict[str, Array] = {}
    for name in problem.order:
        if name in smooth and isinstance(smooth[name], CutFromScores):
            values |= problem.values_of(name, smooth[name].from_noise(noise[name]), values)
        elif name in smooth:
            given = problem.given(name, values)
            values[name] = jnp.asarray(smooth[name].transform(noise[name], given), float)
        else:
            values |= problem.values_of(name, others[name], values)
    return values


def model_at(
    problem: Problem, position: Float[Array, " dimension"], others: Mapping[str, PyTree]
) -> Model:
    """The model, with the states of the other priors only."""
    values = values_at(problem, position, others)
    predicted = problem.predict(values)
    return Model(dict(others), values, predicted, problem.log_likelihood(values, predicted))


def sensitivity(
    problem: Problem, position: Float[Array, " dimension"], others: Mapping[str, PyTree]
) -> Float[Array, "rows dimension"]:
    """J, such that JᵀJ is the Fisher information.

    Each data set has the Jacobian of its whitened data, then a row for each unknown of its noise.
    """
    values, pull_back = jax.vjp(lambda z: problem.as_read(values_at(problem, z, others)), position)
    zeros = jax.tree.map(jnp.zeros_like, values)

    def to_position(row: dict[str, Array]) -> Array:
        return pull_back(zeros | row)[0]

    blocks = []
    for name, likelihood in problem.likelihoods.items():
        rows = whitened_jacobian(problem, name, values)
        blocks.append(
            jax.lax.map(to_position, rows, batch_size=min(_ROWS_AT_ONCE, likelihood.size))
        )
        for unknown, information in likelihood.information(values).items():
            blocks.append(to_position({unknown: jnp.sqrt(information)})[None])
    return jnp.concatenate(blocks)


def whitened_jacobian(problem: Problem, name: str, values: Values) -> dict[str, Array]:
    """Times the root of the information in one whitened datum."""
    weight = math.sqrt(problem.likelihoods[name].distribution.information[0])
    return {key: weight * rows for key, rows in problem.scaled_jacobian(name, values).items()}
