"""Finding the slip in a prior of the user's own, once something that used it has failed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp

from jaxinv._core.component import is_built_in
from jaxinv._core.errors import InputError
from jaxinv._priors.base import Prior
from jaxinv._problem import Problem

_CURES = {
    jax.errors.TracerBoolConversionError: "branches on an array. Use jnp.where or jax.lax.cond",
    jax.errors.TracerArrayConversionError: "gives an array to NumPy. Use jax.numpy in its place",
    jax.errors.TracerIntegerConversionError: "counts with an array. Use jax.lax.fori_loop",
    jax.errors.ConcretizationTypeError: "makes a Python number of an array. Keep it an array",
    jax.errors.NonConcreteBooleanIndexError: "indexes with a mask. Use jnp.where",
}


@contextmanager
def slips_explained(problem: Problem) -> Iterator[None]:
    """Priors are examined only after a failure, as some samplers never call all their methods."""
    try:
        yield
    except (TypeError, ValueError, IndexError, InputError) as error:
        for name, prior in problem.priors.items():
            if not is_built_in(type(prior)) and (slip := _slip_in(prior)):
                raise InputError(f"prior.{name}: {type(prior).__name__}.{slip}.") from error
        raise


def _slip_in(prior: Prior) -> str | None:
    key, given = jax.random.key(0), {need: jnp.ones(()) for need in prior.needs}
    state = _traced("draw", prior.draw, key)
    if not isinstance(state, _Shapes):
        return state
    if not jax.tree.leaves(state.tree):
        return "draw returns nothing. Return the state, an array or a tuple of them"
    value = _traced(
        "value", lambda s: prior.value(s, given) if given else prior.value(s), state.tree
    )
    if not isinstance(value, _Shapes):
        return value
    if getattr(value.tree, "shape", None) != tuple(prior.shape):
        return f"value returns {value}, but the prior's shape is {prior.shape}. Make them agree"
    moved = _traced("perturb", prior.perturb, key, state.tree, jnp.ones(()))
    if not isinstance(moved, _Shapes):
        return moved
    if str(moved) != str(state):
        return f"perturb returns {moved}. Return a state like that of draw: {state}"
    return None


class _Shapes:
    """The shapes and types of what a method returns."""

    def __init__(self, tree: Any) -> None:
        self.tree = tree

    def __str__(self) -> str:
        named = jax.tree.map(lambda leaf: f"{leaf.dtype}{list(leaf.shape)}", self.tree)
        return str(named).replace("'", "")


def _traced(name: str, method: Callable[..., Any], *arguments: Any) -> _Shapes | str | None:
    """What it returns; or its slip; or None if it fails in a way that its traceback tells best."""
    try:
        return _Shapes(jax.eval_shape(lambda *given: method(*given), *arguments))
    except Exception as error:
        cures = (cure for kind, cure in _CURES.items() if isinstance(error, kind))
        return next((f"{name} must be a pure JAX function, but {cure}" for cure in cures), None)
