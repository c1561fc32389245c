"""A value for each facies, which may be an unknown itself."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, known_name
from jaxinv._derived.base import NONLINEAR, Derived, Entry, Span, entries, looked_up, names_among
from jaxinv._priors.base import Prior


class ByFacies(Derived):
    """Each cell takes the value of its facies.

    Args:
        facies: the name of a categorical prior.
        values: one for each of its categories, in their ascending order.
    """

    facies: str
    values: tuple[Entry, ...]
    edges: tuple[float, ...]
    """Halfway between the categories."""
    needs: tuple[str, ...]

    def __init__(
        self, priors: Mapping[str, Prior], *, facies: str, values: Sequence[Entry]
    ) -> None:
        if not isinstance(facies, str):
            raise InputError(f"facies must name a categorical prior, not {facies!r:.60}.")
        self.facies = known_name("prior", facies, priors)
        categories = sorted(set(priors[facies].categories or ()))
        if not categories:
            raise InputError(
                f"facies names '{facies}', which is continuous. Name a prior of facies."
            )
        self.values = entries("values", values, '["clay", "sand"]')
        if len(self.values) != len(categories):
            raise InputError(
                f"values lists {len(self.values)}, but '{facies}' has {len(categories)} facies. "
                "Give one for each."
            )
        self.edges = tuple(float(low + high) / 2 for low, high in pairwise(categories))
        self.needs = names_among(facies, *self.values)

    def __call__(self, inputs: Values) -> Float[Array, "..."]:
        first, *others = (looked_up(entry, inputs) for entry in self.values)
        for edge, value in zip(self.edges, others, strict=True):
            first = jnp.where(inputs[self.facies] > edge, value, first)
        return first

    def degree(self, degrees: Mapping[str, int]) -> int:
        return NONLINEAR if degrees[self.facies] else max(degrees[name] for name in self.needs)

    def span(self, spans: Mapping[str, Span]) -> Span:
        every = [
            spans[entry] if isinstance(entry, str) else (entry, entry) for entry in self.values
        ]
        ends = [end for span in every for end in span or ()]
        return (min(ends), max(ends)) if all(every) else None
