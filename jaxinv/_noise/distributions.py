"""The distribution of one whitened residual r: its density is exp(−penalty(r)) / area."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import scipy.special


@dataclass(frozen=True)
class GeneralisedGaussian:
    """exp(−|r|^p / p)."""

    p: float

    @property
    def is_normal(self) -> bool:
        return self.p == 2

    def penalty(self, residual: Any, xp: ModuleType = np) -> Any:
        return (residual**2 if self.p == 2 else xp.abs(residual) ** self.p) / self.p

    def draws(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        size = (self.p * random.gamma(1 / self.p, size=shape)) ** (1 / self.p)
        return random.choice([-1, 1], shape) * size

    def chi_squared(self, residual: Any) -> Any:
        """What a datum adds to the misfit that a run reports."""
        return residual**2

    @property
    def log_area(self) -> float:
        return math.log(2) + math.log(self.p) / self.p + math.lgamma(1 + 1 / self.p)

    @property
    def penalty_moments(self) -> tuple[float, float]:
        """The mean and variance of the penalty of true noise, which has a Gamma distribution."""
        return 1 / self.p, 1 / self.p

    @property
    def information(self) -> tuple[float, float]:
        """Fisher's, about the location and about the logarithm of the scale.

        The first is taken to be the Gaussian's, as it is infinite for p ≤ ½.
        """
        return 1.0, self.p


@dataclass(frozen=True)
class StudentT:
    """(1 + r²/ν)^(−(ν + 1)/2), with the members of `GeneralisedGaussian`."""

    freedom: float

    @property
    def is_normal(self) -> bool:
        return False

    def penalty(self, residual: Any, xp: ModuleType = np) -> Any:
        return (self.freedom + 1) / 2 * xp.log1p(residual**2 / self.freedom)

    def draws(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return random.standard_t(self.freedom, shape)

    def weight(self, residual: Any) -> Any:
        """How hard a datum pulls on the model, as a share of its pull under Gaussian noise."""
        return (self.freedom + 1) / (self.freedom + residual**2)

    def chi_squared(self, residual: Any) -> Any:
        """Weighted, so that true noise gives 1 on average, and a wild datum at most ν + 1."""
        return self.weight(residual) * residual**2

    @property
    def log_area(self) -> float:
        return math.log(self.freedom) / 2 + float(scipy.special.betaln(self.freedom / 2, 0.5))

    @property
    def penalty_moments(self) -> tuple[float, float]:
        """1 / (1 + r²/ν) has the distribution Beta(ν/2, ½), whose logarithm has these moments."""
        half, factor = self.freedom / 2, (self.freedom + 1) / 2
        mean = scipy.special.digamma(factor) - scipy.special.digamma(half)
        variance = scipy.special.polygamma(1, half) - scipy.special.polygamma(1, factor)
        return factor * float(mean), factor**2 * float(variance)

    @property
    def information(self) -> tuple[float, float]:
        return (self.freedom + 1) / (self.freedom + 3), 2 * self.freedom / (self.freedom + 3)


Distribution = GeneralisedGaussian | StudentT


def distribution_of(norm: float, degrees_of_freedom: float | None) -> Distribution:
    return GeneralisedGaussian(norm) if degrees_of_freedom is None else StudentT(degrees_of_freedom)
