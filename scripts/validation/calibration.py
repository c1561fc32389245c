"""Simulation-based calibration of Metropolis, tempering and SMC on bent-ray traveltimes.

Run it from the checkout. Usage: calibration.py [REPLICATES]
"""

import sys
from pathlib import Path

import numpy as np

from jaxinv._forward.eikonal import Eikonal
from jaxinv._grid import Axis, Grid
from jaxinv._noise import Noise
from jaxinv._priors.gaussian_fields.cholesky import Cholesky
from jaxinv._problem import Data, Problem
from jaxinv._samplers.metropolis.extended import Metropolis
from jaxinv._samplers.tempered.smc import SMC
from jaxinv._samplers.tempered.tempering import Tempering
from jaxinv._synthetic.surveys import crosshole

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.calibration import calibration_ranks, uniformity

LEAST_P = 0.01
SAMPLERS = {
    "metropolis": Metropolis(chains=9, warmup=600, iterations=10, thin=10),
    "tempering": Tempering(chains=9, warmup=400, iterations=10, thin=10, temperatures=3),
    "smc": SMC(particles=144, chains=9, moves=20),
}


def main(replicates: int) -> int:
    grid = Grid(x=Axis(0.5, 1, 4), z=Axis(0.5, 1, 4))
    prior = Cholesky(grid, covariance="0.1 Exp(6)", log=True, perturbation={"type": "pcn"})
    rays = Eikonal(grid, *crosshole(4, np.array([0.5, 2, 3.5])), velocity="velocity")
    data = Data(rays, np.ones(rays.size), Noise(std=0.3))
    problem, passed = Problem(grid, {"velocity": prior}, {"rays": data}), True
    for seed, (name, sampler) in enumerate(SAMPLERS.items()):
        ranks = calibration_ranks(problem, sampler, replicates=replicates, seed=seed)
        print(f"{name}: p = {uniformity(ranks):.3f} for uniform ranks of {replicates} truths")
        for label, found in ranks.items():
            print(f"    {label:<16}{np.bincount(found, minlength=10)}", flush=True)
        passed &= uniformity(ranks) > LEAST_P
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 200))
