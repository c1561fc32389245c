"""The evidence of straight rays through a Gaussian field, from dense matrices and with no chain.

Given the scalars, the data are Gaussian with covariance S G C Gᵀ S + noise² I + that of the
statics, where S stretches each ray by the anisotropy. The field's level is part of C, and
importance sampling integrates over the other scalars.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.stats
from quadrature import Beliefs
from scipy.special import logsumexp, ndtr, softmax

import jaxinv

Scalars = dict[str, float]
_FREEDOM = 7  # of the Student's t that proposes, so that its tails outreach the posterior's
_ROUND, _FEWEST = 50, 15  # points drawn from a proposal; and the least that shape the next


class Bounds(NamedTuple):
    """A uniform prior, of the value or of its logarithm."""

    low: float
    high: float
    log: bool = False

    def value(self, score: float) -> float:
        if self.log:
            return float(self.low * (self.high / self.low) ** ndtr(score))
        return float(self.low + (self.high - self.low) * ndtr(score))


class Evidence(NamedTuple):
    log: float
    error: float
    ess: float
    """Of the importance weights."""
    moments: dict[str, tuple[float, float]]
    """Each scalar's mean and standard deviation."""


def density_of(
    rays: jaxinv.StraightRay, times: np.ndarray, beliefs: Beliefs, time_zero: float
) -> Callable[[Scalars], float]:
    """The data's log-density in 2-D. `sensors` and `anisotropy` count if they are given."""
    grid = rays.grid
    lengths = np.asarray(rays.jacobian({"field": np.ones(grid.shape)})["field"], float)
    lengths = scipy.sparse.csr_array(lengths.reshape(len(times), -1))
    # Cells that lie equally far apart have one covariance, so it is worked out once for each lag.
    row, column = np.divmod(np.arange(grid.size), grid.x.count)
    lag_of_pair = np.abs(row[:, None] - row) * grid.x.count + np.abs(column[:, None] - column)
    paths = rays.receivers - rays.sources
    steepness = paths[:, 1] ** 2 / np.sum(paths**2, axis=1)
    shared = sum((at[:, None] == at).all(axis=-1) * 1.0 for at in (rays.sources, rays.receivers))

    def log_density(scalars: Scalars) -> float:
        distance = np.hypot(column * grid.x.step, row * grid.z.step / scalars["ratio"])
        lag = np.minimum(distance / scalars["range"], 1)
        by_lag = beliefs.variance * (1 - lag * (1.5 - 0.5 * lag**2)) + beliefs.level[1] ** 2
        stretch = np.sqrt(1 + steepness * (scalars.get("anisotropy", 1) ** -2 - 1))
        stretched = scipy.sparse.diags_array(stretch) @ lengths
        covariance = stretched @ (stretched @ by_lag[lag_of_pair]).T
        covariance[np.diag_indices(len(times))] += scalars["noise"] ** 2
        if "sensors" in scalars:
            covariance += scalars["sensors"] ** 2 * shared + time_zero**2
        lower = scipy.linalg.cholesky(covariance, lower=True, check_finite=False)
        residual = times - beliefs.level[0] * stretched.sum(axis=1)
        whitened = scipy.linalg.solve_triangular(lower, residual, lower=True)
        squares = whitened @ whitened + len(times) * np.log(2 * np.pi)
        return float(-squares / 2 - np.log(lower.diagonal()).sum())

    return log_density


def integrated(
    log_density: Callable[[Scalars], float], priors: Mapping[str, Bounds], draws: int, seed: int
) -> Evidence:
    """Over the priors' normal scores, in rounds whose proposals close in from the prior.

    Every point is weighed against the mixture of all the proposals, so none is wasted.
    """

    def scalars(scores: np.ndarray) -> Scalars:
        return {name: priors[name].value(score) for name, score in zip(priors, scores, strict=True)}

    random, proposals = np.random.default_rng(seed), []
    points, levels = np.empty((0, len(priors))), np.empty(0)
    centre, spread = np.zeros(len(priors)), np.eye(len(priors))
    while len(points) < draws:
        proposals.append(scipy.stats.multivariate_t(centre, spread, _FREEDOM, seed=random))
        new = proposals[-1].rvs(_ROUND)
        prior = scipy.stats.norm.logpdf(new).sum(axis=1)
        levels = np.append(levels, prior + [log_density(scalars(point)) for point in new])
        points = np.vstack([points, new])
        mixture = logsumexp([each.logpdf(points) for each in proposals], 0, b=1 / len(proposals))
        weights = _flattened(levels - mixture)
        centre = weights @ points
        spread = (points - centre).T * weights @ (points - centre)
    weights = softmax(levels - mixture)
    values = np.array([list(scalars(point).values()) for point in points])
    means = weights @ values
    stds = np.sqrt(weights @ (values - means) ** 2)
    moments = dict(zip(priors, zip(means, stds, strict=True), strict=True))
    ess = 1 / np.sum(weights**2)
    error = np.sqrt(1 / ess - 1 / len(points))
    return Evidence(logsumexp(levels - mixture) - np.log(len(points)), error, ess, moments)


def _flattened(log_weights: np.ndarray) -> np.ndarray:
    """With the highest cut down to one level, so that no few points shape the next proposal."""
    return softmax(np.minimum(log_weights, np.sort(log_weights)[-_FEWEST]))
