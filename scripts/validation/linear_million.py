"""`linear` on AM13's picks with a million cells fits in 8 GB, from set-up to posterior.nc.

Its maps are checked against the same problem on the usual, coarse grid. JAXINV_DATA is the folder
of public data. Usage: linear_million.py [DRAWS]
"""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np

from jaxinv._commands.run import run
from jaxinv._core.grid import Axis, Grid
from jaxinv._samplers.linear.exact import Linear

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.linear import GRID, am13_data, problem_of

SPLIT, MOST_BYTES = 16, 8e9  # each coarse cell becomes 16 × 16


def main(draws: int) -> int:
    axes = {
        name: Axis(axis.extent[0] + axis.step / SPLIT / 2, axis.step / SPLIT, axis.count * SPLIT)
        for name, axis in GRID.axes.items()
    }
    fine, means, stds = Grid(**axes), [], []
    with tempfile.TemporaryDirectory() as folder:
        for name, grid in (("fine", fine), ("coarse", GRID)):
            problem, out = problem_of(grid, am13_data(grid)), Path(folder) / name
            result = run(problem, out, sampler=Linear(draws=draws), report=False, progress=False)
            means.append(result.mean("slowness"))
            stds.append(result.std("slowness"))
            summary = result.summary
            print(
                f"{grid.size:,} cells: {summary['seconds']:.0f} s, χ² per datum "
                f"{summary['misfit']['am13']:.3f}, log-evidence {summary['log_evidence']:.1f}"
            )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    blocks = means[0].reshape(GRID.shape[0], SPLIT, GRID.shape[1], SPLIT).mean(axis=(1, 3))
    gap = np.sqrt(np.mean(((blocks - means[1]) / stds[1]) ** 2))
    print(f"peak memory: {peak / 1e9:.2f} GB; the means differ by {gap:.3f} std (RMS)")
    return 0 if peak < MOST_BYTES and gap < 0.2 else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 100))
