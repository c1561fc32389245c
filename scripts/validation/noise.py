"""Statics, Student's t and anisotropy, through whole runs. Takes a few minutes on one core.

Usage: python scripts/validation/noise.py [CHECK ...]
"""

import itertools
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.stats
from scipy.special import logsumexp

import jaxinv as ji
from jaxinv._report.noise import far_off
from jaxinv._store.folder import RunFolder

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.noise import shifted

GRID = ji.Grid(x=ji.Axis(0.25, 0.5, 10), z=ji.Axis(0.25, 0.5, 20))
DEPTHS = np.arange(0.25, 10, 0.5)
SENSORS = np.swapaxes([((0, a), (5, b)) for a, b in itertools.product(DEPTHS, DEPTHS)], 0, 1)
PRIOR = ji.FFTMA(GRID, mean=7.0, covariance="0.5 Sph(4)")
STD = 0.3
FOLDER = tempfile.TemporaryDirectory()


def run(problem: ji.Problem, sampler: Any = None) -> ji.Result:
    out, start = tempfile.mkdtemp(dir=FOLDER.name), time.process_time()
    result = ji.run(problem, out, sampler=sampler, devices=1, progress=False, report=False)
    about = result.summary
    print(
        f"  {about['sampler']}: converged {about['converged']}, least ESS {about['ess_min']:.0f}, "
        f"{time.process_time() - start:.0f} CPU s"
    )
    return result


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def agrees(result: ji.Result, mean: np.ndarray, std: np.ndarray, log_evidence: float) -> bool:
    """Converged, and within four Monte Carlo errors."""
    about = result.summary
    off = np.abs(np.ravel(result.mean("m") - mean.reshape(result.grid.shape)) / std).max()
    wider = np.abs(np.ravel(result.std("m")) / std - 1).max()
    missed = about.get("log_evidence", log_evidence) - log_evidence
    evidence = f", log-evidence by {missed:.3f}" * ("log_evidence" in about)
    print(f"    mean off by {off:.3f} std, std by {wider:.1%}{evidence}")
    near = abs(missed) < 0.01 + 4 * (about.get("log_evidence_error") or 0)
    return bool(result.converged and near and max(off, wider) < 4 / about["ess_min"] ** 0.5)


def known_statics() -> bool:
    """Against the dense closed form."""
    _, times = shifted.synthetic(1)
    problem, exact = shifted.problem_of(times, statics=shifted.SIZES), shifted.exact(times)
    samplers = (ji.Linear(), ji.Informed(), ji.Metropolis(iterations=100_000), ji.SMC())
    found = [agrees(run(problem, s), exact.mean, exact.std, exact.log_evidence) for s in samplers]
    return all(found)


def unknown_statics() -> bool:
    """Against quadrature of the closed form over the size."""
    _, times = shifted.synthetic(1)
    sizes = 0.05 + 0.95 * (np.arange(200) + 0.5) / 200
    solved = [shifted.exact(times, shifted.SIZES | {"source": size}) for size in sizes]
    levels, means = (
        np.array([getattr(s, key) for s in solved]) for key in ("log_evidence", "mean")
    )
    weights = np.exp(levels - logsumexp(levels))
    mean = weights @ means
    std = np.sqrt(weights @ ((means - mean) ** 2 + [each.std**2 for each in solved]))
    size = {"size": ji.Uniform(low=0.05, high=1)}
    problem = shifted.problem_of(times, size, statics=shifted.SIZES | {"source": "size"})
    passed = True
    for sampler in (
        ji.Collapsed(iterations=1000),
        ji.Informed(),
        ji.Metropolis(iterations=100_000),
    ):
        result = run(problem, sampler)
        passed &= agrees(result, mean, std, logsumexp(levels) - np.log(len(sizes)))
        print(f"    size {result.mean('size'):.3f}, exactly {weights @ sizes:.3f}")
        error = result.std("size") / result.summary["ess_min"] ** 0.5
        passed &= abs(result.mean("size") - weights @ sizes) < 4 * error
    return passed


def sampled_statics() -> bool:
    """Under a Student's t that is all but Gaussian, against the dense closed form."""
    _, times = shifted.synthetic(1)
    problem = shifted.problem_of(times, statics=shifted.SIZES, degrees_of_freedom=1e5)
    exact = shifted.exact(times)
    return agrees(run(problem), exact.mean, exact.std, exact.log_evidence)


