"""Posteriors that are far from Gaussian converge with the default sampler, and are right.

    python scripts/validation/far_from_gaussian.py CASE [SEED] [--out FOLDER] [--against RUN]
    python scripts/validation/far_from_gaussian.py CASE --exact ITERATIONS --out FOLDER

The second form makes a long run that tests every move, in FOLDER/run, for `--against`. Times are
for two quiet cores, start-up and report included, and gradients include warm-up. The seed is the
sampler's and, for facies and soil, the data's. The data are looked for under JAXINV_DATA; see
docs/how-to/examples.md.
"""

import argparse
import math
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._results.rhat_ess import ess
from jaxinv._run.devices import prepare_jax

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import hard_cases
from benchmarks.arrenaes import DATA

PICKS = {
    "koenigsee": DATA / "refraction" / "koenigsee.sgt",
    "refrapy01": DATA / "refraction" / "refrapy01.sgt",
    "refrapy02": DATA / "refraction" / "refrapy02.sgt",
    "precise-crosshole": DATA.parent / "cases" / "precise_crosshole.csv",
}
MADE = {
    "ring": lambda seed: hard_cases.ring(),
    "facies": lambda seed: hard_cases.facies(0.1, seed),
    "sharp-facies": lambda seed: hard_cases.facies(0.0, seed),
    "soil-on-rock": hard_cases.soil_on_rock,
    "am13-unknowns": lambda seed: hard_cases.am13_with_unknowns(),
}
SECONDS = {"facies": 52, "sharp-facies": 220, "soil-on-rock": 120, "am13-unknowns": 600}
GRADIENTS = {**dict.fromkeys(PICKS, 20_000), "ring": 115_000}
MOST_ASYMMETRY = 1.5  # where Monte Carlo error alone gives 1
MOST_SHIFT, MOST_WIDENING = 0.1, 0.05  # against an exact run, in its standard deviations


def problem_of(case: str, seed: int, folder: Path) -> jaxinv.Problem:
    if case not in PICKS:
        return MADE[case](seed)
    file = jaxinv.init(folder / "project", picks=PICKS[case])
    # A line gets one scale of structure, and independent Gaussian noise.
    plain = r' \+ [^"]*Sph[^"]*|(?m:^(?:statics|degrees).*$)|\[prior\.\w+_shift\][^[]*'
    file.write_text(re.sub(plain, "", file.read_text("utf-8")), "utf-8")
    return jaxinv.load(file).problem


def asymmetry(draws: np.ndarray) -> float:
    """How far the mean map is from having the square's symmetry, in its Monte Carlo errors."""
    mean, variance = draws.mean(axis=(0, 1)), draws.var(axis=(0, 1)) / ess(draws)
    mirrors = (np.fliplr, np.flipud, np.transpose)
    squares = [(mean - flip(mean)) ** 2 / (variance + flip(variance)) for flip in mirrors]
    return float(np.sqrt(np.mean(squares, where=np.array(squares) > 0)))


def agrees(result: jaxinv.Result, exact: jaxinv.Result) -> bool:
    """In the RMS over the cells of each prior. Both runs' Monte Carlo errors are part of that."""
    passed = True
    for name in exact.summary["priors"]:
        shift = (result.mean(name) - exact.mean(name)) / exact.std(name)
        widening = result.std(name) / exact.std(name) - 1
        shift, typical = (math.sqrt(np.nanmean(each**2)) for each in (shift, widening))
        print(
            f"{name}: means differ by {shift:.3f} std, and stds by {typical:.1%} "
            f"({np.nanmean(widening):+.1%} on average)"
        )
        passed &= shift < MOST_SHIFT and typical < MOST_WIDENING
    return passed


def main(case: str, seed: int, folder: Path, exact: int | None, against: Path | None) -> int:
    started = time.monotonic() - time.process_time()  # the imports count too
    prepare_jax()  # before a truth is drawn, or the run would have one core
    problem = problem_of(case, seed, folder)
    sampler = jaxinv.Auto(seed=seed)
    if exact:
        sampler = jaxinv.Auto(seed=seed, exact=True, warmup=200, iterations=exact)
    result = jaxinv.run(problem, folder / "run", sampler=sampler)
    seconds, summary = time.monotonic() - started, result.summary
    print(result)
    print(summary["details"])
    passed, gradients = result.converged, summary["forward_evaluations"]
    if not exact:
        passed &= seconds < SECONDS.get(case, math.inf)
        passed &= gradients < GRADIENTS.get(case, math.inf)
    if against:
        passed &= agrees(result, jaxinv.Result(against))
    if case == "ring":
        found = asymmetry(result.draws("velocity"))
        print(f"asymmetry of the mean: {found:.2f} Monte Carlo errors")
        passed &= found < MOST_ASYMMETRY
    print(
        f"{case}, seed {seed}: {'met' if passed else 'MISSED'}. Converged: {result.converged}; "
        f"{gradients:,} gradients; {seconds:.0f} s; {summary['warmup']} + {summary['iterations']} "
        f"iterations; R̂ {summary['rhat_max']:.3f}; ESS least {summary['ess_min']:.0f}, median "
        f"{summary['ess_median']:.0f}"
    )
    return 0 if passed else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=PICKS | MADE)
    parser.add_argument("seed", nargs="?", type=int, default=1)
    parser.add_argument("--out", type=Path, help="a new folder, in which the run is kept")
    parser.add_argument("--exact", type=int, metavar="ITERATIONS", help="make a long exact run")
    parser.add_argument("--against", type=Path, metavar="RUN", help="compare with such a run")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = asked.out or Path(scratch)
        sys.exit(main(asked.case, asked.seed, folder, asked.exact, asked.against))
