"""The posterior of a linear problem's hyperparameters, by quadrature and with no sampler.

Given them, the data are Gaussian with covariance G C Gᵀ + noise² I. C is spherical, with one
range along the layers and a `ratio` of it in depth, about a Gaussian `level`.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

import jaxinv


class Beliefs(NamedTuple):
    variance: float
    level: tuple[float, float]
    """Mean and standard deviation. The rest are bounds: uniform, and for noise log-uniform."""
    range: tuple[float, float]
    ratio: tuple[float, float]
    noise: tuple[float, float]


def exact_moments(
    grid: jaxinv.Grid, lengths: np.ndarray, times: np.ndarray, beliefs: Beliefs
) -> dict[str, tuple[float, float]]:
    """Each scalar's mean and standard deviation. `lengths` is G, (data, cells)."""
    noises = np.geomspace(*beliefs.noise, 300)
    centres = grid.centres.reshape(grid.size, -1)
    squares = (centres[:, None] - centres) ** 2
    along, across = squares[..., :-1].sum(axis=-1), squares[..., -1]

    def given(reach: float, ratio: float) -> np.ndarray:
        lag = np.minimum(np.sqrt(along + across / ratio**2) / reach, 1)
        covariance = beliefs.variance * (1 - lag * (1.5 - 0.5 * lag**2))
        return _at_each_noise(lengths, covariance, times, beliefs.level, noises)

    # The spherical model's kink ripples the density, so a second pass looks closely at its bulk.
    bounds = beliefs.range, beliefs.ratio
    for counts in ((9, 4), (25, 7)):
        ranges, ratios = (np.linspace(*ends, n) for ends, n in zip(bounds, counts, strict=True))
        table = np.array([[given(reach, ratio) for ratio in ratios] for reach in ranges])
        fine = _midpoints(bounds[0]), _midpoints(bounds[1])
        table = CubicSpline(ratios, CubicSpline(ranges, table)(fine[0]), axis=1)(fine[1])
        log_density, level, level_variance = np.moveaxis(table, 2, 0)
        weights = np.exp(log_density - log_density.max())
        weights /= weights.sum()
        bounds = _bulk(fine[0], weights.sum(axis=(1, 2))), _bulk(fine[1], weights.sum(axis=(0, 2)))

    def moments(values: np.ndarray, variance: np.ndarray | float = 0) -> tuple[float, float]:
        mean = np.sum(weights * values)
        return float(mean), float(np.sum(weights * ((values - mean) ** 2 + variance)) ** 0.5)

    return {
        "level": moments(level, level_variance),
        "range": moments(fine[0][:, None, None]),
        "ratio": moments(fine[1][:, None]),
        "noise": moments(noises),
    }


def _at_each_noise(
    lengths: np.ndarray,
    covariance: np.ndarray,
    times: np.ndarray,
    level: tuple[float, float],
    noises: np.ndarray,
) -> np.ndarray:
    """The data's log-density, and the level's mean and variance, from one eigendecomposition."""
    (mean, std), distance = level, lengths.sum(axis=1)
    values, vectors = np.linalg.eigh(lengths @ (covariance + std**2) @ lengths.T)
    residual, pull = (times - mean * distance) @ vectors, std**2 * distance @ vectors
    variances = values + noises[:, None] ** 2
    log_density = -0.5 * np.sum(residual**2 / variances + np.log(variances), axis=1)
    shift, explained = (pull / variances) @ residual, (pull / variances) @ pull
    return np.stack([log_density, mean + shift, std**2 - explained])


def _bulk(midpoints: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    held, half = midpoints[weights > 1e-5 * weights.max()], (midpoints[1] - midpoints[0]) / 2
    return held[0] - half, held[-1] + half


def _midpoints(bounds: tuple[float, float]) -> np.ndarray:
    return np.linspace(*bounds, 201)[1::2]
