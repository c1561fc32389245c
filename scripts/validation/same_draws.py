"""Whether this checkout gives the draws and summaries of an earlier commit, bit for bit.

Run it after a change that should alter no result. Usage: same_draws.py COMMIT [CASE ...]

The commit's runs are kept under results/same-draws/, so a second comparison takes half the time.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jaxinv as ji

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT))
from tests.released import cases, own_code  # noqa: E402

FREE = ("seconds", "sampling_seconds", "reason", "advice")
WIDE = ji.Grid(x=ji.Axis(0.25, 0.5, 12), z=ji.Axis(0.25, 0.5, 10))
LONGER = {"chains": 4, "warmup": 200, "iterations": 200, "thin": 10, "seed": 2}
PRIORS = {
    "fftma": lambda: ji.FFTMA(WIDE, **cases.FIELD),
    "snesim": lambda: ji.SNESIM(WIDE, **cases.PATTERNS),
    "graph_cut": lambda: ji.GraphCut(WIDE, training_image=cases.STRIPES),
}
SAMPLERS = {
    "metropolis": ji.Metropolis(**LONGER),
    "tempering": ji.Tempering(**LONGER, temperatures=4),
    "smc": ji.SMC(particles=32, chains=4, seed=2),
}
# Beside the stored cases: larger runs on bent rays, in which loops over chains lie in one another.
NESTED = [f"{sampler}-{prior}-eikonal" for sampler in SAMPLERS for prior in PRIORS]


def build(name: str) -> tuple[ji.Problem, object]:
    if name in cases.CASES:
        return cases.CASES[name].build(own_code)
    sampler, prior, _ = name.split("-")
    rays = ji.Eikonal(WIDE, *cases.SENSORS[1:], slowness="m")
    data = ji.Data(rays, [9.2, 10.0, 9.4], ji.Noise(std=0.2))
    return ji.Problem(WIDE, {"m": PRIORS[prior]()}, {"d": data}), SAMPLERS[sampler]


def make_runs(source: Path, out: Path, names: list[str]) -> None:
    """In a process of its own, which imports jaxinv from `source`."""
    out.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, __file__, "--make", source, *names]
    subprocess.run(command, cwd=out, env=os.environ | {"PYTHONPATH": str(source)}, check=True)


def make_here(source: str, *names: str) -> None:
    assert Path(ji.__file__).is_relative_to(source), ji.__file__
    for name in names:
        if not Path(name, "summary.json").exists():
            shutil.rmtree(name, ignore_errors=True)
            problem, sampler = build(name)
            ji.run(problem, name, sampler=sampler, **cases.QUIET)


def contents(run: Path) -> dict[str, object]:
    files = [*run.glob("draws/*"), *(f for f in run.glob("fixed/*") if "probe" not in f.name)]
    found: dict[str, object] = {str(file.relative_to(run)): file.read_bytes() for file in files}
    found["summary.json"] = json.loads((run / "summary.json").read_text()) | dict.fromkeys(FREE)
    found["plan"] = json.loads((run / "run.json").read_text())["plan"]
    return found


def main(commit: str, *wanted: str) -> int:
    def git(*arguments: str) -> bytes:
        return subprocess.check_output(["git", *arguments], cwd=ROOT)

    names, work = list(wanted) or [*cases.CASES, *NESTED], ROOT / "results" / "same-draws"
    earlier, now = work / git("rev-parse", "--short", commit).decode().strip(), work / "now"
    earlier.mkdir(parents=True, exist_ok=True)
    (earlier / "source.tar").write_bytes(git("archive", commit, "jaxinv"))
    shutil.unpack_archive(earlier / "source.tar", earlier / "source", filter="data")
    shutil.rmtree(now, ignore_errors=True)
    make_runs(earlier / "source", earlier, names)
    make_runs(ROOT, now, names)

    changed = 0
    for name in names:
        before, after = contents(earlier / name), contents(now / name)
        differing = sorted(key for key in before | after if before.get(key) != after.get(key))
        print(f"{name}: {'differs in ' + ', '.join(differing) if differing else 'same'}")
        changed += bool(differing)
    print(f"{len(names) - changed} of {len(names)} runs are the same.")
    return int(changed > 0)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sys.exit(make_here(*sys.argv[2:]) if sys.argv[1] == "--make" else main(*sys.argv[1:]))
