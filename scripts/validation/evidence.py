"""The evidence picks the prior that made the data: channels, or a Gaussian field like them.

The Gaussian prior has the channels' mean, variance and rough ranges. Its evidence is known
exactly too, which checks SMC's. The winner must lead by three times the error of its lead, and the
Gaussian prior's error must be small enough for that check to mean something. Run it from the
checkout.

The right prior wins all 4 times, by 14 or more in the log-evidence. The Gaussian prior's is within
0.5 of its exact value, with a stated error of 0.2 to 0.3.
"""

import sys
from pathlib import Path

import numpy as np

from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.straight_ray import StraightRay
from jaxinv._noise import Noise
from jaxinv._priors.gaussian_fields.fftma import FFTMA
from jaxinv._priors.multiple_point.snesim import SNESIM
from jaxinv._problem import Data, Problem
from jaxinv._samplers.linear.exact import Linear
from jaxinv._samplers.tempered.smc import SMC
from jaxinv._synthetic.images import channels
from jaxinv._synthetic.surveys import crosshole

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.calibration import draws_in_memory, simulate

TRUTHS = range(2)
MOST_ERROR = 0.5  # of the log-evidence
# Channels on data that they cannot fit would take the most moves in every stage.
SAMPLERS = {"channels": SMC(particles=128, moves=50), "gaussian": SMC(particles=256)}


def main() -> int:
    grid, image = Grid(x=Axis(0.5, 1, 4), z=Axis(0.5, 1, 16)), channels((80, 80), width=3)
    slowness = np.array([7.0, 9.0])[image]
    covariance = f"{slowness.var():.3f} Exp(16, 90, 0.25)"
    priors = {
        "channels": SNESIM(grid, training_image=image, values=[7, 9], neighbours=12),
        "gaussian": FFTMA(grid, mean=float(slowness.mean()), covariance=covariance),
    }
    rays = StraightRay(grid, *crosshole(4, np.arange(16) + 0.5, steepest=16), slowness="slowness")
    data, passed = Data(rays, np.ones(rays.size), Noise(std=1.0)), True
    print("truth       channels       gaussian       gaussian, exact")
    for maker, seed in ((maker, seed) for maker in priors for seed in TRUTHS):
        _, made, _ = simulate(Problem(grid, {"slowness": priors[maker]}, {"rays": data}), seed)
        problems = {name: Problem(grid, {"slowness": p}, made.data) for name, p in priors.items()}
        found = {n: draws_in_memory(p, SAMPLERS[n], seed).details for n, p in problems.items()}
        level = {name: details["log_evidence"] for name, details in found.items()}
        error = {name: details["log_evidence_error"] for name, details in found.items()}
        exact = draws_in_memory(problems["gaussian"], Linear(draws=2)).details["log_evidence"]
        cells = "  ".join(f"{level[name]:7.1f} ± {error[name]:.1f}" for name in priors)
        print(f"{maker} {seed}  {cells}  {exact:7.1f}", flush=True)
        (rival,) = priors.keys() - {maker}
        passed &= level[maker] - level[rival] > 3 * np.hypot(error[maker], error[rival])
        passed &= abs(level["gaussian"] - exact) < 4 * error["gaussian"] < 4 * MOST_ERROR
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
