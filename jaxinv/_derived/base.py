"""What a problem may ask of a derived value."""

import abc
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxinv._core.component import Values
from jaxinv._core.domain import Domain, common_domain
from jaxinv._core.errors import InputError, number

Entry = float | str
"""One of a list such as `layers`: a number, or a name."""
Span = tuple[float, float] | None
"""The values between which a scalar nearly always lies, if they are known."""

CONSTANT, AFFINE, NONLINEAR = 0, 1, 2
"""How a value depends on some of the priors. The degree of a product is the sum, up to 2."""


class Derived(eqx.Module):
    """Each of its cells is a function of the same cell of the values that it `needs`."""

    needs: eqx.AbstractVar[tuple[str, ...]]

    @abc.abstractmethod
    def __call__(self, inputs: Values) -> Float[Array, "..."]:
        """Fields, in and out, have a length of 1 along each axis of the grid that they lack."""

    @abc.abstractmethod
    def degree(self, degrees: Mapping[str, int]) -> int:
        """How it depends on some priors, given how each of its `needs` does."""

    def domain(self, domains: Mapping[str, Domain]) -> Domain:
        """What it extends over. Refuses `needs` that do not go together."""
        return common_domain({name: domains[name] for name in self.needs})

    def span(self, spans: Mapping[str, Span]) -> Span:
        """That of a scalar, given those of its `needs`."""
        return None


def entries(key: str, given: Any, example: str, **limits: float) -> tuple[Entry, ...]:
    """A checked list of names, and of numbers within the limits that `number` takes."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple):
        raise InputError(f"{key} must be a list of numbers and names, such as {example}.")
    each = f"each of {key}"
    return tuple(e if isinstance(e, str) else number(each, e, **limits) for e in given)


def names_among(*listed: Entry) -> tuple[str, ...]:
    return tuple(dict.fromkeys(entry for entry in listed if isinstance(entry, str)))


def looked_up(entry: Entry, inputs: Mapping[str, Any]) -> Any:
    return inputs[entry] if isinstance(entry, str) else entry
