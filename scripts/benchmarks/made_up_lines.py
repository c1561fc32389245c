"""Refraction lines with a known truth, made on cells much finer than any inversion's."""

from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxinv

_FINE = 0.5  # m
_DEPTH = 45.0


class Line(NamedTuple):
    grid: jaxinv.Grid
    velocity: np.ndarray
    bedrock: np.ndarray | None
    """Its depth in each column."""
    picks: Path


def made_up(
    path: Path,
    seed: int,
    *,
    length: float = 118,
    shots: int = 13,
    channels: int = 60,
    slope: float = 0.04,
    layered: bool = False,
    noise: float = 5e-4,
    is_flawed: bool = True,
) -> Line:
    """Geophones stand 2 m apart. If it `is_flawed`, shots are late and 2% of the picks wild."""
    random, geophones = np.random.default_rng(seed), np.arange(0, length + 1, 2.0)

    def on_ground(x: np.ndarray) -> np.ndarray:
        return np.column_stack([x, -slope * x - np.sin(x / 25)])

    surface = on_ground(np.arange(-4, length + 5.0))
    top = np.floor(surface[:, 1].min())
    grid = jaxinv.Grid(
        x=jaxinv.Axis(_FINE / 2 - 4, _FINE, round((length + 8) / _FINE)),
        z=jaxinv.Axis(top + _FINE / 2, _FINE, round((_DEPTH - top) / _FINE)),
        surface=surface,
    )
    keys = iter(jax.random.split(jax.random.key(seed), 3))

    def drawn(mean: object, covariance: str, **more: object) -> np.ndarray:
        prior = jaxinv.FFTMA(grid, log=True, mean=mean, covariance=covariance, **more)
        return np.asarray(prior.value(prior.draw(next(keys))), float)

    bedrock, fine = None, " + 0.01 Sph(2)"
    if layered:
        bedrock = drawn(6, "0.1 Gau(35) + 0.005 Sph(3)", axes=["x"])
        soil, rock = (drawn(mean, "0.02 Sph(30, 90, 0.3)" + fine) for mean in (450, 2200))
        velocity = np.where(grid.depth < bedrock, soil, rock)
    else:
        velocity = drawn(
            {"top": 400, "gradient": 110, "limit": 2600}, "0.07 Exp(40, 90, 0.25)" + fine
        )

    places = np.linspace(0, length, shots).round() // 2 * 2 + 1
    nearest = np.sort(np.abs(geophones - places[:, None]).argsort(axis=1)[:, :channels], axis=1)
    shot = np.repeat(np.arange(shots), nearest.shape[1])
    sources, receivers = on_ground(places[shot]), on_ground(geophones[nearest.ravel()])
    times = np.array(jaxinv.Eikonal(grid, sources, receivers, velocity="v")({"v": velocity}), float)
    times += noise * random.normal(size=len(times))
    if is_flawed:
        times += random.normal(0.001, 0.001, shots)[shot]
        times += random.uniform(0.004, 0.02, len(times)) * (random.random(len(times)) < 0.02)
    table = np.column_stack([sources, receivers, times])
    np.savetxt(path, table, "%.6g", ",", header="sx,sz,rx,rz,time", comments="")
    return Line(grid, velocity, bedrock, path)


def roll_along(path: Path, seed: int) -> Line:
    """400 m of slope, with 65 shots and 6,045 picks."""
    keys = {"length": 400, "shots": 65, "channels": 93, "slope": 0.1, "noise": 1e-3}
    return made_up(path, seed, **keys, is_flawed=False)
