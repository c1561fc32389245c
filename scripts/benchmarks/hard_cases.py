"""Problems whose posteriors are far from Gaussian, for the benchmark and for validation."""

import equinox as eqx
import jax
import numpy as np

import jaxinv
from benchmarks.arrenaes import am13
from benchmarks.channels import GRID, STD, VELOCITIES

RING_TIMES = [0.782, 1.531, 2.221, 2.826, 3.321, 3.740, 4.153, 4.563]
"""In s, from a sensor to the next eight."""


def facies(transition: float, seed: int) -> jaxinv.Problem:
    """The channel case's survey, through a truth that a truncated Gaussian prior draws."""
    survey = am13().data["am13"].forward
    prior = jaxinv.TruncatedGaussian(
        GRID,
        covariance="1 Gau(4, 90, 0.3)",
        values=VELOCITIES,
        proportions=[0.7, 0.3],
        transition=transition,
    )
    forward = jaxinv.StraightRay(GRID, survey.sources, survey.receivers, velocity="velocity")
    truth = {"velocity": prior.value(prior.draw(jax.random.key(1000 + seed)))}
    noise = STD * np.random.default_rng(seed).normal(size=forward.size)
    times = np.asarray(eqx.filter_jit(forward)(truth)) + noise
    data = jaxinv.Data(forward, times, jaxinv.Noise(std=STD))
    return jaxinv.Problem(GRID, {"velocity": prior}, {"radar": data}, truth)


def ring() -> jaxinv.Problem:
    """Zhang and Curtis's test: 16 sensors round a slow disc, and an independent prior by cell."""
    axis = jaxinv.Axis(-5, 0.5, 21)
    grid = jaxinv.Grid(x=axis, y=axis)
    angles = 2 * np.pi * np.arange(16) / 16
    sensors = 4 * np.column_stack([np.cos(angles), np.sin(angles)])
    first, second = np.triu_indices(16, 1)
    apart = np.minimum(second - first, 16 - (second - first))
    forward = jaxinv.Eikonal(grid, sensors[first], sensors[second], velocity="velocity")
    data = jaxinv.Data(forward, np.take(RING_TIMES, apart - 1), jaxinv.Noise(std=0.05))
    prior = jaxinv.Uniform(grid, low=0.5, high=3, per_cell=True)
    return jaxinv.Problem(grid, {"velocity": prior}, {"times": data})


def am13_with_unknowns(forward: str = "eikonal") -> jaxinv.Problem:
    """AM13 as in examples/arrenaes/am13.toml, but with its range, ratio and noise unknown."""
    known = am13(forward)
    covariance = "0.0003 Sph({range}, 90, {ratio})"
    priors = {
        "range": jaxinv.Uniform(low=2, high=10),
        "ratio": jaxinv.Uniform(low=0.2, high=1),
        "noise": jaxinv.Uniform(low=0.1, high=2, log=True),
        "velocity": jaxinv.FFTMA(known.grid, mean=0.145, covariance=covariance),
    }
    picks = known.data["am13"]
    data = jaxinv.Data(picks.forward, picks.value, jaxinv.Noise(std=1, scale="noise"))
    return jaxinv.Problem(known.grid, priors, {"am13": data})


def soil_on_rock(seed: int, flat: bool = False) -> jaxinv.Problem:
    """Direct and head waves over 4 m of soil, all 2 ms late, with three wild picks.

    The cover is a field along the line, unless it is known to be `flat`.
    """
    grid = jaxinv.Grid(x=jaxinv.Axis(0, 1, 49), z=jaxinv.Axis(0.25, 0.5, 24))
    geophones = np.arange(0, 49, 2.0)
    shot, geophone = (each.ravel() for each in np.meshgrid(geophones[::4], geophones))
    shot, geophone = shot[shot != geophone], geophone[shot != geophone]
    offset, random = np.abs(geophone - shot), np.random.default_rng(seed)
    soil, rock, cover = 600.0, 2400.0, 4.0
    head = offset / rock + 2 * cover * np.sqrt(soil**-2 - rock**-2)
    times = np.minimum(offset / soil, head) + 2e-3 + 3e-4 * random.normal(size=len(offset))
    times[random.choice(len(times), 3, replace=False)] += [0.01, 0.015, 0.02]
    field = jaxinv.FFTMA(grid, axes=["x"], log=True, mean=3, covariance="0.25 Gau(20)")
    priors = {
        "cover": jaxinv.Uniform(low=0.5, high=10) if flat else field,
        "soil": jaxinv.Uniform(low=200, high=1500),
        "rock": jaxinv.Uniform(low=1000, high=5000),
    }
    ends = (np.column_stack([x, 0 * x]) for x in (shot, geophone))
    noise = jaxinv.Noise(std=3e-4, degrees_of_freedom=4, statics={"survey": 5e-3})
    data = jaxinv.Data(jaxinv.Eikonal(grid, *ends, velocity="velocity"), times, noise)
    layers = {"velocity": {"layers": ["soil", "rock"], "thicknesses": ["cover"]}}
    truth = {"cover": cover, "soil": soil, "rock": rock}
    return jaxinv.Problem(grid, priors, {"picks": data}, truth, layers)
