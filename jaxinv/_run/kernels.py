"""Which GPU kernels a run uses: those that pass their trials, for as long as they compile."""

import os
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import equinox as eqx
import jax

from jaxinv._core.errors import InputError, choice, warn
from jaxinv._jax import kernels
from jaxinv._jax.platforms import platform
from jaxinv._problem import Problem
from jaxinv._run.devices import Layout, is_out_of_memory
from jaxinv._run.kernel_trials import trials_of
from jaxinv._samplers.base import Sampler

T = TypeVar("T")


class CheckedKernels:
    """Tries them when it is made, and warns of each that is left out. `problem` is prepared."""

    def __init__(self, problem: Problem, sampler: Sampler, layout: Layout) -> None:
        wanted = platform() == "gpu" and not turned_off()
        faults = faults_in(trials_of(problem, sampler, layout.mesh.size) if wanted else [])
        failed = layout.agree(*(bool(fault) for fault in faults.values())) if faults else []
        self.names = frozenset(name for name, out in zip(faults, failed, strict=True) if not out)
        for fault in dict.fromkeys(filter(None, faults.values())):
            _warn_of([name for name in faults if faults[name] == fault], fault)

    def call(self, function: Callable[[], T]) -> T:
        """With the kernels; or, should it fail with them and not without, from now on without."""
        try:
            with kernels.using(self.names):
                return function()
        except Exception as error:  # whatever a card, a driver or a compiler may raise
            if not self.names or isinstance(error, InputError) or is_out_of_memory(error):
                raise
            fault = _failure(error)
        found = function()
        _warn_of(sorted(self.names), fault)
        self.names = frozenset()
        return found


def turned_off() -> bool:
    return (
        choice("JAXINV_KERNELS", os.environ.get("JAXINV_KERNELS") or "on", ("on", "off")) == "off"
    )


def faults_in(trials: Iterable[kernels.Trial]) -> dict[str, str | None]:
    """For each kernel that is tried, a clause that says what is wrong with it, or None."""
    found: dict[str, str | None] = {}
    for trial in trials:
        found[trial.kernel] = found.get(trial.kernel) or kernels.why_unavailable() or _tried(trial)
    return found


def _tried(trial: kernels.Trial) -> str | None:
    job, arguments = eqx.filter_jit(trial.job), trial.arguments()
    wanted = jax.device_get(job(*arguments))
    try:
        with kernels.using(frozenset({trial.kernel})):
            found = jax.device_get(job(*arguments))
    except Exception as error:
        return _failure(error)
    return trial.fault(found, wanted, arguments)


def _failure(error: Any) -> str:
    return f"it failed with {type(error).__name__}: {str(error).partition(chr(10))[0]:.200}"


def _warn_of(names: list[str], fault: str) -> None:
    warn(
        f"the GPU kernel for {' and for '.join(names)} is left out. Results are right, but may "
        f"come far more slowly. The cause: {fault}"
    )
