"""The user's own functions and classes, which may change while their problem stays the same."""

import jax

from jaxinv._core.component import Component, arguments, is_built_in
from jaxinv._forward.function import Function
from jaxinv._jax.traces import forget_traces, refresh_array_copies
from jaxinv._problem import Problem

_traced: list[tuple[int, bytes | None]] = []
"""The identity and fingerprint of each piece of own code, when JAX's traces were last dropped."""


def own_code_in(part: Component) -> list[Component]:
    """The user's functions, and the objects of the user's classes."""

    def is_own(node: object) -> bool:
        own_class = isinstance(node, Component) and not is_built_in(type(node))
        return own_class or isinstance(node, Function)

    return list(filter(is_own, jax.tree.leaves(part, is_leaf=is_own)))


def as_it_is_now(problem: Problem) -> Problem:
    """The problem, with nothing left in it or in JAX of what its own code did earlier.

    Compiled code is kept only if all of that code is traced functions that have not changed.
    """
    own = own_code_in(problem)
    if not own:
        return problem
    refresh_array_copies()
    shapes = problem.shapes
    now = [
        (id(part.code.function), part.code.fingerprint(shapes))
        if type(part) is Function
        else (id(part), None)
        for part in own
    ]
    if now != _traced or not all(known for _, known in now):
        forget_traces()
        _traced[:] = now
    # Building a problem tries each function, and sets up each field for its hyperparameters.
    given = arguments(problem)
    if given is not None and type(problem) is Problem:
        return Problem(**given)
    for name, dataset in problem.data.items():
        dataset.forward.check(problem.network.filled_shapes if name in problem.filling else shapes)
    return problem
