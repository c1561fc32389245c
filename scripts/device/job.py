"""One row of the measurement: a real run, watched block by block. With no job, the machine."""

import json
import os
import platform
import resource
import statistics
import sys
import time
import warnings
from importlib import util
from pathlib import Path
from typing import Any

from device.cases import CASES, CPU, PLAIN, Job

_NEEDED = ["jax", "equinox", "orbax", "optax", "scipy", "h5netcdf", "h5py", "tqdm", "filelock"]
_NEEDED += ["lazy_loader", "psutil", "matplotlib"]
_TIMED_SECONDS, _ROUND = 1.5, 10  # the latter in iterations, so that a slow row ends in time
_TIMED_BLOCKS, _MOST_TIMED_SECONDS = 6, 6.0
_LONG = 200_000  # iterations, so that priors prepare themselves as for a real run
_REHEARSED_SIZE, _REHEARSED_CHAINS = 0.3, 16
_REHEARSED_FLAGS = "--xla_backend_optimization_level=1"
_UNTIL = {"rhat": 1.05, "ess": 100, "ess_median": 400}


def machine() -> dict[str, Any]:
    if missing := [name for name in _NEEDED if util.find_spec(name) is None]:
        sys.exit(f"error: this Python lacks {', '.join(missing)}. scripts/measure installs them.")
    import jax

    from jaxinv._core.errors import InputError
    from jaxinv._jax.kernels import why_unavailable
    from jaxinv._run.devices import prepare_jax

    try:
        prepare_jax()
    except InputError as error:
        sys.exit(f"error: {error}")
    names = (
        line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line
    )
    return {
        "card": None if jax.default_backend() == "cpu" else jax.devices()[0].device_kind,
        "cpu": next(names, platform.machine()).rpartition(": ")[2],
        "versions": f"JAX {jax.__version__}, Python {platform.python_version()}",
        "no_kernels": why_unavailable(),
    }


