"""Putting chains at stored models, to warm up again or to begin another run."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree, PyTreeDef

from jaxinv._core.errors import InputError, warn
from jaxinv._problem import Model, Problem
from jaxinv._store.checkpoints import ChainModels

_ROUNDING = 1e-3  # of the range of a prior's values, as a state may be updated by increments


def structures(problem: Problem) -> dict[str, PyTreeDef]:
    """That of each prior's state."""
    return {name: jax.tree.structure(state) for name, state in _blank_states(problem).items()}


def to_store(models: Model | None) -> ChainModels | None:
    if models is None:
        return None
    states = {name: jax.tree.leaves(state) for name, state in models.states.items()}
    return ChainModels._make([states, models.values, models.predicted])


def states_at(problem: Problem, models: ChainModels | None, count: int) -> dict[str, PyTree]:
    """The states of the first `count` models, for each prior that can start there.

    A stored state is used if it still gives its value. Otherwise the prior finds one that does.
    """
    if models is None:
        return {}
    stored, known = jax.tree.map(lambda leaf: leaf[:count], (models.states, models.values))
    real, states = jax.dtypes.canonicalize_dtype(float), {}
    known = {name: values.astype(real) for name, values in known.items()}
    for name, blank in _blank_states(problem).items():
        if name not in known:
            continue
        try:
            hyperparameters = problem.network.sources(problem.priors[name].needs)
            for missing in sorted(hyperparameters & problem.priors.keys() - known.keys()):
                raise InputError(f"they have no value of its hyperparameter '{missing}'.")
            state = _as_stored(problem, name, blank, stored.get(name, []), known)
            states[name] = _found_near(problem, name, known) if state is None else state
        except InputError as error:
            warn(f"prior.{name} starts from its own draws, and not from the stored models: {error}")
    return states


def _blank_states(problem: Problem) -> dict[str, PyTree]:
    return eqx.filter_eval_shape(Problem.draw, problem, jax.random.key(0))


def _as_stored(
    problem: Problem, name: str, blank: PyTree, arrays: list[np.ndarray], known: dict[str, Any]
) -> PyTree:
    leaves, structure = jax.tree.flatten(blank)
    if [leaf.shape for leaf in leaves] != [array.shape[1:] for array in arrays]:
        return None
    typed = [array.astype(leaf.dtype) for array, leaf in zip(arrays, leaves, strict=True)]
    state, wanted = jax.tree.unflatten(structure, typed), known[name]
    found = _values(problem, name, state, known)
    return state if np.allclose(found, wanted, 1e-6, _ROUNDING * np.ptp(wanted)) else None


@eqx.filter_jit
def _values(problem: Problem, name: str, states: PyTree, known: dict[str, Any]) -> Any:
    return jax.vmap(lambda *model: problem.value_of(name, *model))(states, known)


def _found_near(problem: Problem, name: str, known: dict[str, Any]) -> PyTree:
    found = []
    for chain, value in enumerate(known[name]):
        given = problem.given(name, {each: values[chain] for each, values in known.items()})
        key = jax.random.key(chain)
        found.append(problem.priors[name].state_near(key, np.asarray(value, float), given))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *found)