def guided_statics() -> bool:
    """Against importance sampling from the prior."""
    prior = ji.SISIM(shifted.GRID, values=[1.9, 2.1], proportions=[0.5, 0.5], covariance="1 Sph(2)")
    draws = ji.draw(ji.Problem(shifted.GRID, {"m": prior}), 200_000)["m"].reshape(200_000, -1)
    random = np.random.default_rng(0)
    noise = np.diag(shifted.STD**2) + shifted.shared_covariance(shifted.SIZES)
    times = random.multivariate_normal(shifted.LENGTHS @ draws[0], noise)
    levels = scipy.stats.multivariate_normal(times, noise).logpdf(draws[1:] @ shifted.LENGTHS.T)
    weights = np.exp(levels - logsumexp(levels))
    mean = weights @ draws[1:]
    std = np.sqrt(weights @ (draws[1:] - mean) ** 2)
    data = ji.Data(shifted.RAYS, times, ji.Noise(std=shifted.STD, statics=shifted.SIZES))
    result = run(ji.Problem(shifted.GRID, {"m": prior}, {"d": data}), ji.Guided())
    return agrees(result, mean, std, logsumexp(levels) - np.log(len(levels)))


def intervals() -> bool:
    """The share of cells inside their 90% intervals, for 100 truths with shifted sensors."""
    shares = shifted.coverage(statics=shifted.SIZES), shifted.coverage()
    for each, word in zip(shares, ("with", "without"), strict=True):
        print(f"  {each.mean():.3f} ± {each.std() / len(each) ** 0.5:.3f} {word} statics")
    return bool(abs(shares[0].mean() - 0.9) < 0.03 and shares[1].mean() < 0.7)


def crosshole(forward: ji.Forward, seed: int, **values: float) -> tuple[np.ndarray, np.ndarray]:
    """A truth from the prior, and its 400 picks."""
    truth = ji.draw(ji.Problem(GRID, {"m": PRIOR}), 1, seed=seed)["m"][0]
    times = np.asarray(forward({"m": truth, **values}), float)
    return truth, np.random.default_rng(seed).normal(times, STD)


def problem_of(forward: ji.Forward, times: np.ndarray, others: Any = None, **noise: Any) -> Any:
    data = ji.Data(forward, times, ji.Noise(**{"std": STD} | noise))
    return ji.Problem(GRID, {"m": PRIOR, **(others or {})}, {"d": data})


def wild_picks() -> bool:
    """3% of the picks are off by 10 to 50 times the noise."""
    rays, passed = ji.StraightRay(GRID, *SENSORS, slowness="m"), True
    for seed in range(3):
        random, (_, times) = np.random.default_rng(seed), crosshole(rays, seed)
        wild, spoilt = np.sort(random.choice(len(times), 12, replace=False)), times.copy()
        spoilt[wild] += STD * random.uniform(10, 50, 12) * random.choice([-1, 1], 12)
        clean, gaussian = run(problem_of(rays, times)), run(problem_of(rays, spoilt))
        robust = run(problem_of(rays, spoilt, degrees_of_freedom=4))
        off = [
            rms((each.mean("m") - clean.mean("m")) / clean.std("m")) for each in (robust, gaussian)
        ]
        listed = far_off(RunFolder(robust.path), "d")[0]
        print(
            f"    the mean moves by {off[0]:.2f} std, and by {off[1]:.2f} under Gaussian noise; "
            f"{np.isin(wild, listed).sum()} of 12 are among the {len(listed)} listed"
        )
        passed &= robust.converged and off[0] < 0.5 and np.isin(wild, listed).all()
    return passed


def unknown_anisotropy() -> bool:
    """The truth is 0.85, and the prior uniform from 0.6 to 1.4."""
    passed, ratio = True, {"ratio": ji.Uniform(low=0.6, high=1.4)}
    for kind, sampler in (
        (ji.StraightRay, ji.Collapsed()),
        (ji.StraightRay, None),
        (ji.Eikonal, None),
    ):
        forward = kind(GRID, *SENSORS, slowness="m", anisotropy="ratio")
        result = run(problem_of(forward, crosshole(forward, 0, ratio=0.85)[1], ratio), sampler)
        mean, std = result.mean("ratio"), result.std("ratio")
        print(f"    {kind.__name__}: {mean:.4f} ± {std:.4f}")
        passed &= result.converged and abs(mean - 0.85) < 3 * std < 0.1
    return passed


CHECKS = [
    known_statics,
    unknown_statics,
    sampled_statics,
    guided_statics,
    intervals,
    wild_picks,
    unknown_anisotropy,
]


def main() -> int:
    failed = []
    for check in CHECKS:
        if check.__name__ in (sys.argv[1:] or [check.__name__]):
            print(f"{check.__name__}. {check.__doc__}", flush=True)
            failed += [] if check() else [check.__name__]
    print(f"Failed: {', '.join(failed)}" if failed else "Passed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
