"""Small problems whose posteriors are known in closed form, and that compile quickly."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.stats

from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.base import Forward
from jaxinv._noise import Noise
from jaxinv._priors.perturbation import Perturbation
from jaxinv._priors.white_noise import WhiteNoisePrior
from jaxinv._problem import Data, Problem


class Normal(WhiteNoisePrior):
    """A user's own Gaussian prior, with nothing but its map and its density."""

    shape: tuple[int, ...]
    centre: Any
    factor: Any
    perturbation: Perturbation = Perturbation("pcn")
    linear = True
    has_density = True

    def transform(self, noise, given=None):
        return self.centre + (self.factor @ noise.ravel()).reshape(self.shape)

    def log_density(self, value, given=None):
        return -0.5 * jnp.sum((jnp.linalg.inv(self.factor) @ (value - self.centre).ravel()) ** 2)


class Product(Forward):
    matrix: Any
    size: int
    linear = True

    def __call__(self, values):
        return self.matrix @ values["m"].ravel()


class Formula(Forward):
    formula: Any
    size: int = 1

    def __call__(self, values):
        return jnp.atleast_1d(self.formula(values["m"]))


class Exact(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    log_evidence: float

    @property
    def std(self):
        return np.sqrt(np.diag(self.covariance))


def closed_form(mean, covariance, matrix, observed, noise):
    """By the model-space formulas, which the linear sampler does not use."""
    weighted = matrix.T @ np.linalg.inv(noise)
    posterior = np.linalg.inv(weighted @ matrix + np.linalg.inv(covariance))
    marginal = scipy.stats.multivariate_normal(
        matrix @ mean, matrix @ covariance @ matrix.T + noise
    )
    centre = mean + posterior @ weighted @ (observed - matrix @ mean)
    return Exact(centre, posterior, marginal.logpdf(observed))


def linear_problem(cells=3, std=0.5):
    """Two data that move the mean by about a posterior standard deviation, and halve the spread."""
    lags = np.abs(np.subtract.outer(np.arange(cells), np.arange(cells))) / cells
    mean, covariance = np.linspace(1, 2, cells), np.exp(-2 * lags)
    left = (np.arange(cells) < cells / 2).astype(float)
    matrix = np.stack([left / left.sum(), np.linspace(-2, 4, cells) / cells])
    observed = matrix @ mean + [1.0, -0.8]
    prior = Normal((cells,), mean, np.linalg.cholesky(covariance))
    data = Data(Product(matrix, 2), observed, Noise(std=std))
    problem = Problem(Grid(x=Axis(0, 1, cells)), {"m": prior}, {"d": data})
    return problem, closed_form(mean, covariance, matrix, observed, std**2 * np.eye(2))


def scalar_problem(formula, observed, std, mean=0.0):
    prior = Normal((), np.array(mean), np.eye(1))
    return Problem(None, {"m": prior}, {"d": Data(Formula(formula), [observed], Noise(std=std))})


def two_modes(std=0.02):
    """|m| is observed to be 1, and the prior's mean makes m = +1 exactly 0.7 of the posterior."""
    return scalar_problem(jnp.abs, 1.0, std, mean=np.log(0.7 / 0.3) * (1 + std**2) / 2)


def evidence_scatter(state):
    """The error of SMC's log-evidence by its islands' scatter, which is less than it states."""
    return np.std(state.log_evidence, ddof=1) / np.sqrt(len(state.log_evidence))


def errors_in_sigmas(draws, exact):
    """The largest error of a cell's mean or variance, in units of its Monte Carlo error.

    That error comes from the scatter between chains, or between 32 parts of a single one.
    """
    groups = draws.reshape(32 if len(draws) == 1 else len(draws), -1, len(exact.mean))
    scores = (groups - exact.mean) / exact.std
    moments = np.concatenate([scores.mean(axis=1), (scores**2).mean(axis=1) - 1], axis=1)
    error = moments.std(axis=0, ddof=1) / np.sqrt(len(moments))
    assert error.max() < 0.05, "the run is too short to show a fault"
    return np.abs(moments.mean(axis=0) / error).max()
