"""`jaxinv doctor`: whether JAX's default device gives the right answers, and how fast."""

import os
import platform
import shutil
import tempfile
import time
from importlib import metadata
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxinv._commands.run import run
from jaxinv._core.version import __version__
from jaxinv._forward.base import Forward
from jaxinv._forward.straight_ray import StraightRay
from jaxinv._jax import kernels, platforms
from jaxinv._priors.multiple_point.snesim import SNESIM
from jaxinv._problem import prepared
from jaxinv._run.devices import named, prepare_jax
from jaxinv._run.kernel_trials import trials_of
from jaxinv._run.kernels import faults_in, turned_off
from jaxinv._samplers.guided.sampler import Guided
from jaxinv._samplers.informed.sampler import Informed
from jaxinv._samplers.linear.exact import Linear
from jaxinv._synthetic import problems

_MODELS = 128  # that are solved at once, as so many chains would be
_SETTINGS = (
    "JAX_PLATFORMS",
    "CUDA_VISIBLE_DEVICES",
    "XLA_FLAGS",
    "XLA_PYTHON_CLIENT_MEM_FRACTION",
    "JAXINV_KERNELS",
)
_LIMITS = {"times": 1e-4, "gradients": 1e-2, "posterior": 0.15}
_MEANINGS = {
    "times": "RMS, relative to the CPU's",
    "gradients": "RMS, relative to the CPU's",
    "posterior": "standard deviations (RMS) from the exact mean",
}


def doctor() -> dict[str, Any]:
    """Check the device that runs would use against the CPU, and against an exact posterior.

    With no accelerator, only the posterior is checked.

    Returns:
        A dict of the `versions`, `settings` and `devices`, each check's `errors`, the fault of each
        of the GPU `kernels` or None, whether all of those `passed`, and the `speed_up` of the
        eikonal solver over the CPU.

    Example:
        >>> jaxinv.doctor()["passed"]  # doctest: +SKIP
        True
    """
    settings = {name: os.environ[name] for name in _SETTINGS if os.environ.get(name)}
    prepare_jax()
    errors, speed_up = {}, None
    faults = _kernel_faults() if platforms.platform() == "gpu" else {}
    if platforms.on_accelerator() and (cpu := _cpu()):
        with kernels.using(frozenset(name for name, fault in faults.items() if not fault)):
            ours = _solved_on(jax.devices()[0])
        with platforms.as_if_on(None):
            theirs = _solved_on(cpu)
        for name, found, wanted in zip(("times", "gradients"), ours[0], theirs[0], strict=True):
            errors[name] = float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))
        speed_up = theirs[1] / ours[1]
    errors["posterior"] = _posterior_error()
    versions = {"jaxinv": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {
        "versions": versions,
        "system": platform.platform(),
        "settings": settings,
        "devices": named(jax.devices()),
        "errors": errors,
        "kernels": faults,
        "passed": _are_right(errors) and not any(faults.values()),
        "speed_up": speed_up,
    }


def describe(found: dict[str, Any]) -> str:
    rows = {"versions": ", ".join(f"{name} {number}" for name, number in found["versions"].items())}
    rows |= {"system": found["system"], **found["settings"], "devices": found["devices"]}
    for name, error in found["errors"].items():
        verdict = "ok" if error < _LIMITS[name] else "WRONG"
        rows[name] = f"{verdict}: off by {error:.2g} {_MEANINGS[name]}; limit {_LIMITS[name]:g}"
    for name, fault in found["kernels"].items():
        rows[f"kernel for {name}"] = f"LEFT OUT: {fault}" if fault else "ok"
    if found["speed_up"]:
        rows["speed"] = f"{found['speed_up']:.3g} × one CPU device, for {_MODELS} eikonal gradients"
    width = max(map(len, rows))
    return "\n".join(
        [*(f"{key:{width}}  {text}" for key, text in rows.items()), "", _advice(found)]
    )


def _are_right(errors: dict[str, float]) -> bool:
    return all(error < _LIMITS[name] for name, error in errors.items())


def _advice(found: dict[str, Any]) -> str:
    if not _are_right(found["errors"]):
        return "Do not trust runs on this device. Please put these lines in a bug report."
    if not found["passed"]:
        cure = _why_no_kernels() or "please put these lines in a bug report."
        return f"Not passed: the answers are right, but slow with kernels left out; {cure}"
    if found["speed_up"] and found["speed_up"] < 1:
        return "The answers are right, but with bent rays the CPU is faster: JAX_PLATFORMS=cpu."
    if platforms.on_accelerator():
        return "The answers are right."
    if shutil.which("nvidia-smi") and "JAX_PLATFORMS" not in found["settings"]:
        command = 'pip install ".[cuda]"'
        return f"NVIDIA's driver is here, but JAX sees no card. In jaxinv's clone, run: {command}"
    return "JAX sees no GPU or TPU. The answers on the CPU are right."


def _cpu() -> Any:
    """None if a program has started JAX without it, before `prepare_jax` could add it."""
    try:
        return jax.devices("cpu")[0]
    except RuntimeError:
        return None


def _why_no_kernels() -> str | None:
    return "JAXINV_KERNELS is off. Unset it." if turned_off() else kernels.why_unavailable()


def _kernel_faults() -> dict[str, str | None]:
    """On lines longer than a kernel takes at once, with air and anisotropy; and on facies."""
    if cause := _why_no_kernels():
        return dict.fromkeys(sorted(kernels.ALL), cause)
    runs = [
        (problems.refraction(1, anisotropic=True), Informed(chains=_MODELS)),
        (problems.channels(1, SNESIM), Guided()),
    ]
    ready = (
        (prepared(problem, sampler.simulations(problem)), sampler) for problem, sampler in runs
    )
    return faults_in(trial for pair in ready for trial in trials_of(*pair, 1))


def _solved_on(device: Any) -> tuple[list[np.ndarray], float]:
    """The times and gradients of some smooth models, and the seconds that they took."""
    with jax.default_device(device):
        problem = problems.crosshole(0.6)
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (_MODELS, 1, 1, 2))
        assert problem.grid is not None
        slowness = 7 + np.sin(problem.grid.centres + phases).sum(axis=-1)
        given = problem.data["picks"].forward, jax.numpy.asarray(slowness)
        jax.block_until_ready(_times_and_gradients(*given))  # compiles
        started = time.perf_counter()
        found = jax.device_get(_times_and_gradients(*given))
    return list(found), time.perf_counter() - started


@eqx.filter_jit
def _times_and_gradients(solver: Forward, models: Float[Array, "model z x"]) -> tuple[Array, Array]:
    def one(slowness: Array) -> tuple[Array, Array]:
        times, pull_back = jax.vjp(lambda s: solver({"field": s}), slowness)
        return times, pull_back(jax.numpy.ones_like(times))[0]

    return jax.vmap(one)(models)


def _posterior_error() -> float:
    problem = problems.crosshole(0.25, StraightRay)
    with tempfile.TemporaryDirectory() as scratch:
        exact, sampled = (
            run(problem, f"{scratch}/{name}", sampler=sampler, report=False, progress=False)
            for name, sampler in (("a", Linear(draws=8)), ("b", Informed(iterations=200)))
        )
        misses = (sampled.mean("field") - exact.mean("field")) / exact.std("field")
    return float(np.sqrt(np.mean(misses**2)))
