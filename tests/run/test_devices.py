"""What a user with an accelerator relies on, as far as a CPU can show it."""

import itertools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv
from jaxinv._cli.main import main
from jaxinv._commands import doctor
from jaxinv._jax import kernels
from jaxinv._jax.platforms import as_if_on
from jaxinv._run import block

LEVEL = jaxinv.Problem(None, {"level": jaxinv.Gaussian(mean=0, std=1)})
CHAINS = {"sampler": jaxinv.Metropolis(warmup=20, iterations=400, thin=10), "report": False}


def failing_at(call, run_block=block.run_block):
    calls = itertools.count(1)

    def limited(*arguments):
        if next(calls) == call:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return run_block(*arguments)

    return limited


def test_a_run_names_its_devices_and_is_saved_if_their_memory_runs_out(
    tmp_path, monkeypatch, capsys
):
    whole = jaxinv.run(LEVEL, tmp_path / "whole", **CHAINS).draws("level")
    assert "on 1 CPU core" in capsys.readouterr().err
    monkeypatch.setattr(block, "run_block", failing_at(1))
    with pytest.raises(jaxinv.InputError, match=r"memory ran out .* fewer chains"):
        jaxinv.run(LEVEL, tmp_path / "cut", **CHAINS)
    monkeypatch.setattr(block, "run_block", failing_at(3))
    with pytest.raises(jaxinv.InputError, match=r"memory ran out .*jaxinv resume"):
        jaxinv.run(LEVEL, tmp_path / "cut", **CHAINS)
    assert jaxinv.Result(tmp_path / "cut").summary["status"] == "interrupted"
    np.testing.assert_array_equal(
        jaxinv.resume(tmp_path / "cut", report=False).draws("level"), whole
    )


def test_a_users_products_and_their_gradients_keep_full_precision():
    forward = jaxinv.Function(lambda m: jnp.ones((2, 3)) @ m, 2)
    text = (
        jax.jit(jax.value_and_grad(lambda m: forward({"m": m}).sum())).lower(np.ones(3)).as_text()
    )
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert len(products) == 2 and all("HIGHEST" in line for line in products)


@pytest.mark.optimised
def test_the_doctor_passes_a_sound_device_and_not_one_that_is_a_little_off(monkeypatch):
    monkeypatch.setattr(doctor, "_MODELS", 2)
    with as_if_on("tpu"):
        found = jaxinv.doctor()
        assert found["passed"] and len(found["errors"]) == 3 and found["speed_up"] > 0
        assert "answers are right" in doctor.describe(found)

        def solved_on(device, factors=iter([1.001, 1]), solved=doctor._solved_on):  # noqa: B008
            (times, gradients), seconds = solved(device)
            return [next(factors) * times, gradients], seconds

        monkeypatch.setattr(doctor, "_solved_on", solved_on)
        monkeypatch.setattr(doctor, "_posterior_error", lambda: found["errors"]["posterior"])
        said = doctor.describe(jaxinv.doctor())
    assert said.count("WRONG") == 1 and "Do not trust" in said


def test_the_doctor_needs_no_cpu_and_does_not_pass_without_its_kernels(monkeypatch, capsys):
    def devices(backend=None, right=jax.devices):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu. Available backends are ['cuda']")
        return right()

    monkeypatch.setattr(jax, "devices", devices)
    monkeypatch.setattr(kernels, "has_back_end", lambda: False)
    monkeypatch.setattr(doctor, "_posterior_error", lambda: 0.05)
    with as_if_on("gpu"):
        assert main(["doctor"]) == 1
    said = capsys.readouterr().out
    assert said.count("LEFT OUT") == 4 and "Not passed" in said and "pip install" in said


def test_a_card_that_is_asked_for_and_is_not_there_is_named():
    absent = os.environ | {"JAX_PLATFORMS": "cuda", "CUDA_VISIBLE_DEVICES": ""}
    command = [sys.executable, "-m", "jaxinv", "doctor"]
    done = subprocess.run(command, env=absent, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "error: JAX_PLATFORMS=cuda, but" in done.stderr
