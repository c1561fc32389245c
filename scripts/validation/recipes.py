"""Each recipe in examples/recipes converges, fits its data, and has intervals that hold the truth.

Usage: recipes.py [SEED].
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.derived.recipes import RECIPES, run_recipe

LEAST_COVERED = 0.7  # of the cells by 90% intervals; one truth has few independent cells


def main(seed: int) -> int:
    passed = True
    for name in RECIPES:
        began = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            result, truth = run_recipe(Path(folder), name, seed)
            covered = {}
            for key in [key for key in result.names if np.ndim(truth[key])]:
                low, high = result.quantile(key, [0.05, 0.95])
                covered[key] = round(float(np.mean((low < truth[key]) & (truth[key] < high))), 2)
            summary = result.summary
        misfit = max(summary["misfit"].values())
        print(
            f"{name}: {summary['sampler']}, converged {summary['converged']}, χ² {misfit:.2f}, "
            f"covered {covered}, {time.process_time() - began:.0f} CPU s"
        )
        passed &= summary["converged"] and misfit < 1.5 and min(covered.values()) > LEAST_COVERED
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 0))
