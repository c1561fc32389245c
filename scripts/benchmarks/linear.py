"""1,000 exact posterior draws on AM13: `linear` beside dense least squares with Cholesky.

Both start from the ray matrix and the covariance model, and end with the mean, the standard
deviation and the draws in memory. Compilation is left out of the ratio, and given in the note.
"""

import time

import equinox as eqx
import jax
import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from benchmarks.arrenaes import AM13
from benchmarks.measure import Row, seconds
from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.straight_ray import StraightRay
from jaxinv._io.read.picks import Picks, read_picks
from jaxinv._noise import Noise
from jaxinv._priors.gaussian_fields.fftma import FFTMA
from jaxinv._problem import Data, Problem
from jaxinv._samplers.base import Round
from jaxinv._samplers.linear.exact import Linear

DRAWS, MEAN, SILL, RANGE, STD = 1000, 7.0, 0.7, 6.0, 0.8
GRID = Grid(x=Axis(-1.0, 0.15, 47), z=Axis(0.0, 0.15, 87))

Answer = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Mean, standard deviation and draws."""


def am13_picks() -> Picks:
    return read_picks(AM13, {"sx": 1, "sz": 2, "rx": 3, "rz": 4, "value": 5, "std": 6})


def am13_data(grid: Grid) -> Data:
    picks = am13_picks()
    rays = StraightRay(grid, picks.sources, picks.receivers, slowness="slowness")
    return Data(rays, picks.value, Noise(std=STD))


def problem_of(grid: Grid, data: Data) -> Problem:
    prior = FFTMA(grid, mean=MEAN, covariance=f"{SILL} Sph({RANGE})")
    return Problem(grid, {"slowness": prior}, {"am13": data})


def with_jaxinv(data: Data) -> Answer:
    problem, sampler, key = problem_of(GRID, data), Linear(draws=DRAWS), jax.random.key(0)
    state, batches = sampler.init(key, problem), []
    maps = sampler.exact_moments(problem, state)
    while sum(map(len, batches)) < DRAWS:
        round = Round(*map(np.asarray, (len(batches), 1, False)))
        record = _batch(sampler, key, problem, state, round)
        batches.append(np.asarray(record.values["slowness"])[:, 0])
    return maps["mean", "slowness"], maps["std", "slowness"], np.concatenate(batches)[:DRAWS]


@eqx.filter_jit
def _batch(sampler: Linear, key: jax.Array, problem: Problem, state: tuple, round: Round) -> tuple:
    return sampler.record(problem, sampler.step(key, problem, state, round)[0])


def with_numpy(rays: np.ndarray, observed: np.ndarray) -> Answer:
    centres = GRID.centres.reshape(GRID.size, -1)
    lag = np.minimum(cdist(centres, centres) / RANGE, 1)
    covariance = SILL * (1 - lag * (1.5 - 0.5 * lag * lag))
    cross = rays @ covariance
    gain = scipy.linalg.solve(cross @ rays.T + STD**2 * np.eye(len(rays)), cross, assume_a="pos")
    mean = MEAN + (observed - MEAN * rays.sum(axis=1)) @ gain
    covariance -= cross.T @ gain
    factor = np.linalg.cholesky(covariance)
    draws = mean + np.random.default_rng(0).standard_normal((DRAWS, GRID.size)) @ factor.T
    return mean, np.sqrt(covariance.diagonal()), draws


def run() -> list[Row]:
    task, peer = f"AM13, {DRAWS:,} exact draws", "NumPy least squares, Cholesky"
    if not AM13.exists():
        return [Row(task, "s", float("nan"), peer, note="AM13 is absent; set JAXINV_DATA")]
    data, start = am13_data(GRID), time.perf_counter()
    mean, std, _ = with_jaxinv(data)
    first = time.perf_counter() - start
    rays = data.forward.jacobian({"slowness": np.full(GRID.shape, MEAN)})["slowness"]
    rays = np.asarray(rays, float).reshape(len(rays), -1)
    ours, theirs = seconds(lambda: with_jaxinv(data)), []
    for _ in range(3):
        start = time.perf_counter()
        dense_mean, dense_std, _ = with_numpy(rays, data.value)
        theirs.append(time.perf_counter() - start)
    error = np.abs([mean.ravel() - dense_mean, std.ravel() - dense_std] / dense_std).max()
    note = f"{first:.1f} s with compilation; the maps agree to {error:.0e} of the std"
    return [Row(task, "s", ours, peer, min(theirs), note=note)]
