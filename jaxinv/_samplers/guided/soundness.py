"""Whether the draws that a run has stored can be trusted.

A run stores a pool when it finishes, and one more each time that it is resumed. Saved draws never
change, so the pools count alike, whatever islands each holds.

The islands' weights have a heavy tail, so their scatter understates the error until a heavy one
has come, and a run that is tested again and again would stop just before. Every error therefore
allows for one more island, heavier than any so far, whose draws are one draw of the posterior.
A run has converged when it is worth enough even so. scripts/validation/guided_seeds.py measures
how often two seeds then disagree.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, Scalar, ScalarLike
from scipy.special import logit

from jaxinv._core.errors import InputError
from jaxinv._samplers.base import Until
from jaxinv._samplers.description import Description
from jaxinv._samplers.guided.pool import Weights

# The weight of the island to come, over that of the heaviest. Under a Pareto tail of shape k, the
# next record is typically 2^k times the last, and a mean exists only while k < 1.
_NEXT_RECORD = 2
MOST_MISS = 0.5
"""Of a line that stands in for the likelihood, in units of the noise."""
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
    miss: Scalar
    """The largest modelling error of a line that has stood in; 0 if all weights are true."""

    @staticmethod
    def none() -> "SavedPools":
        weights, zero = Weights.none(), jnp.zeros(())
        return SavedPools(weights.islands, weights, zero, zero, zero, weights.largest, zero)

    @staticmethod
    def described_as(told: Description, pools: int, log_constant: float) -> "SavedPools":
        """The inverse of `described`, which is all that is left when the tuning is lost."""
        figures: Any = told.figures
        log_evidence = figures.get("log_evidence_of_line", told.log_evidence)
        if log_evidence is None or told.worth is None:
            raise InputError("what the saved draws are worth has been lost. Start a new run.")
        islands, effective = figures["islands"], figures["effective_islands"]
        share, unseen = figures["largest_share"], figures.get("unseen_share", 0.0)
        total = log_evidence - log_constant + math.log(islands)
        logs = (total, 2 * total - math.log(effective), total + math.log(share))
        squared_error = max(1 / told.worth - unseen**2, 0)
        sums = (pools**2 * squared_error, pools**2 / effective, pools * share)
        return SavedPools(
            jnp.asarray(pools, int),
            Weights(jnp.asarray(islands, int), *jnp.array(logs, float)),
            *jnp.array([*sums, total + logit(unseen), told.modelling_error or 0], float),
        )

    def adding(self, weights: Weights, worth: Scalar, miss: ScalarLike = 0.0) -> "SavedPools":
        return self._replace(
            pools=self.pools + 1,
            weights=self.weights.joining(weights),
            squared_errors=self.squared_errors + 1 / worth,
            squared_shares=self.squared_shares + 1 / weights.effective,
            largest_share=jnp.maximum(self.largest_share, weights.largest_share),
            miss=jnp.maximum(self.miss, miss),
        )

    @property
    def unseen(self) -> Scalar:
        """The logarithm of the weight of the island to come, over that of all that are here."""
        return jnp.maximum(jnp.log(_NEXT_RECORD * self.heaviest), self.dropped - self.weights.total)

    @property
    def worth(self) -> Scalar:
        """In independent draws."""
        return 1 / (self.squared_errors / self.pools**2 + jax.nn.sigmoid(self.unseen) ** 2)

    @property
    def effective(self) -> Scalar:
        """The islands of equal weight that the draws, or else the evidence, are worth."""
        return jnp.minimum(self.pools**2 / self.squared_shares, self.weights.effective)

    @property
    def heaviest(self) -> Scalar:
        """The largest share of one island in the draws, or else in the evidence."""
        return jnp.maximum(self.largest_share / self.pools, self.weights.largest_share)

    def described(self, log_constant: float, figures: dict[str, int]) -> Description:
        """On the host."""
        islands, effective = int(self.weights.islands), float(self.weights.effective)
        scatter = math.sqrt(max(islands / effective - 1, 0) / (islands - 1))
        unseen_share, shortfall = float(jax.nn.sigmoid(self.unseen)), None
        if not self.worth >= Until.ess:
            shortfall = (
                f"its {islands:,} islands are worth {max(1, int(self.worth))} of the "
                f"{Until.ess:g} draws needed, as they count for {self.effective:.1f} of equal "
                f"weight, and one more could take {unseen_share:.0%} of the weight"
            )
        told = Description(
            log_evidence=float(self.weights.total) - math.log(islands) + log_constant,
            log_evidence_error=math.hypot(scatter, jax.nn.softplus(self.unseen)),
            shortfall=shortfall,
            worth=float(self.worth),
            warnings=[_UNEVEN] if effective < _UNEVEN_SHARE * islands and shortfall else [],
            figures={
                "islands": islands,
                "effective_islands": float(self.effective),
                "largest_share": float(self.heaviest),
                "unseen_share": unseen_share,
                **figures,
            },
        )
        return _by_a_line(told, float(self.miss)) if self.miss else told


def _by_a_line(told: Description, miss: float) -> Description:
    """A line's evidence may differ from the true one by far more than its Monte Carlo error."""
    failed = (
        f"The line that stood in for the forward model misses it by {miss:.2f} times the noise, "
        f"and more than {MOST_MISS:g} distorts the map. A longer warmup fits the line more often. "
        "Otherwise state a larger noise, which allows for that error, or set exact = true."
    )
    return replace(
        told,
        log_evidence=None,
        log_evidence_error=None,
        modelling_error=miss,
        failed=None if miss <= MOST_MISS else failed,
        warnings=[],
        figures={**told.figures, "log_evidence_of_line": told.log_evidence or 0.0},
    )
