"""The channel case converges with no [sampler] table, and its maps are calibrated.

    python scripts/validation/channels.py [FOLDER [SEED ...]]

It needs AM13 and Strebelle's image (see docs/real-data.md). Finished runs in FOLDER are not made
again. The limit on time is five minutes on two cores, counted as CPU seconds.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._run.devices import prepare_jax

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.channels import VELOCITIES, channel_case

TRUTHS, CONVERGED_SHARE, LEAST_WORTH, MOST_SECONDS = 10, 0.9, 100, 600
MOST_MISCALIBRATION = 0.15
BINS = [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1]


def measured(seed: int, folder: Path) -> dict:
    notes = folder / f"truth-{seed}.json"
    if not notes.exists():
        started, problem = time.process_time(), channel_case(seed)
        result = jaxinv.run(problem, folder / f"run-{seed}", progress=False)
        found = {
            "seconds": time.process_time() - started,
            "summary": result.summary,
            "chance": result.facies_probabilities("velocity")[VELOCITIES[1]].ravel().tolist(),
            "channel": (problem.truth["velocity"] > np.mean(VELOCITIES)).ravel().tolist(),
        }
        notes.write_text(json.dumps(found))
    return json.loads(notes.read_text())


def main(folder: Path, seeds: list[int]) -> int:
    prepare_jax()
    runs, good = [], 0
    for seed in seeds:
        runs.append(run := measured(seed, folder))
        summary, details = run["summary"], run["summary"]["details"]
        worth = summary["priors"]["velocity"]["facies"]["worth"]
        good += summary["converged"] and worth >= LEAST_WORTH and run["seconds"] <= MOST_SECONDS
        print(
            f"truth {seed}: converged {summary['converged']}, worth {worth:.0f} draws, "
            f"{run['seconds']:.0f} CPU s, {summary['iterations']} iterations, "
            f"{details['restarts']} fresh starts, least ESS {summary['ess_min']:.0f}, "
            f"χ² per datum {summary['misfit']['radar']:.2f}",
            flush=True,
        )
    chance, channel = (np.ravel([run[key] for run in runs]) for key in ("chance", "channel"))
    bins = np.digitize(chance, BINS[1:-1])
    for index in np.unique(bins):
        given, found = chance[bins == index], channel[bins == index]
        print(f"{len(given):6,} cells given {given.mean():.3f} are channel in {found.mean():.3f}")
    ratio = np.mean((chance - channel) ** 2) / np.mean(chance * (1 - chance))
    print(f"{good} of {len(seeds)} converged in time; squared error over p(1 − p): {ratio:.3f}")
    return int(good < CONVERGED_SHARE * len(seeds) or abs(ratio - 1) > MOST_MISCALIBRATION)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        sys.exit(main(out, [*map(int, sys.argv[2:] or range(TRUTHS))]))
