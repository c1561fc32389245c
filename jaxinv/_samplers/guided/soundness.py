"""Whether the draws that a run has stored can be trusted.

A run stores a pool when it finishes, and one more each time that it is resumed. Saved draws never
change, so the pools count alike, whatever islands each holds.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Scalar

from jaxinv._samplers.description import Description
from jaxinv._samplers.guided.pool import Weights

_FEWEST_EFFECTIVE, _LARGEST_SHARE = 25, 0.1  # islands, and of their weight
_UNEVEN_SHARE = 0.5  # of the islands, that are effective
_UNEVEN = (
    "The islands' weights are very uneven, so the log-evidence is probably too low, by more than "
    "its stated error. More particles even them out."
)


class SavedPools(NamedTuple):
    pools: Int[Array, ""]
    weights: Weights
    """Of all their islands, as if they were one pool."""
    squared_errors: Scalar
    """The sum over pools of 1 / worth."""
    squared_shares: Scalar
    """The sum over islands of the square of each one's share of its pool."""
    largest_share: Scalar
    """Of an island in its pool."""
    dropped: Scalar
    """The largest log-evidence of an island that a fresh start left behind."""

    @staticmethod
    def none() -> "SavedPools":
        weights, zero = Weights.none(), jnp.zeros(())
        return SavedPools(weights.islands, weights, zero, zero, zero, weights.largest)

    def adding(self, weights: Weights, worth: Scalar) -> "SavedPools":
        return self._replace(
            pools=self.pools + 1,
            weights=self.weights.joining(weights),
            squared_errors=self.squared_errors + 1 / worth,
            squared_shares=self.squared_shares + 1 / weights.effective,
            largest_share=jnp.maximum(self.largest_share, weights.largest_share),
        )

    @property
    def worth(self) -> Scalar:
        """In independent draws."""
        return self.pools**2 / self.squared_errors

    @property
    def effective(self) -> Scalar:
        """The islands of equal weight that the draws, or else the evidence, are worth."""
        return jnp.minimum(self.pools**2 / self.squared_shares, self.weights.effective)

    @property
    def heaviest(self) -> Scalar:
        """The largest share of one island in the draws, or else in the evidence."""
        return jnp.maximum(self.largest_share / self.pools, self.weights.largest_share)

    @property
    def is_even(self) -> Bool[Array, ""]:
        return (self.effective >= _FEWEST_EFFECTIVE) & (self.heaviest <= _LARGEST_SHARE)

    @property
    def is_sound(self) -> Bool[Array, ""]:
        return self.is_even & (self.dropped < self.weights.total)

    def described(self, log_constant: float, figures: dict[str, int]) -> Description:
        """On the host."""
        islands, effective = int(self.weights.islands), float(self.weights.effective)
        shortfall = None
        if not self.is_even:
            shortfall = (
                f"its {islands:,} islands count for {self.effective:.1f} of equal weight and the "
                f"heaviest has {self.heaviest:.0%} of it, where {_FEWEST_EFFECTIVE} and at most "
                f"{_LARGEST_SHARE:.0%} are needed"
            )
        elif not self.is_sound:
            shortfall = "an island from before a fresh start outweighs all the later ones together"
        return Description(
            log_evidence=float(self.weights.total) - math.log(islands) + log_constant,
            log_evidence_error=math.sqrt(max(islands / effective - 1, 0) / (islands - 1)),
            shortfall=shortfall,
            worth=float(self.worth),
            warnings=[_UNEVEN] if effective < _UNEVEN_SHARE * islands and shortfall else [],
            figures={
                "islands": islands,
                "effective_islands": float(self.effective),
                "largest_share": float(self.heaviest),
                **figures,
            },
        )
