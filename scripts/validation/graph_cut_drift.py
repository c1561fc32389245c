"""Drift of graph-cut chains over 200 sweeps of a 110 × 50 grid, on the image of Strebelle (2002).

Fails if a proposal moves the channel proportion by more than 0.03 at a step that tuning can reach,
or if its chains move too little to tell. Step 0.01 is below those, and shows why. It takes most of
the ten minutes; --quick leaves it out. With 8 chains it gives:

                 step   channel share   γ along x at 16   connectivity: channels, background
    draws               0.289           0.166             0.343           0.250
    box          0.3    0.291 ± 0.006   0.168 ± 0.004     0.346 ± 0.010   0.253 ± 0.006
    box          0.05   0.292 ± 0.006   0.155 ± 0.004     0.329 ± 0.009   0.290 ± 0.004
    box          0.01   0.189 ± 0.016   0.098 ± 0.007     0.439 ± 0.043   0.457 ± 0.055
    components   0.5    0.298 ± 0.007   0.163 ± 0.004     0.369 ± 0.009   0.281 ± 0.008

On a continuous Gaussian image, 50 sweeps of `box` at step 0.05 raise the semivariogram at one cell
by 7 to 8%, as no seam is perfect there.
"""

import sys
import warnings
from pathlib import Path

from jaxinv._checks.drift.chains import check_priors
from jaxinv._checks.drift.verdict import describe
from jaxinv._core.errors import InputWarning
from jaxinv._core.grid import Axis, Grid
from jaxinv._io.read.images import read_image
from jaxinv._priors.graph_cut.prior import GraphCut
from jaxinv._problem import Problem

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.arrenaes import DATA

SWEEPS, MOST_DRIFT = 200, 0.03
LEAST_MOVED = 0.5  # of the way to an independent draw


def keeps_proportions(type: str, steps: list[float]) -> bool:
    """Print the comparison. Returns whether proportions are kept at every reachable step."""
    grid = Grid(x=Axis(0, 1, 50), z=Axis(0, 1, 110))
    image = read_image(DATA / "training-images" / "strebelle.tiff")
    prior = GraphCut(grid, training_image=image, perturbation={"type": type})
    result = check_priors(Problem(grid, {type: prior}), sweeps=SWEEPS, steps=steps)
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
    worst = max(abs(row["drift"]) for row in rows if row["kind"] == "proportion")
    return worst <= MOST_DRIFT and all(run["moved"] >= LEAST_MOVED for run in reachable)


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)  # `describe` says the same
    steps = [0.05, 0.3] if "--quick" in sys.argv else [0.01, 0.05, 0.3]
    kept = [keeps_proportions("components", [0.5]), keeps_proportions("box", steps)]
    sys.exit(not all(kept))
