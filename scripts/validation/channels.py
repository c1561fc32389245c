"""The channel case converges with no [sampler] table, and its maps are calibrated.

It needs AM13 and Strebelle's image (see docs/how-to/examples.md). Each truth runs in a process of
its own with nothing compiled, so start-up counts. The limit is five minutes on two quiet cores, or
ten with eikonal times. A run that passes it is stopped, and `jaxinv resume` can finish it.

Calibration is judged on the runs that converged: their maps' squared error should equal p(1 − p).
Cells err together, so the error of that ratio comes from its scatter between truths. The ratio may
miss 1 by 0.15 or by three such errors, and an error above 0.15 is too large to tell.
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
from benchmarks.channels import GRID, IMAGE, STD, VELOCITIES, channel_case

TRUTHS, CONVERGED_SHARE, LEAST_WORTH = 10, 0.9, 100
MOST_MINUTES = {"StraightRay": 5, "Eikonal": 10}
MOST_MISCALIBRATION, LEAST_TRUTHS = 0.15, 4
BINS = [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1]


def with_unknown_velocities(problem: jaxinv.Problem) -> jaxinv.Problem:
    priors = {
        "velocity": jaxinv.SNESIM(GRID, training_image=jaxinv.read_image(IMAGE), values=["a", "b"]),
        "a": jaxinv.Uniform(low=0.09, high=0.12),
        "b": jaxinv.Uniform(low=0.12, high=0.16),
    }
    return jaxinv.Problem(GRID, priors, problem.data, problem.truth)


def measure(seed: int, options: argparse.Namespace, notes: Path) -> None:
    started = time.monotonic() - time.process_time()  # the imports count too
    prepare_jax()
    velocities = [VELOCITIES[0], options.fast]
    problem = channel_case(seed, jaxinv.SNESIM, getattr(jaxinv, options.forward), velocities)
    problem = with_unknown_velocities(problem) if options.unknown else problem
    errors = problem.data["radar"].value - problem.predict(problem.truth)["radar"]
    try:
        result = jaxinv.run(problem, notes.with_suffix(""), progress=False)
    except KeyboardInterrupt:
        return
    found = {
        "seconds": time.monotonic() - started,
        "summary": result.summary,
        "chance": [*result.facies_probabilities("velocity").values()][1].ravel().tolist(),
        "channel": (problem.truth["velocity"] > np.mean(velocities)).ravel().tolist(),
        "misfit": float(np.mean((errors / STD) ** 2)),
    }
    notes.write_text(json.dumps(found))


def measured(seed: int, options: argparse.Namespace, folder: Path) -> dict | None:
    notes = (
        folder
        / f"{options.forward}-{options.fast * 1000:.0f}{'-unknown' * options.unknown}-{seed}.json"
    )
    if not notes.with_suffix("").exists():
        process = multiprocessing.get_context("spawn").Process(
            target=measure, args=(seed, options, notes)
        )
        process.start()
        process.join(60 * MOST_MINUTES[options.forward])
        process.terminate()
        process.join()
    return json.loads(notes.read_text()) if notes.exists() else None


def main(folder: Path, seeds: list[int], options: argparse.Namespace) -> int:
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    runs, good, most = [], 0, 60 * MOST_MINUTES[options.forward]
    for seed in seeds:
        if (run := measured(seed, options, folder)) is None:
            print(f"truth {seed}: stopped, unfinished", flush=True)
            continue
        summary, details = run["summary"], run["summary"]["details"]
        if summary["converged"]:
            runs.append(run)
        worth = summary["priors"]["velocity" + "_facies" * options.unknown]["facies"]["worth"]
        chance, channel = np.array(run["chance"]), np.array(run["channel"])
        good += summary["converged"] and worth >= LEAST_WORTH and run["seconds"] <= most
        print(
            f"truth {seed}: converged {summary['converged']}, worth {worth:.0f} draws, "
            f"{run['seconds']:.0f} s, {summary['iterations']} iterations "
            f"in {summary['sampling_seconds']:.0f} s after warm-up, "
            f"{details['restarts']} fresh starts, least ESS {summary['ess_min']:.0f}, "
            f"χ² per datum {summary['misfit']['radar']:.3f} (the truth's {run['misfit']:.3f}), "
            f"modelling error {details.get('modelling_error', 0):.2f}, squared error "
            f"{np.mean((chance - channel) ** 2):.3f} against {np.mean(chance * (1 - chance)):.3f}",
            flush=True,
        )
    if len(runs) < LEAST_TRUTHS:
        print(f"Calibration needs {LEAST_TRUTHS} converged truths, and there are {len(runs)}.")
        return 1
    chance, channel = (np.array([run[key] for run in runs]) for key in ("chance", "channel"))
    bins = np.digitize(chance, BINS[1:-1])
    for index in np.unique(bins):
        given, found = chance[bins == index], channel[bins == index]
        print(f"{len(given):6,} cells given {given.mean():.3f} are channel in {found.mean():.3f}")
    squared, expected = ((chance - channel) ** 2).mean(1), (chance * (1 - chance)).mean(1)
    ratio = squared.mean() / expected.mean()
    error = np.std(squared - ratio * expected, ddof=1) / expected.mean() / len(runs) ** 0.5
    print(f"{good} of {len(seeds)} converged in time")
    print(f"squared error over p(1 − p): {ratio:.3f} ± {error:.3f}")
    near = abs(ratio - 1) <= max(MOST_MISCALIBRATION, 3 * error)
    return int(good < CONVERGED_SHARE * len(seeds) or error > MOST_MISCALIBRATION or not near)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="runs that it holds are not made again")
    parser.add_argument("seeds", nargs="*", type=int, default=range(TRUTHS))
    parser.add_argument("--forward", choices=MOST_MINUTES, default="StraightRay")
    parser.add_argument("--fast", type=float, default=VELOCITIES[1], help="the channels' velocity")
    parser.add_argument("--unknown", action="store_true", help="infer both velocities")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(given.folder or scratch), given.seeds, given))
