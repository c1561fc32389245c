"""Simulation-based calibration: blind moves on bent rays, and each kind of move along gradients.

Run it from the checkout. Usage: calibration.py [REPLICATES [CASE ...]]
"""

import sys
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._samplers.informed import modes
from jaxinv._synthetic.surveys import crosshole

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.calibration import calibration_ranks, uniformity
from tests.samplers.informed.test_centring import unknown_range
from tests.samplers.informed.test_facies import facies

LEAST_P = 0.01
FEW = {"chains": 9, "iterations": 10, "thin": 10}


def bent_rays() -> jaxinv.Problem:
    grid = jaxinv.Grid(x=jaxinv.Axis(0.5, 1, 4), z=jaxinv.Axis(0.5, 1, 4))
    prior = jaxinv.Cholesky(grid, covariance="0.1 Exp(6)", log=True, perturbation={"type": "pcn"})
    rays = jaxinv.Eikonal(grid, *crosshole(4, np.array([0.5, 2, 3.5])), velocity="velocity")
    data = jaxinv.Data(rays, np.ones(rays.size), jaxinv.Noise(std=0.3))
    return jaxinv.Problem(grid, {"velocity": prior}, {"rays": data})


def many_bent_rays() -> jaxinv.Problem:
    """So many, and so precise, that `informed` leaves out the Metropolis test."""
    grid = jaxinv.Grid(x=jaxinv.Axis(0.5, 1, 10), z=jaxinv.Axis(0.5, 1, 12))
    prior = jaxinv.Cholesky(grid, covariance="0.1 Exp(6)", log=True)
    rays = jaxinv.Eikonal(grid, *crosshole(10, np.arange(0.5, 12)), velocity="velocity")
    data = jaxinv.Data(rays, np.ones(rays.size), jaxinv.Noise(std=0.1, scale="noise"))
    noise = jaxinv.Uniform(low=0.5, high=2, log=True)
    return jaxinv.Problem(grid, {"velocity": prior, "noise": noise}, {"rays": data})


CASES = {
    "metropolis": (bent_rays, jaxinv.Metropolis(**FEW, warmup=600)),
    "tempering": (bent_rays, jaxinv.Tempering(**FEW, warmup=400, temperatures=3)),
    "smc": (bent_rays, jaxinv.SMC(particles=144, chains=9, moves=20)),
    "smc-gradients": (lambda: unknown_range(0.1), jaxinv.SMC(particles=288, chains=9)),
    "gradual-facies": (lambda: facies(transition=0.2), jaxinv.Informed(**FEW, warmup=20, rank=8)),
    "unknown-range": (lambda: unknown_range(0.1), jaxinv.Informed(**FEW, warmup=40)),
    "untested": (many_bent_rays, jaxinv.Informed(**FEW, warmup=100)),
}


def main(replicates: int, names: list[str]) -> int:
    modes._BUDGET = 0  # so that small problems get the moves of large ones
    passed = True
    for name in names or CASES:
        (problem, sampler), seed = CASES[name], list(CASES).index(name)
        ranks = calibration_ranks(problem(), sampler, replicates=replicates, seed=seed)
        print(f"{name}: p = {uniformity(ranks):.3f} for uniform ranks of {replicates} truths")
        for label, found in ranks.items():
            print(f"    {label:<16}{np.bincount(found, minlength=10)}", flush=True)
        passed &= uniformity(ranks) > LEAST_P
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, sys.argv[2:]))
