"""Does a refraction line go from `init` to bands that hold, and how soon?

    python scripts/validation/field_lines.py CASE SEED [--layers N] [--validate] [--out FOLDER]

The public lines need the data of docs/how-to/examples.md. Each run is a command of its own, with
nothing compiled beforehand. For a made-up line it gives the share of the well-known cells, or of
the bedrock's depths, in which the truth lies within the 90% band.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
from benchmarks.arrenaes import DATA
from benchmarks.made_up_lines import Line, made_up, roll_along

import jaxinv

FILES = {
    name: DATA / "refraction" / f"{name}.sgt" for name in ("koenigsee", "refrapy01", "refrapy02")
}
FILES["long-line"] = DATA.parent / "cases" / "long_line.sgt"
MADE_UP = {
    "smooth": made_up,
    "soil-on-rock": partial(made_up, layered=True),
    "roll-along": roll_along,
}
_WELL_KNOWN = 0.18  # the std of log velocity, where the prior has 0.3 or so


def command(cache: Path, *words: object) -> str:
    return subprocess.run(
        [sys.executable, "-m", "jaxinv", *map(str, words)],
        env=os.environ | {"XDG_CACHE_HOME": str(cache)},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def in_band(line: Line, result: jaxinv.Result, grid: jaxinv.Grid, layers: int | None) -> str:
    if layers:
        low, high = result.quantile("depth_1", [0.05, 0.95])
        truth = np.interp(grid.x.centres, line.grid.x.centres, line.bedrock)
        share = np.mean((low <= truth) & (truth <= high))
        bias, width = np.mean(result.mean("depth_1") - truth), np.median(high - low)
        return f"{share:.0%} of the depths. It is {width:.2g} m wide, and {bias:.2g} m too deep."
    fine = line.grid.centres[~line.grid.air]
    left, right = grid.x.extent
    is_inside = (left < fine[:, 0]) & (fine[:, 0] < right)
    is_inside &= np.abs(grid.depth_of(fine) - np.mean(grid.z.extent)) < np.ptp(grid.z.extent) / 2
    cells, slowness = grid.cell_of(fine[is_inside]), 1 / line.velocity[~line.grid.air][is_inside]
    with np.errstate(invalid="ignore"):
        truth = np.bincount(cells, None, grid.size) / np.bincount(cells, slowness, grid.size)
    low, high = result.quantile("velocity", [0.05, 0.95]).reshape(2, -1)
    known = (np.log(high / low) < 2 * 1.645 * _WELL_KNOWN) & np.isfinite(truth)
    return f"{np.mean(((low <= truth) & (truth <= high))[known]):.0%} of {known.sum()} cells"


def main(options: argparse.Namespace, out: Path) -> None:
    line = (
        MADE_UP[options.case](out / "picks.csv", options.seed) if options.case in MADE_UP else None
    )
    site, run = out / "site", out / "run"
    jaxinv.init(site, picks=line.picks if line else FILES[options.case], layers=options.layers)
    seed, began = f"sampler.seed={options.seed}", time.monotonic()
    command(out / "cache", "run", site, "--out", run, "--set", seed)
    seconds, result = time.monotonic() - began, jaxinv.Result(run)
    found, peak = result.summary, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(
        f"{options.case}, seed {options.seed}: converged {found['converged']} in {seconds:.0f} s,",
        f"{found['forward_evaluations']:,} gradients and {peak:.1f} GB.",
        *found["advice"],
        flush=True,
    )
    if line:
        grid = jaxinv.load(site).problem.grid
        print("The truth is within the 90% band in", in_band(line, result, grid, options.layers))
    if options.validate:
        more = ("--out", out / "check", "--start-from", run, "--set", seed, "--json")
        found = json.loads(command(out / "cache", "validate", site, *more))
        print({key: found[key] for key in ("coverage", "rms_z", "converged")})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=[*FILES, *MADE_UP])
    parser.add_argument("seed", type=int)
    parser.add_argument("--layers", type=int)
    parser.add_argument("--validate", action="store_true")
    parser.add_argument("--out", type=Path, help="a new folder, in which the runs are kept")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (folder := given.out or Path(scratch)).mkdir(parents=True, exist_ok=True)
        main(given, folder)
