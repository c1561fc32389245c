"""Drift of the sequential training-image priors over 200 sweeps, by `check_priors`.

It fails if a default drifts in a facies proportion by more than 0.03. Name cases to run only those.
graph_cut_drift.py does the same for graph cuts.
"""

import sys
import warnings
from pathlib import Path

import jaxinv
from jaxinv._checks.drift.chains import check_priors
from jaxinv._checks.drift.verdict import describe

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.snesim import STREBELLE, section

GRID, STEP, CHAINS = section(32, 32), 0.2, 4
DEFAULTS = ("snesim", "enesim", "direct_sampling")
CASES = {
    "snesim": (jaxinv.SNESIM, "strebelle", {}),
    "enesim": (jaxinv.ENESIM, "strebelle", {}),
    "direct_sampling": (jaxinv.DirectSampling, "strebelle", {}),
    "snesim_plain": (jaxinv.SNESIM, "strebelle", {"resimulation": "plain"}),
    "snesim_matched": (jaxinv.SNESIM, "strebelle", {"frequency_matching": 0.1}),
    "enesim_plain": (jaxinv.ENESIM, "strebelle", {"resimulation": "plain"}),
    "continuous": (jaxinv.DirectSampling, "stone", {}),
    "continuous_plain": (jaxinv.DirectSampling, "stone", {"resimulation": "plain"}),
}


def main(*names: str) -> int:
    warnings.simplefilter("ignore", jaxinv.InputWarning)  # the table says the same
    failed = False
    for name in names or CASES:
        kind, file, keys = CASES[name]
        prior = kind(GRID, training_image=jaxinv.read_image(STREBELLE.with_stem(file)), **keys)
        problem = jaxinv.Problem(GRID, {name: prior})
        result = check_priors(problem, sweeps=200, steps=[STEP], chains=CHAINS)
        print(describe(result), end="\n\n", flush=True)
        if name in DEFAULTS:
            rows = result["priors"][name]["steps"][0]["statistics"]
            worst = max(abs(row["drift"]) for row in rows if row["kind"] == "proportion")
            failed |= worst > 0.03 or not result["passed"]
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
