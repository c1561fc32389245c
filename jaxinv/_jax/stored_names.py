"""The names under which a checkpoint stores the arrays of a sampler's state.

An array is stored under the fields that lead to it, such as `.models.log_likelihood`. Users' runs
hold those names for ever, so a field that is renamed says what it is stored as.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeVar

import jax
from jaxtyping import PyTree

_State = TypeVar("_State", bound=type)
_RENAMED: dict[type, dict[str, str]] = {}


def stored_as(**names: str) -> Callable[[_State], _State]:
    """Decorate a NamedTuple: each keyword is a field, and its value the field's name on disk."""

    def record(state: _State) -> _State:
        _RENAMED[state] = {f".{field}": f".{stored}" for field, stored in names.items()}
        return state

    return record


@dataclass(frozen=True)
class EitherState:
    """The blanks of a sampler that has two kinds of state. Each is made only if it is needed."""

    field: str
    """One that only the first kind has."""
    with_it: Callable[[], PyTree]
    without_it: Callable[[], PyTree]


def fitted_to(blank: PyTree, stored: Collection[str]) -> PyTree:
    """`blank`, less its optional parts of which nothing is stored: fields that default to None.

    So a state may gain such a field, and older checkpoints still fit.
    """
    if isinstance(blank, EitherState):
        is_stored = any(name.startswith(f".{blank.field}") for name in stored)
        blank = blank.with_it() if is_stored else blank.without_it()
    for field, default in getattr(blank, "_field_defaults", {}).items():
        if default is None and not any(name.startswith(f".{field}") for name in stored):
            blank = blank._replace(**{field: None})
    return blank


def stored_names(state: PyTree) -> list[str]:
    """The name of each array, in the order of `jax.tree.leaves`."""
    renamed, names = _RENAMED.get(type(state), {}), []
    for path, child in jax.tree.leaves_with_path(state, is_leaf=lambda node: node is not state):
        if not path:  # the state is a single array
            return [""]
        step = jax.tree_util.keystr(path)
        names += [renamed.get(step, step) + rest for rest in stored_names(child)]
    return names
