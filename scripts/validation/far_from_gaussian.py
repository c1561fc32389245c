"""Posteriors that are far from Gaussian converge with the default sampler, within a time.

    python scripts/validation/far_from_gaussian.py CASE [SEED] [--out FOLDER] [--iterations N]

The limits are for two quiet cores, start-up and report included. The seed is the sampler's and,
for facies, the truth's. The data are looked for under JAXINV_DATA; see docs/how-to/examples.md.

The ring's mean departs from symmetry by 0.97 to 1.05 Monte Carlo errors (RMS) over three seeds,
where chance gives 1. With bent rays and unknown hyperparameters, AM13's field has an R̂ of 1.04
after 900 s on two cores, and its range an ESS of 39.
"""

import argparse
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
MINUTES = {"facies": 1, "sharp-facies": 5, **dict.fromkeys(PICKS, 5)}
MINUTES |= {"am13-unknowns": 15, "ring": 15}
MOST_ASYMMETRY = 1.5  # where Monte Carlo error alone gives 1


def problem_of(case: str, seed: int, folder: Path) -> jaxinv.Problem:
    if case in PICKS:
        return jaxinv.load(jaxinv.init(folder / "project", picks=PICKS[case])).problem
    if case.endswith("facies"):
        return hard_cases.facies(0.0 if case == "sharp-facies" else 0.1, seed)
    return hard_cases.ring() if case == "ring" else hard_cases.am13_with_unknowns()


def asymmetry(draws: np.ndarray) -> float:
    """How far the mean map is from having the square's symmetry, in its Monte Carlo errors."""
    mean, variance = draws.mean(axis=(0, 1)), draws.var(axis=(0, 1)) / ess(draws)
    mirrors = (np.fliplr, np.flipud, np.transpose)
    squares = [(mean - flip(mean)) ** 2 / (variance + flip(variance)) for flip in mirrors]
    return float(np.sqrt(np.mean(squares, where=np.array(squares) > 0)))


def main(case: str, seed: int, folder: Path, iterations: int | None) -> int:
    started = time.monotonic() - time.process_time()  # the imports count too
    prepare_jax()  # before a truth is drawn, or the run would have one core
    problem = problem_of(case, seed, folder)
    sampler = jaxinv.Informed(seed=seed, iterations=iterations) if iterations else None
    result = jaxinv.run(problem, folder / "run", sampler=sampler or jaxinv.Auto(seed=seed))
    seconds, summary = time.monotonic() - started, result.summary
    print(result)
    print(summary["details"])
    passed = result.converged and seconds < 60 * MINUTES[case]
    if case == "ring":
        found = asymmetry(result.draws("velocity"))
        print(f"asymmetry of the mean: {found:.2f} Monte Carlo errors")
        passed &= found < MOST_ASYMMETRY
    print(
        f"{case}, seed {seed}: {'met' if passed else 'MISSED'}. Converged: {result.converged}; "
        f"{seconds:.0f} s of {60 * MINUTES[case]}; {time.process_time():.0f} CPU s; "
        f"{summary['iterations']} iterations; R̂ {summary['rhat_max']:.3f}; "
        f"ESS least {summary['ess_min']:.0f}, median {summary['ess_median']:.0f}"
    )
    return 0 if passed else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=MINUTES)
    parser.add_argument("seed", nargs="?", type=int, default=1)
    parser.add_argument("--out", type=Path, help="a new folder, in which the run is kept")
    parser.add_argument("--iterations", type=int, help="stop after so many, converged or not")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(options.case, options.seed, options.out or Path(scratch), options.iterations))
