"""Tiny runs that between them use every type of sampler, prior and forward model.

They use public names alone, so that any release can make them. `scripts/store_runs.py` stores each
under `version-N/`. A case stays as it is once it is stored.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import jaxinv as ji

HERE = Path(__file__).parent
QUIET = {"progress": False, "report": False}

GRID = ji.Grid(x=ji.Axis(0.5, 1, 6), z=ji.Axis(0.5, 1, 5))
SENSORS = (GRID, [[0, 1], [0, 4], [0, 2]], [[6, 3], [6, 2], [6, 4]])
POINTS = (GRID, [[1.5, 1.5], [4.5, 3.5]])
FIELD = {"mean": 1.5, "covariance": "0.04 Sph(3)"}
OPEN_RANGE = {"mean": 1.5, "covariance": "0.04 Sph({range})"}
FACIES = {"values": [1, 2], "proportions": [0.6, 0.4]}
SAMPLE = np.linspace(1, 1.4, 40) ** 2
BOREHOLE = [[2.5, 2.5, 2]]
STRIPES = 1 + (np.indices((24, 24)).T @ [1, 2] // 5 % 3 == 0)
PATTERNS = {"training_image": STRIPES, "neighbours": 6}
SHORT = {"chains": 2, "warmup": 20, "iterations": 12, "thin": 2, "seed": 1}
LONG_WARMUP = SHORT | {"warmup": 4000}


@dataclass(frozen=True)
class StoredRun:
    build: Callable
    """Gives the problem and the sampler. It takes the module `own_code`."""
    interrupted: bool = False
    """Whether it is stored as Ctrl-C left it, just after it began."""
    total: int | None = 20
    """What `resume` extends it to, if it was not interrupted."""


def problem(prior, forward=None, scale=1.0, **others):
    """Data that differ a little from those of a uniform field of 1.5."""
    forward = forward or ji.StraightRay(*SENSORS, slowness="m")
    observed = {2: [1.3, 1.7], 3: [9.2, 10.0, 9.4]}[forward.size]
    data = ji.Data(forward, observed, ji.Noise(std=0.4, scale=scale))
    return ji.Problem(GRID, {"m": prior, **others}, {"d": data})


def metropolis(prior, *arguments, **others):
    return problem(prior, *arguments, **others), ji.Metropolis(**SHORT)


def informed_with_a_blind_move(own):
    forward = ji.Function(own.shifted_corners, 2)
    others = {"shift": ji.Categorical(values=[-0.1, 0.1]), "range": ji.Uniform(low=2, high=4)}
    sampler = ji.Informed(**SHORT | {"warmup": 200}, blind_moves=2, anneal=4)
    return problem(ji.Cholesky(GRID, **OPEN_RANGE), forward, **others), sampler


def informed_with_a_tether(_):
    """With so many data, no search for modes comes first."""
    points = ji.Point(GRID, POINTS[1] * 250, field="m")
    data = ji.Data(points, [1.3, 1.7] * 250, ji.Noise(std=1))
    priors = {"m": ji.FFTMA(GRID, **OPEN_RANGE, padding=10), "range": ji.Uniform(low=2, high=4)}
    return ji.Problem(GRID, priors, {"d": data}), ji.Informed(**SHORT, rank=4)


def informed_with_two_modes(own):
    forward = ji.Function(own.folded_corners, 2)
    return problem(ji.Cholesky(GRID, mean=0, covariance="1 Gau(30)"), forward), ji.Informed(**SHORT)


def own_classes(own):
    forward = own.RowMeans(((0, 0.5), (0, 1.5)), 2)
    others = {"trend": own.Ramp(0.1, GRID.shape), "range": own.Length()}
    return metropolis(ji.FFTMA(GRID, **OPEN_RANGE), forward, **others)


def collapsed(_):
    rays = ji.FatRay(*SENSORS, slowness="m", frequency=0.1, reference_velocity=0.14)
    unknown = problem(ji.FFTMA(GRID, **OPEN_RANGE), rays, range=ji.Uniform(low=2, high=4))
    return unknown, ji.Collapsed(**SHORT)


def linear(prior, forward=None):
    return StoredRun(lambda _: (problem(prior(), forward), ji.Linear(draws=12, seed=1)), total=50)


def small_smc(prior):
    return problem(prior), ji.SMC(particles=24, chains=2, moves=60, seed=1)


def guided(_, warmup=3):
    prior, noise = ji.SNESIM(GRID, **PATTERNS, hard_data=BOREHOLE), ji.Uniform(low=1, high=2)
    sampler = ji.Guided(particles=32, chains=2, warmup=warmup, iterations=4, seed=1)
    return problem(prior, None, "noise", noise=noise), sampler


def derived_values(_):
    """Every kind of derived value, a field on some axes, a vector, and a box's widths."""
    box = {"widths": {"x": 3, "z": 2}}
    priors = {
        "cover": ji.Uniform(GRID, low=1, high=3, axes=["x"]),
        "rock": ji.Categorical(GRID, values=["clay", 2], per_cell=True, perturbation=box),
        "clay": ji.Uniform(low=1, high=1.5),
        "wavelet": ji.Gaussian(mean=0, std=1, count=3),
    }
    derived = {
        "m": {"layers": ["soil", "rock"], "thicknesses": ["cover"]},
        "soil": "sqrt(2 * clay)",
    }
    data = problem(uniform_cells()).data
    return ji.Problem(GRID, priors, data, derived=derived), ji.Metropolis(**SHORT)


