"""Surveys go from `init --picks` to a converged report, with no edit by hand.

    python scripts/validation/surveys.py FOLDER [NAME ...]

Where the noise is inferred, χ² per datum must be near 1. long_line's times are exact, so its noise
meets the prior's lower bound, and it is reported as a miss.
Where the ground is known, the mean must be near it.
The files are looked for under JAXINV_DATA, and in `cases` beside it.

An inferred noise gives a χ² per datum of 0.8 to 1.0, and 0.5 on long_line. The three known grounds
are recovered to 1 to 4%, in the median of the better-known half of the cells.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._run.devices import prepare_jax

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.arrenaes import DATA

MADE_UP = ["gimli_saved.sgt", "gimli_spaces.dat", "backslash_header.sgt", "seisimager.vs"]
MADE_UP += ["checkshot.csv", "utm_crosshole.csv", "utm_line.sgt", "pillar.sgt", "long_line.sgt"]
MADE_UP += ["duplicate_sensors.sgt", "walkaway_vsp.csv", "precise_crosshole.csv"]
REAL = ["arrenaes/AM13_data.eas", "arrenaes/AM1234_data.eas"]
REAL += [f"refraction/{name}.sgt" for name in ("koenigsee", "refrapy01", "refrapy02")]
PATHS = [*(DATA.parent / "cases" / name for name in MADE_UP), *(DATA / name for name in REAL)]
SURVEYS = {path.stem: path for path in PATHS}
OPTIONS = {
    "checkshot": {"offset": 2.0},
    "AM13_data": {"columns": {"sx": 1, "sz": 2, "rx": 3, "rz": 4, "value": 5, "std": 6}},
}
GROUNDS = {"checkshot": (180, 12), "walkaway_vsp": (1600, 0.6), "long_line": (250, 90)}
"""The velocity at the surface, and its rise with depth."""
MOST_ERROR, MISFITS = 0.1, (0.7, 1.3)


def error_against(result: jaxinv.Result, top: float, gradient: float) -> float:
    """The mean's median relative error, over the half of the cells that are known best."""
    mean, std = result.mean("velocity"), result.std("velocity")
    depth = result.grid.depth.reshape(*mean.shape, -1)[..., 0]  # a downhole field is on z alone
    known = std / mean <= np.nanmedian(std / mean)
    return float(np.median(np.abs(mean / (top + gradient * depth) - 1)[known]))


def passes(name: str, folder: Path) -> bool:
    started = time.process_time()
    problem = jaxinv.init(folder, picks=SURVEYS[name], **OPTIONS.get(name, {}))
    result = jaxinv.run(problem, folder / "run", progress=False)
    summary, passed = result.summary, result.converged
    (misfit,) = summary["misfit"].values()
    found = f"converged {result.converged}, χ² per datum {misfit:.2f}"
    if len(result.names) > 1:
        found += " with the noise inferred"
        passed &= MISFITS[0] < misfit < MISFITS[1]
    if name in GROUNDS:
        error = error_against(result, *GROUNDS[name])
        found += f", velocity off by {error:.1%}"
        passed &= error < MOST_ERROR
    print(
        f"{name}: {'met' if passed else 'MISSED'}; {found}; {summary['sampler']}, "
        f"{summary['iterations']} iterations, {time.process_time() - started:.0f} CPU s",
        flush=True,
    )
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="gets a project for each survey")
    parser.add_argument("names", nargs="*", default=SURVEYS, help=", ".join(SURVEYS))
    given = parser.parse_args()
    prepare_jax()
    results = [passes(name, given.folder / name) for name in given.names]
    sys.exit(not all(results))
