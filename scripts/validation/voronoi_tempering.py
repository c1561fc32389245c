"""With a Voronoi prior on crosshole data, tempering beats plain chains at equal cost.

Both get the same number of forward evaluations and keep four chains. The measure is the error of
one chain's mean map, from the scatter between chains, in units of the pooled standard deviation.
Tempering must have the smaller error for every truth, and the smaller median R-hat. Neither sampler
converges at this cost, so this compares their mixing, and says nothing of the posterior. Chains
that have burnt in fit about equally well, so tempering's χ² need only be no worse beyond chance.

At the default length, 1,152,000 evaluations each, the median error is 1.02 for plain chains and
0.57 for tempering, and the median R-hat 2.01 and 1.29.

Run it from the checkout. Usage: voronoi_tempering.py [ITERATIONS]
"""

import sys
from pathlib import Path

import numpy as np

from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.straight_ray import StraightRay
from jaxinv._noise import Noise
from jaxinv._priors.voronoi import Voronoi
from jaxinv._problem import Data, Problem
from jaxinv._results.rhat_ess import rhat
from jaxinv._samplers.metropolis.extended import Metropolis
from jaxinv._samplers.tempered.tempering import Tempering
from jaxinv._synthetic.surveys import crosshole

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.calibration import draws_in_memory, simulate

TRUTHS, RUNGS = range(10, 14), 8


def main(iterations: int) -> int:
    grid = Grid(x=Axis(0.2, 0.4, 12), z=Axis(0.2, 0.4, 20))
    histogram = {"type": "uniform", "low": 0.1, "high": 0.18}
    prior = Voronoi(grid, min_cells=3, max_cells=16, histogram=histogram)
    rays = StraightRay(grid, *crosshole(4.8, np.linspace(0.4, 7.6, 10)), velocity="velocity")
    data = Data(rays, np.ones(rays.size), Noise(std=0.2))
    samplers = {
        "plain": Metropolis(
            chains=4, warmup=RUNGS * iterations // 2, iterations=RUNGS * iterations
        ),
        "tempering": Tempering(
            chains=4, warmup=iterations // 2, iterations=iterations, temperatures=RUNGS
        ),
    }
    figures: dict[str, list[tuple[float, ...]]] = {name: [] for name in samplers}
    print("truth  sampler    evaluations  error  median R-hat  χ² per datum")
    for seed in TRUTHS:
        _, problem, _ = simulate(Problem(grid, {"velocity": prior}, {"rays": data}), seed)
        for name, sampler in samplers.items():
            found = draws_in_memory(problem, sampler, seed)
            draws = found.values["velocity"].astype(float)
            scatter = draws.mean(axis=1).var(axis=0, ddof=1).mean()
            error = np.sqrt(scatter / draws.var(axis=(0, 1)).mean())
            mixing, misfit = np.median(rhat(draws)), -2 * found.log_likelihood.mean() / rays.size
            figures[name].append((error, mixing, misfit))
            row = f"{found.evaluations:>11,}  {error:5.2f}  {mixing:12.2f}  {misfit:12.2f}"
            print(f"{seed:>5}  {name:<9}  {row}", flush=True)
    plain, tempering = (np.array(figures[name]) for name in samplers)
    wins = (tempering[:, 0] < plain[:, 0]).sum()
    for name in samplers:
        print(f"medians of {name}: {np.median(figures[name], axis=0).round(2)}")
    print(f"tempering has the smaller error for {wins} of {len(TRUTHS)} truths")
    mixes_better = np.median(tempering[:, 1]) < np.median(plain[:, 1])
    fits = np.median(tempering[:, 2]) < np.median(plain[:, 2]) + 2 * (2 / rays.size) ** 0.5
    return 0 if wins == len(TRUTHS) and mixes_better and fits else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 24_000))
