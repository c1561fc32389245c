"""What a user with an accelerator relies on, as far as a CPU can show it."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv
from jaxinv._commands import doctor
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


def test_the_doctor_passes_a_sound_device_and_not_one_that_is_a_little_off(monkeypatch):
    monkeypatch.setattr(doctor, "_MODELS", 2)
    monkeypatch.setattr(doctor, "_accelerator", lambda: jax.devices()[0])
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
