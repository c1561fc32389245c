"""The prior that a problem gains for statics that cannot be integrated out."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxinv._core.component import Values
from jaxinv._priors.perturbation import Perturbation
from jaxinv._priors.white_noise import WhiteNoisePrior


class SensorShifts(WhiteNoisePrior):
    """Independent Gaussian shifts with a mean of 0, in groups that lie end to end.

    Attributes:
        sizes: each group's standard deviation, or the name of its prior.
        counts: how many shifts each group has.
        count: their sum.
    """

    sizes: tuple[float | str, ...]
    counts: tuple[int, ...]
    count: int
    perturbation: Perturbation = Perturbation("pcn")

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return (self.count,)

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(size for size in self.sizes if isinstance(size, str)))

    @property
    def affine(self) -> bool:
        return True

    @property
    def has_density(self) -> bool:
        return True

    def transform(
        self, noise: Float[Array, " count"], given: Values | None = None
    ) -> Float[Array, " count"]:
        return self._std(given or {}) * noise

    def log_density(self, value: Float[Array, " count"], given: Values | None = None) -> Scalar:
        std = self._std(given or {})
        return -jnp.sum((value / std) ** 2 / 2 + jnp.log(std))

    def _std(self, given: Values) -> Float[Array, " count"]:
        sizes = jnp.array([given[s] if isinstance(s, str) else s for s in self.sizes], float)
        return jnp.where(sizes >= 0, sizes, jnp.nan)[np.repeat(range(len(sizes)), self.counts)]
