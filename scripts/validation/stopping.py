"""Does stopping at the first pass flatter a run? Made chains, whose true ESS is known, tell.

    python scripts/validation/stopping.py [RUNS]

Each run is one scalar in 8 chains, tested when the driver would test it. It is flattered if it
stops while it is truly worth fewer than 70 draws, where the verdict promises 100.

On chains with a slow drift, waiting for the median ESS too cuts the share of flattered runs from
39% to 2%.
"""

import sys

import numpy as np
import scipy.signal

from jaxinv._results.convergence import STOPPING_MARGIN
from jaxinv._results.rhat_ess import diagnose
from jaxinv._run.driver import _next_check
from jaxinv._samplers.base import Plan, Until

CHAINS, LONGEST, FLATTERED, TOLERATED = 8, 5000, 70, 0.05
RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 400
random = np.random.default_rng(0)


def autoregressive(correlation: float) -> np.ndarray:
    noise = random.standard_normal((CHAINS, LONGEST, RUNS), np.float32)
    noise[:, 1:] *= np.sqrt(1 - correlation**2)
    return scipy.signal.lfilter([1], [1, -correlation], noise, axis=1).astype(np.float32)


def two_modes() -> np.ndarray:
    switches = np.cumsum(random.random((CHAINS, LONGEST, RUNS)) < 0.01, axis=1)
    side = (switches + random.integers(2, size=(CHAINS, 1, RUNS))) % 2 * 2 - 1
    return (0.9 * side + np.sqrt(0.19) * autoregressive(0)).astype(np.float32)


PROCESSES = {  # each has a mean of 0 and a variance of 1
    "one time scale": lambda: autoregressive(0.9),
    "a slow drift under fast noise": lambda: (
        0.8**0.5 * autoregressive(0.3) + 0.2**0.5 * autoregressive(0.99)
    ),
    "rare changes of mode": two_modes,
}

until = Until()
plan, checks = Plan("chains", CHAINS, CHAINS, 0, LONGEST, 1, 1, until), [0]
while _next_check(plan, checks[-1]) <= LONGEST:
    checks.append(_next_check(plan, checks[-1]))
checks, worst = np.array(checks[1:]), 0.0
for name, process in PROCESSES.items():
    draws = process()
    rhat, ess, tail_ess = np.moveaxis([diagnose(draws[:, :n])[:3] for n in checks], 1, 0)
    errors = np.array([draws[:, :n].mean(axis=(0, 1)) for n in checks])
    true_ess = 1 / np.mean(errors**2, axis=1)
    passes = (rhat < until.rhat) & (ess >= until.ess)
    margin = passes & (tail_ess >= until.tail_ess) & (ess >= STOPPING_MARGIN * until.ess)
    for rule, stops in {"at the first pass": passes, "with the margin": margin}.items():
        at = np.where(stops.any(axis=0), stops.argmax(axis=0), len(checks) - 1)
        flattered = np.mean(true_ess[at] < FLATTERED)
        error = np.sqrt(np.mean(errors[at, np.arange(RUNS)] ** 2))
        print(
            f"{name}, {rule}: {flattered:.0%} flattered, RMS error {error:.3f} std, "
            f"{checks[at].mean():.0f} draws a chain"
        )
    worst = max(worst, flattered)
sys.exit(int(worst > TOLERATED))
