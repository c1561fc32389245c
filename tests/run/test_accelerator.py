"""How runs and sweeps fit themselves to an accelerator, which the CPU pretends to be."""

import contextlib
import logging
import os
import signal

import jax
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._jax.platforms import as_if_on
from jaxinv._run import accelerator, block

GRID = ji.Grid(x=ji.Axis(0, 1, 64), z=ji.Axis(0, 1, 64))
FIELD = ji.Problem(GRID, {"m": ji.Gaussian(GRID, mean=0, std=1, per_cell=True)})
FILE = """
grid.x = { start = 0, step = 1, count = 2 }
prior.m = { type = "gaussian", mean = 0, std = 1, per_cell = true }
data.d = { file = "d.csv", forward = { type = "point", field = "m" }, noise = { std = 0.5 } }
sampler = { type = "tempering", chains = 2, warmup = 50, iterations = 200, temperatures = [1, 3] }
"""


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "d.csv").write_text("x,value\n0,1\n1,-1\n")
    (tmp_path / "problem.toml").write_text(FILE)
    return tmp_path / "problem.toml"


@contextlib.contextmanager
def compiled_blocks(caplog):
    found = []
    jax.clear_caches()
    with caplog.at_level(logging.DEBUG, "jax._src.interpreters.pxla"):
        yield found
    found += [line for line in caplog.messages if line.startswith("Compiling jit(run_block")]


def test_chains_fill_the_device_unless_they_are_given_or_would_not_fit(monkeypatch):
    assert accelerator.suited(FIELD, ji.Metropolis(), None).chains == 8
    with as_if_on("gpu"):
        wide = accelerator.suited(FIELD, ji.Metropolis(seed=3), None)
        plan = wide.plan(FIELD)
        assert (plan.chains, plan.iterations, plan.iterations // plan.thin) == (128, 100_000, 50)
        assert wide.seed == 3 and accelerator.suited(FIELD, ji.Tempering(), None).chains == 16
        assert accelerator.suited(FIELD, ji.Metropolis(chains=4), None).chains == 4
        assert accelerator.suited(FIELD, ji.Metropolis(), 1024).chains == 65_536  # the most
        assert accelerator.suited(FIELD, ji.Informed(until={"ess": 100}), None).chains == 32
        assert accelerator.why_the_cpu_may_win(FIELD, wide) is None
        assert "JAX_PLATFORMS=cpu" in accelerator.why_the_cpu_may_win(FIELD, ji.Metropolis())
        limit = accelerator.bytes_on(FIELD, wide) / 2
        monkeypatch.setattr(accelerator, "device_limit", lambda: limit)
        assert accelerator.suited(FIELD, ji.Metropolis(), None).chains == 32


def test_a_run_too_large_for_the_device_is_refused_and_check_says_so(problem, monkeypatch):
    with as_if_on("gpu"):
        needed = ji.check(problem)["device_memory"]
        monkeypatch.setattr(accelerator, "device_limit", lambda: needed - 1)
        with pytest.warns(ji.InputWarning, match="on each device"):
            ji.check(problem)
        with pytest.raises(ji.InputError, match=r"on each device.* fewer chains"):
            ji.run(problem, problem.with_name("run"))
    assert not problem.with_name("run").joinpath("run.json").exists()


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_seeds_ladders_and_noise_levels_share_a_program(platform, problem, caplog, monkeypatch):
    monkeypatch.setattr("jaxinv._commands.run.write_report", lambda *_: None)
    settings = {"sampler.seed": [1, 2], "sampler.temperatures": [[1, 2], [1, 5]]}
    settings["data.d.noise.std"] = [0.3, 0.6]
    with as_if_on(platform):
        with compiled_blocks(caplog) as compiled:
            rows = ji.sweep(problem, problem.with_name("sweep"), settings, progress=False)["runs"]
        assert len(compiled) == 1
        alone = ji.run(problem, problem.with_name("alone"), overrides=rows[-1]["settings"])
    np.testing.assert_array_equal(ji.Result(rows[-1]["run"]).draws("m"), alone.draws("m"))
    assert len({ji.Result(row["run"]).draws("m").tobytes() for row in rows}) == 8


def test_a_sweep_is_saved_on_a_signal_and_goes_on(problem, monkeypatch):
    monkeypatch.setattr("jaxinv._commands.run.write_report", lambda *_: None)
    given, run_block = (
        (problem, problem.with_name("sweep"), {"sampler.seed": [1, 2]}),
        block.run_block,
    )

    def interrupted(*arguments):
        monkeypatch.setattr(block, "run_block", run_block)
        os.kill(os.getpid(), signal.SIGTERM)
        return run_block(*arguments)

    monkeypatch.setattr(block, "run_block", interrupted)
    with pytest.raises(KeyboardInterrupt, match="same command"):
        ji.sweep(*given)
    assert ji.summary(given[1] / "runs" / "001")["status"] == "interrupted"
    assert [row["summary"]["status"] for row in ji.sweep(*given)["runs"]] == ["finished"] * 2