class Watch:
    """Stands between the driver and its blocks. The first block compiles, and is not timed."""

    def __init__(self, job: Job, folder: Path) -> None:
        self.job, self.case, self.folder = job, CASES[job.case], folder
        self.row: dict[str, Any] = {"cores": len(os.sched_getaffinity(0))}
        self.driver: Any = None
        self.began = self.last = 0.0
        self.rates: list[float] = []

    def note(self, **figures: Any) -> None:
        self.row |= figures
        (self.folder / "row.part").write_text(json.dumps(self.row), "utf-8")
        (self.folder / "row.part").replace(self.folder / "row.json")

    def after_block(self, driver: Any, todo: Any, state: Any, output: Any) -> None:
        if self.driver is None:
            self.driver = driver
            self.note(chains_used=driver.plan.chains, kernels=sorted(driver.kernels.names))
            (self.folder / "ready").touch()
            while not (self.folder / "go").exists():
                time.sleep(0.01)
            self.began = self.last = time.perf_counter()
        elif driver is self.driver and self.case.chains:
            before, self.last = self.last, time.perf_counter()
            self.rates.append(self._work(todo, output) / (self.last - before))
            limit = _TIMED_SECONDS if len(self.rates) >= _TIMED_BLOCKS else _MOST_TIMED_SECONDS
            if self.last - self.began > limit * (_REHEARSED_SIZE if self.job.rehearsal else 1):
                self.end_timing(rate=self.rate)
                self.note(noises_off=_off_the_cpu(driver, state))
                os._exit(0)  # the run is far from its end

    @property
    def rate(self) -> float:
        """Of the later blocks. The first are short, and the driver compiles a little after them."""
        return statistics.median(self.rates[len(self.rates) // 2 :])

    def end_timing(self, **figures: Any) -> None:
        import jax

        on_card = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
        host = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        self.note(**figures, megabytes=(on_card or host) / 1e6)
        (self.folder / "ready").unlink()

    def _work(self, todo: Any, output: Any) -> float:
        if self.case.unit == "solves":
            return float(output.infos.evaluations.sum())
        sampler = self.driver.sampler
        models = sampler.models_at_once(self.driver.problem)
        if self.case.unit == "particles":
            models = sampler.chains * sampler.particles
        iterations = sum(todo.rounds.count.tolist()[: int(output.rounds)])
        return iterations * models


def _off_the_cpu(driver: Any, state: Any) -> float:
    """How far, in noises, the data that the chains hold are from those that the CPU predicts."""
    import equinox as eqx
    import jax
    import numpy as np

    from jaxinv._jax.kernels import using
    from jaxinv._jax.platforms import as_if_on

    problem, state = driver.problem, jax.device_get(state)
    with using(frozenset()), as_if_on(None), jax.set_mesh(None), jax.default_device("cpu"):
        record = eqx.filter_jit(driver.sampler.record)(problem, state)
        predict = eqx.filter_vmap(type(problem).predict, in_axes=(None, 0))
        values = {name: np.asarray(each)[0] for name, each in record.values.items()}
        wanted = np.asarray(eqx.filter_jit(predict)(problem, values)["picks"])
    errors = (np.asarray(record.predicted["picks"])[0] - wanted) / problem.likelihoods["picks"].std
    return float(np.linalg.norm(errors, axis=1).max())


def _problem(job: Job) -> Any:
    import jaxinv
    from jaxinv._synthetic import problems

    size = _REHEARSED_SIZE if job.rehearsal else 1
    return {
        "crosshole": lambda: problems.crosshole(size),
        "straight": lambda: problems.crosshole(size, jaxinv.StraightRay),
        "refraction": lambda: problems.refraction(size),
        "four boreholes": lambda: problems.four_boreholes(size),
        "channels": lambda: problems.channels(size, jaxinv.SNESIM),
        "graph cut": lambda: problems.channels(size, jaxinv.GraphCut),
    }[CASES[job.case].problem]()


def _sampler_keys(job: Job) -> dict[str, Any]:
    case = CASES[job.case]
    if job.chains is None:
        keys = {} if case.sampler == "Guided" else {"until": _UNTIL, "iterations": 4000}
        is_cheap = case.problem == "straight" or not job.rehearsal
        return keys if is_cheap else keys | {"chains": 8}
    chains = max(2, job.chains // _REHEARSED_CHAINS) if job.rehearsal else job.chains
    return {"chains": chains} | {
        "Guided": {"particles": 1024, "warmup": 1, "iterations": 250},
        "Informed": {"iterations": 500, "thin": 10},
    }.get(case.sampler, {"warmup": _LONG, "iterations": _ROUND, "thin": _ROUND})


def _judged(problem: Any, result: Any, scratch: Path) -> dict[str, Any]:
    """The maps, to set beside the CPU's; and the exact ones, or else the truth."""
    import numpy as np

    import jaxinv

    ground = ~problem.grid.air
    mean, std = (moment("field")[ground] for moment in (result.mean, result.std))
    found = {
        "mean": mean.tolist(),
        "std": std.tolist(),
        "misfit": result.summary["misfit"]["picks"],
    }
    found["truth_ratio"] = float(np.sum((problem.truth["field"][ground] - mean) ** 2) / (std @ std))
    if not jaxinv.Linear().unfit(problem):
        exact = jaxinv.run(problem, scratch / "exact", sampler=jaxinv.Linear(), report=False)
        found["exact_mean"] = exact.mean("field")[ground].tolist()
    return found


def measure(job: Job, folder: Path, scratch: Path) -> None:
    os.environ["JAXINV_KERNELS"] = "off" if job.code == PLAIN else "on"
    if job.code == CPU:
        os.environ["JAX_PLATFORMS"] = "cpu"
    # A new cache, so that compilation counts. A rehearsal's rows share one, and compile in haste.
    cache = (scratch.parent if job.rehearsal else scratch) / "compiled"
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(cache)
    if job.rehearsal:
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        os.environ.setdefault("XLA_FLAGS", _REHEARSED_FLAGS)

    import jaxinv
    from jaxinv._jax.platforms import as_if_on
    from jaxinv._run import setup
    from jaxinv._run.devices import prepare_jax
    from jaxinv._run.driver import Driver
    from jaxinv._samplers.chains import ChainSampler
    from jaxinv._samplers.metropolis.extended import AnnealedChains

    case, watch, block = CASES[job.case], Watch(job, folder), Driver._block
    devices = None if job.code == CPU else 1

    def watched(driver: Driver, *arguments: Any) -> Any:
        found = block(driver, *arguments)
        watch.after_block(driver, arguments[4], *found)
        return found

    def warned(message: Any, *_: Any, **__: Any) -> None:
        print(f"warning: {message}", file=sys.stderr, flush=True)
        if "GPU kernel" in str(message):
            watch.note(left_out=str(message))

    Driver._block, ChainSampler.window, warnings.showwarning = watched, _ROUND, warned
    # Rates are those of the moves that follow warm-up, and a run ends before its rays are traced.
    AnnealedChains.exploring, setup.add_coverage = lambda *_: False, lambda *_: None
    prepare_jax(devices)
    with as_if_on("gpu" if job.rehearsal and job.code != CPU else None):
        problem, keys = _problem(job), _sampler_keys(job)
        sampler = getattr(jaxinv, case.sampler)(**keys)
        result = jaxinv.run(
            problem, scratch / "run", sampler=sampler, devices=devices, report=False
        )
    seconds = time.perf_counter() - watch.began
    if case.chains:  # so quick that it ended within the time
        watch.end_timing(rate=watch.rate)
        return
    figures = {key: result.summary[key] for key in ("converged", "draws", "ess_median")}
    watch.end_timing(seconds=seconds, **figures)
    Driver._block = block
    watch.note(**_judged(problem, result, scratch))


if __name__ == "__main__":
    if len(sys.argv) == 1:
        print(json.dumps(machine()))
    else:
        measure(Job(*json.loads(sys.argv[1])), *map(Path, sys.argv[2:]))
