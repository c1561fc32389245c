import atexit
import gc
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# Workers and subprocesses inherit these. Tests of several devices ask for them in a subprocess.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")
# Most of the tests' time is compilation, which XLA's older code generator does in half the time,
# and in less again if it optimises less. XLA aborts on a flag that it has dropped, so another
# process tries these first.
if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = (
        "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 "
        "--xla_cpu_parallel_codegen_split_count=1"
    )
    trial = [sys.executable, "-c", "import jax; jax.numpy.ones(1)"]
    if subprocess.run(trial, capture_output=True, check=False).returncode:
        os.environ["XLA_FLAGS"] = ""
# Each worker has about one core, where handing work between threads only costs time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PJRT_NPROC", "1")
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxinv-cache-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)

SHARED = Path(__file__).resolve().parents[2] / "shared"

# JAX keeps most of what it traces, so frequent collections only go over the same objects again.
gc.set_threshold(100_000, 10, 100)


def pytest_collection_finish():
    gc.freeze()  # what has been imported stays to the end


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Unoptimised code compiles in half the time, and runs several times slower.

    The two round differently, so no test is handed a program that was compiled the other way.
    """
    import jax  # only now, as it reads the environment above

    unoptimised = item.get_closest_marker("optimised") is None
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(unoptimised)
    if jax.config.read("jax_disable_most_optimizations") != unoptimised:
        jax.config.update("jax_disable_most_optimizations", unoptimised)
        jax.clear_caches()


@pytest.fixture
def tmp_path(tmp_path_factory):
    """Not named after the test, or a message that quotes a path would hold the test's words."""
    return tmp_path_factory.mktemp("tmp")


@pytest.fixture(scope="session")
def shared():
    """Finds a public data or reference file beside the checkout, or skips the test."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is absent; it is not part of this repository")
        return SHARED / name

    return find
