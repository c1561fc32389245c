"""Extended Metropolis and `informed` on AM13 against its exact posterior, with a slowness prior.

Each chain, or superchain, has a map of errors in the mean, and one in the standard deviation. If
those are Monte Carlo errors, flipping the signs of whole maps at random leaves the size of their
average much as it is, however the cells are correlated. That gives a p-value. The exact maps are
the reference's or, where that is absent, those of `linear`.

Chains that disagree widely would pass that test, so `informed` must also converge, and within ten
draws a chain if there are 512. Metropolis does not at any affordable length, so its error by chance
must be small enough for a bias to show.

Usage: am13_exact.py [SAMPLER ...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._results.nested import superchain_means
from jaxinv._store.folder import RunFolder

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.arrenaes import AM13, CONFIG, DATA, settings

SLOWNESS = {
    "data.am13.forward": {"type": "straight_ray", "slowness": "velocity"},
    "prior.velocity.mean": 7,
    "prior.velocity.covariance": "0.7 Sph(6)",
}
SAMPLERS = {
    "informed": jaxinv.Informed(chains=16, iterations=200),
    "short": jaxinv.Informed(chains=512, until={"rhat": 1.05, "ess": 100, "ess_median": 400}),
    # Lateral trends take some hundred thousand blind iterations to forget their start.
    "metropolis": jaxinv.Metropolis(warmup=600_000, iterations=900_000, target_acceptance=0.45),
}
MOST_SHORT_DRAWS = 10
FLIPS = 20_000
LEAST_P = 0.01
MOST_CHANCE_ERROR = 0.25  # of the posterior standard deviation


def main(folder: Path, names: list[str]) -> int:
    problem = jaxinv.load(CONFIG, settings() | SLOWNESS).problem
    reference = DATA.parent / "reference" / "am13_exact_posterior.npz"
    if reference.exists():
        mean, std = (np.load(reference)[key] for key in ("mean", "std"))
    else:
        exact = jaxinv.run(problem, folder / "linear", sampler=jaxinv.Linear(), report=False)
        mean, std = exact.mean("velocity"), exact.std("velocity")
    passed = True
    for name in names or SAMPLERS:
        result = jaxinv.run(problem, folder / name, sampler=SAMPLERS[name], report=False)
        scores = (result.draws("velocity") - mean) / std
        chains, draws = scores.shape[:2]
        print(f"{name}: converged {result.converged}, with {chains} chains of {draws} draws")
        passed &= result.converged or name == "metropolis"
        passed &= draws <= MOST_SHORT_DRAWS or name != "short"
        starts = RunFolder(result.path).manifest.plan.superchains or chains
        signs = np.random.default_rng(0).choice([1, -1], (FLIPS, starts)) / starts
        signs[0] = 1 / starts
        for what, errors in {"mean": scores, "std": (scores**2 - 1) / 2}.items():
            maps = superchain_means(starts, errors.mean(axis=1).reshape(chains, -1).T).T
            squares = np.einsum("si,ij,sj->s", signs, maps @ maps.T / maps.shape[1], signs)
            p = np.mean(squares >= squares[0])
            passed &= p >= LEAST_P and squares.mean() ** 0.5 < MOST_CHANCE_ERROR
            print(
                f"{name}, {what}: RMS error {squares[0] ** 0.5:.3f} of the posterior std, against "
                f"{squares.mean() ** 0.5:.3f} by chance; p = {p:.3f}",
                flush=True,
            )
    return int(not passed)


if __name__ == "__main__":
    if not AM13.exists():
        sys.exit("AM13 is absent; set JAXINV_DATA.")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch), sys.argv[1:]))
