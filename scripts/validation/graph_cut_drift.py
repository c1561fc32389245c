"""Drift of graph-cut chains over 200 sweeps of a 110 × 50 grid, on the image of Strebelle (2002).

Fails if a proposal moves the channel proportion by more than 0.03 at a step that tuning can reach.
Step 0.01 is below those, and shows why. It takes most of the ten minutes; --quick leaves it out.
"""

import sys
import warnings
from pathlib import Path

from jaxinv._checks.drift.chains import check_priors
from jaxinv._checks.drift.verdict import describe
from jaxinv._errors import InputWarning
from jaxinv._grid import Axis, Grid
from jaxinv._io.read.images import read_image
from jaxinv._priors.graph_cut.prior import GraphCut
from jaxinv._problem import Problem

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.arrenaes import DATA


def drift(type: str, steps: list[float]) -> float:
    """Print the comparison. Returns the largest drift of a proportion at a reachable step."""
    grid = Grid(x=Axis(0, 1, 50), z=Axis(0, 1, 110))
    image = read_image(DATA / "training-images" / "strebelle.tiff")
    prior = GraphCut(grid, training_image=image, perturbation={"type": type})
    result = check_priors(Problem(grid, {type: prior}), sweeps=200, steps=steps)
    print(describe(result))
    runs = result["priors"][type]["steps"]
    for run in runs:
        print(f"step {run['step']:g}: moved {run['moved']:.2f}")
        for row in run["statistics"]:
            print(
                f"  {row['name']:35} {row['independent']:.4f} → {row['chains']:.4f} "
                f"± {row['error']:.4f}",
                flush=True,
            )
    reachable = [run for run in runs if run["step"] >= prior.tuning.min_step]
    rows = [row for run in reachable for row in run["statistics"]]
    return max(abs(row["drift"]) for row in rows if row["kind"] == "proportion")


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)  # `describe` says the same
    steps = [0.05, 0.3] if "--quick" in sys.argv else [0.01, 0.05, 0.3]
    sys.exit(max(drift("components", [0.5]), drift("box", steps)) > 0.03)
