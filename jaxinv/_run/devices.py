"""Which devices and processes share the chains, and how arrays are laid out on them."""

import contextlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxinv._core.errors import InputError, integer
from jaxinv._samplers.lanes import AXIS

_MOST_DEVICES = 4096
_WORTH_CACHING = 0.1  # seconds of compiling
_XLA_FLAGS: dict[str, Any] = {
    # XLA aborts if one CPU device waits 40 s for another, which a slow forward model can cause.
    "xla_cpu_collective_call_warn_stuck_timeout_seconds": 86_400,
    "xla_cpu_collective_call_terminate_timeout_seconds": 604_800,
    # On a GPU, the search for the best matrix products takes longer than most runs.
    "xla_gpu_autotune_level": 0,
    "xla_gpu_enable_triton_gemm": "false",
}
if jax.__version_info__[:2] == (0, 11):  # its CPU devices' FFTs wait for each other's threads
    _XLA_FLAGS["xla_cpu_multi_thread_eigen"] = "false"


def prepare_jax(devices: int | None = None, distributed: bool = False) -> None:
    """Make each core a device, and keep compiled code on disk. The user's own settings stand.

    The first has no effect once JAX has computed anything.
    """
    if devices is not None:
        integer("devices", devices, most=_MOST_DEVICES)
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] < 0 and "host_platform_device_count" not in flags:
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", devices or _cores())
    ours = [f"--{flag}={value}" for flag, value in _XLA_FLAGS.items() if flag not in flags]
    os.environ["XLA_FLAGS"] = " ".join([flags, *ours]).strip()
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):  # there may be no home to write in
            cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxinv"
            cache.mkdir(parents=True, exist_ok=True, mode=0o700)
            jax.config.update("jax_compilation_cache_dir", str(cache))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_CACHING)
    asked = jax.config.values["jax_platforms"]
    without_cpu = bool(asked) and "cpu" not in asked.split(",")
    if without_cpu:  # which calls to the host need, and `doctor`. The first stays the default
        jax.config.update("jax_platforms", f"{asked},cpu")
    if distributed and not jax.distributed.is_initialized():
        _join_cluster()
    if jax.distributed.is_initialized() and jax.default_backend() == "cpu":
        # On CPUs only the first process finds its code in the cache, so the run starts no sooner.
        # With jaxlib 0.12 that process and those that compile then wait for each other for ever.
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()
    if without_cpu:
        _require_accelerator(asked)


def _require_accelerator(asked: str) -> None:
    """JAX would pass over a card that is not there in silence, now that it has the CPU too."""
    try:
        if jax.default_backend() != "cpu":
            return
        cause = "it sees none"
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
    jax.config.update("jax_platforms", asked)
    raise InputError(
        f"JAX_PLATFORMS={asked}, but JAX has no such device ({cause}). For an NVIDIA card, see "
        'that nvidia-smi lists it, and run pip install ".[cuda]" in the clone of jaxinv. To use '
        "the CPU, unset JAX_PLATFORMS."
    )


def named(devices: Sequence[Any] | np.ndarray) -> str:
    """Such as "2 CPU cores" or "4 × NVIDIA RTX A6000"."""
    count = len(devices)
    if devices[0].platform == "cpu":
        return f"{count} CPU core{'s' * (count > 1)}"
    return f"{count} × {devices[0].device_kind}"


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _join_cluster() -> None:
    address = os.environ.get("JAXINV_COORDINATOR")
    try:
        if address is None:
            jax.distributed.initialize()
            return
        jax.distributed.initialize(
            address,
            int(os.environ["JAXINV_PROCESSES"]),
            int(os.environ["JAXINV_PROCESS"]),
            cluster_detection_method="deactivate",
            coordinator_bind_address=address,
        )
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"the processes could not find each other ({error}). Start them with srun or mpirun, "
            "or set JAXINV_COORDINATOR=host:port, JAXINV_PROCESSES and JAXINV_PROCESS for each."
        ) from None


class Layout:
    """Lanes split evenly over devices; all else copied to each."""

    def __init__(self, lanes: int, per_process: int | None) -> None:
        self.lanes = lanes
        self.leads = jax.process_index() == 0
        self.alone = jax.process_count() == 1
        processes, present = jax.process_count(), jax.local_device_count()
        if per_process is not None and per_process > present:
            raise InputError(f"{per_process} devices were asked for, but JAX sees {present}.")
        if lanes % processes:
            raise InputError(
                f"{lanes} chains cannot be split over {processes} processes. Make chains a "
                f"multiple of {processes}."
            )
        most = per_process or present
        each = max(n for n in range(1, most + 1) if lanes % (n * processes) == 0)
        chosen = [d for p in range(processes) for d in jax.local_devices(process_index=p)[:each]]
        self.mesh = Mesh(np.array(chosen), (AXIS,), axis_types=(AxisType.Auto,))

    def in_use(self) -> contextlib.AbstractContextManager:
        """The context in which `over_lanes` splits its work."""
        return jax.set_mesh(self.mesh) if self.mesh.size > 1 else contextlib.nullcontext()

    def of_state(self, leaf: Any) -> NamedSharding:
        split = np.shape(leaf)[:1] == (self.lanes,)
        return NamedSharding(self.mesh, PartitionSpec(AXIS) if split else PartitionSpec())

    def everywhere(self, leaf: Any = None) -> NamedSharding:
        return NamedSharding(self.mesh, PartitionSpec())

    def put(self, tree: PyTree, sharding: Callable[[Any], NamedSharding]) -> PyTree:
        """Arrays that every process holds whole, moved to the devices."""

        def move(leaf: Any) -> Any:
            if not eqx.is_array(leaf):
                return leaf
            host = np.asarray(leaf, jax.dtypes.canonicalize_dtype(leaf.dtype))
            return jax.make_array_from_callback(host.shape, sharding(host), host.__getitem__)

        return jax.tree.map(move, tree)

    def fetch(self, tree: PyTree) -> PyTree:
        """Whole arrays on the host. Every process must call it."""
        if self.alone:
            return jax.device_get(tree)
        return multihost_utils.process_allgather(tree, tiled=True)

    def wait(self) -> None:
        """Until every process is here."""
        self.agree(0)

    def agree(self, *numbers: int) -> list[int]:
        """The largest of each number over the processes. Every process must call it."""
        if self.alone:
            return list(numbers)
        return multihost_utils.process_allgather(np.array(numbers, np.int32)).max(axis=0).tolist()
