"""What only some priors can do. A prior declares each by subclassing it.

Samplers ask for these, for `WhiteNoisePrior` and for the sequential family's `KrigedPrior` and
`ExplicitFacies`, and never for a particular prior. They stand apart from the public bases, whose
members users rely on.
"""

import abc
from collections.abc import Callable

from jaxtyping import Array, Float, Int, PyTree, ScalarLike

from jaxinv._core.component import Values
from jaxinv._jax.kernels import Trial
from jaxinv._priors.base import Prior
from jaxinv._priors.white_noise import WhiteNoisePrior


class HasLocalModes(Prior):
    """Its posteriors have many modes, in which chains stick unless they are tempered."""


class Preparable(Prior):
    """It can work out beforehand what makes each simulation quicker."""

    @abc.abstractmethod
    def prepared(self, models: float) -> Prior:
        """The same prior, made ready for about so many whole simulations if that pays."""

    def kernel_trials(self, chains: int) -> list[Trial]:
        """Those of the GPU kernels that it can use once it is prepared, for so many at once."""
        return []


class HasCovarianceModel(Prior):
    """Its covariance may be stated as a model, such as `1 Sph({range})`."""

    @property
    @abc.abstractmethod
    def covariance_is_unknown(self) -> bool:
        """Whether that model names a scalar prior."""


class CutFromScores(WhiteNoisePrior):
    """Facies cut from smooth fields of normal scores, in steps that are sharp or gradual."""

    @property
    @abc.abstractmethod
    def facies_values(self) -> tuple[float, ...]:
        """The distinct values of the facies, whether or not cells blend them."""

    @abc.abstractmethod
    def facies(self, state: PyTree, given: Values | None = None) -> Float[Array, "*shape"]:
        """The value that each cell would have if the steps were sharp."""

    @abc.abstractmethod
    def with_transition(self, transition: ScalarLike) -> "CutFromScores":
        """The same prior with gradual steps. Their width is above 0, and may be traced."""


class StationaryField(WhiteNoisePrior):
    """Its covariance depends on the lag alone, so one row of the matrix gives all the others."""

    @property
    @abc.abstractmethod
    def is_conditioned(self) -> bool:
        """Whether hard data change the covariance, so that `covariance_with` no longer holds."""

    @abc.abstractmethod
    def covariance_with(self, given: Values) -> Callable[[Int[Array, ""]], Float[Array, "*shape"]]:
        """A function from a flat cell to its covariance with every cell, before conditioning."""

    @abc.abstractmethod
    def apply_covariance(
        self, field: Float[Array, "*shape"], given: Values | None = None
    ) -> Float[Array, "*shape"]:
        """The covariance matrix of an `affine` prior times a field, at these hyperparameters."""


def has_unknown_covariance(prior: object) -> bool:
    return isinstance(prior, HasCovarianceModel) and prior.covariance_is_unknown
