"""How a stored run keeps its problem after the same keys have come to mean a better one.

A run folder records the revision that it began under, and its problem is built under that.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import combinations
from typing import Any

import jax
import numpy as np

from jaxinv._core.component import Component, arguments

FIRST = 0
"""That of a run which records none."""
MIRRORED_EDGES = 1
"""From here on, direct sampling of facies sees the image mirrored beyond its edges."""
BOTH_WAYS = 2
"""From here on, the eikonal solver averages the two ways between sensors that are all sources."""
RIGHT_WAY_UP = 3
"""From here on, a file that says where up is has its cells put in the grid's order."""
LATEST = RIGHT_WAY_UP

_REVISION = ContextVar("revision", default=LATEST)


class Revised(Component):
    """Its constructor asks for the `revision`."""


def revision() -> int:
    return _REVISION.get()


@contextmanager
def built_under(number: int) -> Iterator[None]:
    token = _REVISION.set(number)
    try:
        yield
    finally:
        _REVISION.reset(token)


def rebuilt(item: Any, stored: Sequence[np.ndarray] = ()) -> Any:
    """`item` as the revision in force would have built it. `stored` are the arrays of its run."""
    if isinstance(item, Mapping):
        return {key: rebuilt(value, stored) for key, value in item.items()}
    if type(item) in (list, tuple):
        return type(item)(rebuilt(entry, stored) for entry in item)
    if type(item) is np.ndarray and revision() < RIGHT_WAY_UP:
        return _in_stored_order(item, stored)
    given = arguments(item) if isinstance(item, Component) else None
    if given is None:
        return item
    again = rebuilt(given, stored)
    before, after = (jax.tree.leaves(each, _is_component) for each in (given, again))
    changed = any(old is not new for old, new in zip(before, after, strict=True))
    revised = any(map(_is_revised, jax.tree.leaves(item, _is_revised)))
    return type(item)(**again) if changed or revised else item


def _in_stored_order(values: np.ndarray, stored: Sequence[np.ndarray]) -> np.ndarray:
    """The stored array that these values are once they are flipped back; or else themselves."""
    for count in range(values.ndim + 1):
        for axes in combinations(range(values.ndim), count):
            for old in stored:
                if np.array_equal(np.flip(values, axes), old, equal_nan=old.dtype.kind == "f"):
                    return old if axes else values
    return values


def _is_revised(node: object) -> bool:
    return isinstance(node, Revised)


def _is_component(node: object) -> bool:
    return isinstance(node, Component)
