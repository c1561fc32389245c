"""The facies of a prior whose cells blend the values of its facies."""

from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxinv._core.component import Values
from jaxinv._core.errors import InputError
from jaxinv._derived.base import NONLINEAR, Derived
from jaxinv._priors.base import Prior
from jaxinv._priors.capabilities import CutFromScores


class SharpFacies(Derived):
    """The facies whose value is nearest, for a model that is known by its values alone.

    A blend of two facies may be nearest to a third. So where there is a state, as in every draw,
    `Problem.values_of` cuts the facies from it, and this is not called.

    Args:
        sharpened: the name of a prior with a `transition`.
    """

    categories: tuple[float, ...]
    needs: tuple[str, ...]

    def __init__(self, priors: Mapping[str, Prior], *, sharpened: str) -> None:
        prior = priors.get(sharpened) if isinstance(sharpened, str) else None
        if not isinstance(prior, CutFromScores):
            raise InputError(f"sharpened must name a prior with a transition, not {sharpened!r}.")
        self.categories, self.needs = prior.facies_values, (sharpened,)

    def __call__(self, inputs: Values) -> Float[Array, "..."]:
        categories = jnp.array(self.categories, float)
        return categories[jnp.abs(inputs[self.needs[0]][..., None] - categories).argmin(axis=-1)]

    def degree(self, degrees: Mapping[str, int]) -> int:
        return NONLINEAR if degrees[self.needs[0]] else degrees[self.needs[0]]
