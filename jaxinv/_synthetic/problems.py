"""Whole made-up problems, on which a device is checked and measured. Each truth is a prior draw.

At a `size` of 1 they are as large as a small field survey. It multiplies the cells along each axis,
and the sensors.
"""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import numpy as np

from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.base import Forward
from jaxinv._forward.eikonal import Eikonal
from jaxinv._forward.straight_ray import StraightRay
from jaxinv._noise import Noise
from jaxinv._priors.base import Prior
from jaxinv._priors.gaussian_fields.fftma import FFTMA
from jaxinv._priors.uncorrelated.uniform import Uniform
from jaxinv._problem import Data, Problem, prepared
from jaxinv._synthetic import images, surveys

_RADAR_NOISE = 0.8  # ns


def crosshole(size: float, rays: Callable[..., Forward] = Eikonal) -> Problem:
    """Radar through 47 × 87 cells, with 707 picks. With straight rays it is linear and Gaussian."""
    grid = Grid(x=_axis(-1, 6, 47 * size), z=_axis(0, 13, 87 * size))
    pairs = surveys.crosshole(5, np.linspace(1, 12, round(31 * size)), steepest=47)
    prior = FFTMA(grid, mean=7, covariance="0.7 Sph(6)")
    return _with_picks(grid, {"field": prior}, rays(grid, *pairs, slowness="field"), _RADAR_NOISE)


def channels(size: float, kind: Callable[..., Prior]) -> Problem:
    """Straight rays through 24 × 40 cells of sand and clay, under a training-image prior."""
    grid = Grid(x=_axis(0, 6, 24 * size), z=_axis(0, 10, 40 * size))
    pairs = surveys.crosshole(6, np.linspace(0.3, 9.7, round(15 * size)))
    image = images.channels((round(150 * size),) * 2, width=5 * size)
    prior = kind(grid, training_image=image, values=[0.11, 0.13])
    return _with_picks(grid, {"field": prior}, StraightRay(grid, *pairs, velocity="field"), 1.0)


def refraction(size: float, anisotropic: bool = False) -> Problem:
    """48 geophones over a hill, on 70 × 20 cells of which some are air."""
    x = np.linspace(0, 94, round(48 * size))
    geophones = np.column_stack([x, -3 * np.sin(np.pi * x / 94) ** 2])
    grid = Grid(x=_axis(-2, 96, 70 * size), z=_axis(-4, 20, 20 * size), surface=geophones)
    mean = {"top": 600, "gradient": 100}
    priors: dict[str, Prior] = {
        "field": FFTMA(grid, log=True, mean=mean, covariance="0.02 Gau(30, 90, 0.3)")
    }
    if anisotropic:
        priors["ratio"] = Uniform(low=0.8, high=1.1)
    pairs = surveys.surface_line(geophones, 6)
    rays = Eikonal(grid, *pairs, velocity="field", anisotropy="ratio" if anisotropic else 1.0)
    return _with_picks(grid, priors, rays, 0.001)


def four_boreholes(size: float) -> Problem:
    """Radar across both diagonals of 20 × 20 × 40 cells."""
    across = _axis(-3, 3, 20 * size)
    grid = Grid(x=across, y=across, z=_axis(0, 12, 40 * size))
    ends = surveys.crosshole(5, np.linspace(1, 11, round(16 * size)))
    pairs = (
        np.vstack([np.insert(end - [2.5, 0], axis, 0, axis=1) for axis in (0, 1)]) for end in ends
    )
    prior = FFTMA(grid, mean=7, covariance="0.7 Sph(6)")
    return _with_picks(
        grid, {"field": prior}, Eikonal(grid, *pairs, slowness="field"), _RADAR_NOISE
    )


def _axis(low: float, high: float, cells: float) -> Axis:
    step = (high - low) / round(cells)
    return Axis(low + step / 2, step, round(cells))


def _with_picks(grid: Grid, priors: Mapping[str, Prior], forward: Forward, std: float) -> Problem:
    truth, times = jax.device_get(_drawn(prepared(Problem(grid, priors), 1), forward))
    picks = times + std * np.random.default_rng(0).normal(size=forward.size)
    return Problem(grid, priors, {"picks": Data(forward, picks, Noise(std=std))}, truth)


@eqx.filter_jit
def _drawn(problem: Problem, forward: Forward) -> tuple[dict[str, jax.Array], jax.Array]:
    truth = problem.values(problem.draw(jax.random.key(1000)))
    return truth, forward(truth)
