"""Does "converged" mean right? The default sampler, on problems whose answers are known.

    python scripts/validation/treacherous.py [--seeds 2] [--chains 8 32 512] [NAME ...]

It fails if any run says "converged" and is wrong beyond Monte Carlo error, or if more than one in
twenty of the plain problems' runs is refused. Run it from the checkout.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import jaxinv as ji

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.treacherous import LIMIT, PLAIN, TREACHEROUS, worst_error

MOST_REFUSED = 1 / 20
PROBLEMS = PLAIN | TREACHEROUS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help="parts of the problems' names; default: all")
parser.add_argument("--seeds", type=int, default=2, help="for each number of chains")
parser.add_argument("--first-seed", type=int, default=0)
parser.add_argument("--chains", type=int, nargs="+", default=[8, 32, 512])
asked = parser.parse_args()

counts: dict[str, Counter] = {"plain": Counter(), "treacherous": Counter()}
for name, build in PROBLEMS.items():
    if asked.names and not any(part in name for part in asked.names):
        continue
    problem, answers = build()
    seed = asked.first_seed
    for chains in asked.chains:
        for _ in range(asked.seeds):
            began, sampler, seed = time.monotonic(), ji.Auto(chains=chains, seed=seed), seed + 1
            with tempfile.TemporaryDirectory() as folder:
                result = ji.run(problem, folder, sampler=sampler, report=False, progress=False)
                error, summary = worst_error(result, answers), result.summary
            outcome = "refused" if not summary["converged"] else "right"
            outcome = "WRONG" if summary["converged"] and error > LIMIT else outcome
            counts["plain" if name in PLAIN else "treacherous"][outcome] += 1
            print(
                f"{name:30} {summary['sampler']:10} {chains:3} chains, seed {sampler.seed}: "
                f"{outcome:7} off by {error:4.1f} errors, {summary['iterations']:6} iterations, "
                f"{time.monotonic() - began:3.0f} s",
                flush=True,
            )
for kind, count in counts.items():
    print(f"{kind}: {count['right']} right, {count['refused']} refused, {count['WRONG']} wrong")
wrong = sum(count["WRONG"] for count in counts.values())
sys.exit(int(wrong > 0 or counts["plain"]["refused"] > MOST_REFUSED * counts["plain"].total()))
