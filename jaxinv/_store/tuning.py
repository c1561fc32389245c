"""A sampler's whole state as JSON and arrays: a cache, which only the code that wrote it reads.

So a sampler may change its state in any way, and needs no code to store or to upgrade it.
"""

import functools
import hashlib
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree, PyTreeDef


@functools.cache
def this_code() -> str:
    """A digest of jaxinv's source. A field may change its meaning and keep its name and shape."""
    package, total = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(package.rglob("*.py")):
        total.update(file.read_bytes())
    return total.hexdigest()[:16]


def outline(state: PyTree, priors: Mapping[str, PyTreeDef], index_of: Callable[[Any], int]) -> Any:
    """`priors` has the structure of each prior's state, which may be of the user's own classes."""
    structure = jax.tree.structure(state)
    if state is None:
        return None
    if isinstance(state, np.ndarray | np.generic):
        return index_of(state)
    for name in (name for name in priors if priors[name] == structure):
        arrays = list(map(index_of, jax.tree.leaves(state)))
        return {"prior": name, "paths": _paths(structure), "arrays": arrays}
    if isinstance(state, dict):
        return {"dict": {key: outline(part, priors, index_of) for key, part in state.items()}}
    parts = [outline(part, priors, index_of) for part in state]
    return {"module": type(state).__module__, "type": type(state).__name__, "parts": parts}


def rebuilt(item: Any, priors: Mapping[str, PyTreeDef], arrays: Sequence[np.ndarray]) -> PyTree:
    """The state that has this `outline`. Raises LookupError if a prior's has changed its form."""
    match item:
        case int():
            return arrays[item]
        case {"prior": name, "paths": paths, "arrays": indices}:
            if paths != _paths(priors[name]):
                raise LookupError(name)
            return jax.tree.unflatten(priors[name], [arrays[index] for index in indices])
        case {"dict": parts}:
            return {key: rebuilt(part, priors, arrays) for key, part in parts.items()}
        case {"module": module, "type": name, "parts": parts}:
            cls = vars(sys.modules[module])[name]
            parts = [rebuilt(part, priors, arrays) for part in parts]
            # This refuses any class but a tuple's, so a folder can have no code run.
            return parts if cls is list else tuple.__new__(cls, parts)
    return None


def _paths(structure: PyTreeDef) -> list[str]:
    tree = jax.tree.unflatten(structure, range(structure.num_leaves))
    return [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(tree)]