def uniform_cells():
    return ji.Uniform(GRID, low=1, high=2, per_cell=True)


CASES = {
    "annealing-plurigaussian": StoredRun(
        lambda _: (
            problem(ji.Plurigaussian(GRID, covariance="1 Sph(3)", values=[1, 1.5, 2])),
            ji.Annealing(chains=2, iterations=12, thin=2, seed=1),
        )
    ),
    "auto-voronoi": StoredRun(
        lambda _: (problem(ji.Voronoi(GRID, **FACIES, max_cells=6)), ji.Auto(**SHORT))
    ),
    "classic-cholesky": StoredRun(
        lambda _: (problem(ji.Cholesky(GRID, **FIELD)), ji.Classic(**SHORT))
    ),
    "collapsed-fftma": StoredRun(collapsed),
    "guided-snesim": StoredRun(guided, total=6),
    "guided-snesim-interrupted": StoredRun(lambda own: guided(own, warmup=60), interrupted=True),
    "independent-truncated_gaussian": StoredRun(
        lambda _: (
            problem(
                ji.TruncatedGaussian(GRID, covariance="1 Sph(3)", **FACIES, hard_data=BOREHOLE)
            ),
            ji.Independent(**SHORT),
        )
    ),
    "informed-blind-interrupted": StoredRun(informed_with_a_blind_move, interrupted=True),
    "informed-eikonal": StoredRun(
        lambda _: (
            problem(ji.FFTMA(GRID, **FIELD, log=True), ji.Eikonal(*SENSORS, slowness="m")),
            ji.Informed(**SHORT),
        )
    ),
    "informed-learned-interrupted": StoredRun(
        lambda _: (
            problem(
                ji.TruncatedGaussian(GRID, covariance="1 Gau(3)", **FACIES, hard_data=BOREHOLE)
            ),
            ji.Informed(**SHORT | {"warmup": 200}, rank=4),
        ),
        interrupted=True,
    ),
    "informed-modes": StoredRun(informed_with_two_modes),
    "informed-tethered": StoredRun(informed_with_a_tether),
    "linear-dssim": linear(lambda: ji.DSSIM(GRID, covariance="1 Sph(3)", histogram=SAMPLE)),
    "linear-fftma": linear(
        lambda: ji.FFTMA(GRID, **FIELD, hard_data=BOREHOLE),
        ji.Convolution(*POINTS, field="m", ranges=[2, 1]),
    ),
    "linear-sgsim": linear(lambda: ji.SGSIM(GRID, **FIELD, neighbours=6)),
    "metropolis-derived": StoredRun(derived_values),
    "metropolis-direct_sampling": StoredRun(
        lambda _: metropolis(ji.DirectSampling(GRID, **PATTERNS))
    ),
    "metropolis-dssim": StoredRun(
        lambda _: metropolis(ji.DSSIM(GRID, covariance="1 Sph(3)", histogram=SAMPLE, neighbours=6))
    ),
    "metropolis-enesim": StoredRun(lambda _: metropolis(ji.ENESIM(GRID, **PATTERNS))),
    "metropolis-fftma": StoredRun(
        lambda _: metropolis(
            ji.FFTMA(GRID, **FIELD),
            ji.Point(*POINTS, field="m"),
            "noise",
            noise=ji.Gaussian(mean=1, std=0.3, log=True),
        )
    ),
    "metropolis-graph_cut": StoredRun(
        lambda _: metropolis(ji.GraphCut(GRID, training_image=STRIPES))
    ),
    "metropolis-own-classes": StoredRun(own_classes),
    "metropolis-sgsim": StoredRun(
        lambda _: metropolis(
            ji.SGSIM(GRID, **OPEN_RANGE, neighbours=6), range=ji.Uniform(low=2, high=4)
        )
    ),
    "metropolis-sisim": StoredRun(
        lambda _: metropolis(ji.SISIM(GRID, covariance="1 Sph(3)", **FACIES, neighbours=6))
    ),
    "metropolis-snesim-interrupted": StoredRun(
        lambda _: (
            problem(ji.SNESIM(GRID, **PATTERNS, hard_data=BOREHOLE)),
            ji.Metropolis(**LONG_WARMUP),
        ),
        interrupted=True,
    ),
    "rejection-uniform": StoredRun(
        lambda _: (
            problem(uniform_cells(), ji.Matrix(np.eye(2, GRID.size), field="m")),
            ji.Rejection(draws=12, proposals=320, seed=1),
        ),
        total=50,
    ),
    "smc-uniform": StoredRun(lambda _: small_smc(uniform_cells()), total=None),
    "smc-uniform-interrupted": StoredRun(lambda _: small_smc(uniform_cells()), interrupted=True),
    "tempering-interrupted": StoredRun(
        lambda _: (problem(uniform_cells()), ji.Tempering(**LONG_WARMUP, temperatures=3)),
        interrupted=True,
    ),
}


def draws_of(folder):
    """Every draw of a run's priors and data, and its trace, by name."""
    result = ji.Result(folder)
    arrays = {f"posterior.{name}": result.draws(name) for name in result.names}
    arrays |= {f"predicted.{name}": result.predicted(name) for name in result.summary["misfit"]}
    return arrays | dict(zip(("iterations", "log_likelihood"), result.trace(), strict=True))


def resume(name, folder):
    case = CASES[name]
    return ji.resume(folder, None if case.interrupted else case.total, **QUIET)
