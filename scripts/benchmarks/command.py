"""`jaxinv run` on AM13 as a user waits for it: start-up, compilation and report included."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.arrenaes import AM13, CONFIG, absent
from benchmarks.measure import Row


def command(settings: dict[str, Any], cache: str, cores: list[int] | None = None) -> dict[str, Any]:
    """The run's summary, with the command's `wall` time and peak `memory` in MB."""
    every = {"data.am13.file": str(AM13), "data.am13.noise": {}, "sampler.seed": 0, **settings}
    options = [f"--set={key}={json.dumps(value)}" for key, value in every.items()]

    def pin() -> None:
        if cores and hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, cores)

    environment = os.environ | {"XDG_CACHE_HOME": cache}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        words = [sys.executable, "-m", "jaxinv", "run", str(CONFIG), "--out", out, *options]
        process = subprocess.Popen(
            words, stdout=subprocess.DEVNULL, env=environment, preexec_fn=pin
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - began
        if status:
            raise RuntimeError(f"{' '.join(words)} failed")
        memory = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return json.loads(Path(out, "summary.json").read_text()) | {"wall": wall, "memory": memory}


def until_converged(task: str, found: dict[str, Any]) -> Row:
    note = (
        f"R̂ ≤ {found['rhat_max']:.3f}, median ESS {found['ess_median']:.0f}, χ² per datum "
        f"{found['misfit']['am13']:.2f}, {found['memory']:,.0f} MB"
    )
    return Row(task, "s", found["wall"], note=note)


def run() -> list[Row]:
    if not AM13.exists():
        return absent("jaxinv run on AM13")
    straight = {"data.am13.forward.type": "straight_ray"}
    with tempfile.TemporaryDirectory() as cache:
        return [
            until_converged("straight rays, first run", command(straight, cache)),
            until_converged("straight rays, compiled code cached", command(straight, cache)),
            until_converged("eikonal, first run", command({}, cache)),
        ]
