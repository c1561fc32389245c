"""Helpers that the tests share."""

import atexit
import shutil
import tempfile
import time
from pathlib import Path

from jaxinv._run import setup
from jaxinv._run.devices import Layout
from jaxinv._run.driver import Driver, Options
from jaxinv._samplers.auto import resolve

FILES = Path(__file__).with_name("files")
"""Small made-up inputs, in the shape of files that users have."""


def sample(problem, sampler):
    """Run the real driver on one device, without results or report. Returns the RunFolder."""
    path = Path(tempfile.mkdtemp(prefix="jaxinv-test-"))
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    sampler, reason = resolve(problem, sampler)
    folder = setup.create_folder(path, problem, sampler, reason, [])
    layout = Layout(sampler.plan(problem).lanes, 1)
    Driver(folder, problem, sampler, layout, Options(False, started=time.monotonic())).run()
    return folder
