"""The channel case converges with no [sampler] table, and its maps are calibrated.

It needs AM13 and Strebelle's image (see docs/real-data.md). Each truth runs in a process of its
own with nothing compiled, so start-up counts. The limit is five minutes on two quiet cores, or
fifteen with eikonal times. A run that passes it is stopped, and `jaxinv resume` can finish it.
"""

import argparse
import json
import multiprocessing
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._run.devices import prepare_jax

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks.channels import VELOCITIES, channel_case

TRUTHS, CONVERGED_SHARE, LEAST_WORTH = 10, 0.9, 100
MOST_MINUTES = {"StraightRay": 5, "Eikonal": 15}
MOST_MISCALIBRATION = 0.15
BINS = [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1]


def measure(seed: int, forward: str, notes: Path) -> None:
    started = time.monotonic() - time.process_time()  # the imports count too
    prepare_jax()
    problem = channel_case(seed, forward_type=getattr(jaxinv, forward))
    try:
        result = jaxinv.run(problem, notes.with_suffix(""), progress=False)
    except KeyboardInterrupt:
        return
    found = {
        "seconds": time.monotonic() - started,
        "summary": result.summary,
        "chance": result.facies_probabilities("velocity")[VELOCITIES[1]].ravel().tolist(),
        "channel": (problem.truth["velocity"] > np.mean(VELOCITIES)).ravel().tolist(),
    }
    notes.write_text(json.dumps(found))


def measured(seed: int, forward: str, folder: Path) -> dict | None:
    notes = folder / f"{forward}-{seed}.json"
    if not notes.with_suffix("").exists():
        process = multiprocessing.get_context("spawn").Process(
            target=measure, args=(seed, forward, notes)
        )
        process.start()
        process.join(60 * MOST_MINUTES[forward])
        process.terminate()
        process.join()
    return json.loads(notes.read_text()) if notes.exists() else None


def main(folder: Path, seeds: list[int], forward: str) -> int:
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    runs, good, most = [], 0, 60 * MOST_MINUTES[forward]
    for seed in seeds:
        if (run := measured(seed, forward, folder)) is None:
            print(f"truth {seed}: stopped, unfinished", flush=True)
            continue
        runs.append(run)
        summary, details = run["summary"], run["summary"]["details"]
        worth = summary["priors"]["velocity"]["facies"]["worth"]
        good += summary["converged"] and worth >= LEAST_WORTH and run["seconds"] <= most
        print(
            f"truth {seed}: converged {summary['converged']}, worth {worth:.0f} draws, "
            f"{run['seconds']:.0f} s, {summary['iterations']} iterations "
            f"in {summary['sampling_seconds']:.0f} s after warm-up, "
            f"{details['restarts']} fresh starts, least ESS {summary['ess_min']:.0f}, "
            f"χ² per datum {summary['misfit']['radar']:.2f}",
            flush=True,
        )
    if not runs:
        return 1
    chance, channel = (np.ravel([run[key] for run in runs]) for key in ("chance", "channel"))
    bins = np.digitize(chance, BINS[1:-1])
    for index in np.unique(bins):
        given, found = chance[bins == index], channel[bins == index]
        print(f"{len(given):6,} cells given {given.mean():.3f} are channel in {found.mean():.3f}")
    ratio = np.mean((chance - channel) ** 2) / np.mean(chance * (1 - chance))
    print(f"{good} of {len(seeds)} converged in time; squared error over p(1 − p): {ratio:.3f}")
    return int(good < CONVERGED_SHARE * len(seeds) or abs(ratio - 1) > MOST_MISCALIBRATION)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="runs that it holds are not made again")
    parser.add_argument("seeds", nargs="*", type=int, default=range(TRUTHS))
    parser.add_argument("--forward", choices=MOST_MINUTES, default="StraightRay")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(given.folder or scratch), given.seeds, given.forward))
