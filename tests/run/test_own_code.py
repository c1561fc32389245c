"""Each command takes the user's code as it is when the command is called."""

import os
import py_compile
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._checks import own_code
from jaxinv._run import setup
from jaxinv._store import inputs

QUIET = {"progress": False, "report": False}
SETTING = SimpleNamespace(gain=1.0, table=np.ones(100))
COUNTS = np.ones((50, 40), int)


def set_gain(gain):
    SETTING.gain = gain
    SETTING.table[:] = COUNTS[20, 20] = gain


@pytest.fixture(autouse=True)
def first_gain():
    set_gain(1.0)


@jax.jit
def jitted(m):
    return SETTING.gain * m


def scan_body(total, _):
    return total * SETTING.gain, None


class Gain(ji.Forward):
    size: int = 1

    @property
    def linear(self):
        return True

    def __call__(self, values):
        return SETTING.gain * values["m"][None]


class Wide(ji.WhiteNoisePrior):
    shape: tuple[int, ...] = ()

    def transform(self, noise, given=None):
        return SETTING.gain * noise


def without_a_gradient(m):
    return jax.lax.while_loop(lambda x: x > 99, lambda x: x / 2, (m * SETTING.table).mean())


FORWARDS = {
    "no gradient": lambda: ji.Function(without_a_gradient, 1),
    "JAX on the host": lambda: ji.Function(lambda m: float(jnp.multiply(m, SETTING.table)[0]), 1),
    "attribute": lambda: ji.Function(lambda m: SETTING.gain * m, 1),
    "mutated array": lambda: ji.Function(lambda m: (m * SETTING.table).mean(), 1),
    "jitted": lambda: ji.Function(jitted, 1),
    "loop": lambda: ji.Function(lambda m: jax.lax.scan(scan_body, m, length=1)[0], 1),
    "host": lambda: ji.Function(lambda m: [SETTING.gain * float(m)], 1),
    "jitted on the host": lambda: ji.Function(jitted, 1, traced=False),
    "subclass": Gain,
}


def problem_with(forward):
    data = ji.Data(forward, [2.0], ji.Noise(std=0.5))
    return ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1)}, {"d": data})


@pytest.mark.parametrize("kind", FORWARDS)
def test_predict_follows_what_the_code_reads(kind):
    problem = problem_with(FORWARDS[kind]())
    for gain in (1.0, 3.0):
        set_gain(gain)
        assert ji.predict(problem, {"m": 2})["d"] == pytest.approx([2 * gain])


def test_a_second_run_samples_the_changed_code(tmp_path):
    problem, sampler = problem_with(FORWARDS["attribute"]()), ji.Independent(iterations=2000)
    for gain in (1.0, 4.0):
        set_gain(gain)
        result = ji.run(problem, tmp_path / str(gain), sampler=sampler, **QUIET)
        variance = 1 / (1 + gain**2 / 0.25)
        error = np.sqrt(variance / result.summary["ess_min"])
        assert result.draws("m").mean() == pytest.approx(variance * gain * 8, abs=4 * error)


def ruled(m):
    """Only its derivative reads the setting."""
    same = jax.custom_jvp(lambda m: m)
    same.defjvps(lambda slope, _, m: SETTING.gain * slope)
    return same(m)


@jax.jit
def deep(m):
    return jax.lax.cond(m > 0, lambda: (m * COUNTS.T).sum(), lambda: m)


@pytest.mark.parametrize("function", [jitted, ruled, deep, lambda m: (m * SETTING.table).sum()])
def test_compiled_code_is_dropped_only_if_a_function_changed(function, monkeypatch):
    problem, dropped = problem_with(ji.Function(function, 1)), []
    monkeypatch.setattr(own_code, "forget_traces", lambda: dropped.append(SETTING.gain))
    for gain in (1.0, 1.0, 3.0, 3.0):
        set_gain(gain)
        own_code.as_it_is_now(problem)
    assert dropped == [1.0, 3.0]


def test_draw_follows_a_prior_of_ones_own():
    problem = ji.Problem(None, {"m": Wide()})
    before = ji.draw(problem, 5)["m"]
    set_gain(3.0)
    np.testing.assert_allclose(ji.draw(problem, 5)["m"], 3 * before, rtol=1e-6)


def test_the_modelling_error_follows_the_code():
    problem, cheap = problem_with(Gain()), ji.Function(lambda m: m, 1)
    assert ji.modelling_error(problem, Gain(), cheap, draws=4)[1] == 0
    set_gain(3.0)
    assert ji.modelling_error(problem, Gain(), cheap, draws=4)[1] > 0


def test_what_was_learnt_of_a_function_is_learnt_again():
    def either(m):
        return jnp.sin(m) if SETTING.gain == 1 else np.sin(float(m))

    problem = problem_with(ji.Function(either, 1))
    assert problem.data["d"].forward.differentiable
    set_gain(2.0)
    assert ji.predict(problem, {"m": 1})["d"] == pytest.approx([np.sin(1)])
    assert not problem.data["d"].forward.differentiable


def test_a_module_edited_within_a_second_is_read_again(tmp_path):
    (tmp_path / "d.csv").write_text("value,std\n1,1\n")
    (tmp_path / "problem.toml").write_text(
        '[prior.m]\ntype = "gaussian"\nmean = 0\nstd = 1\n[data.d]\nfile = "d.csv"\n'
        'forward = { type = "python", function = "edited:times" }\n'
    )
    module = tmp_path / "edited.py"
    for gain in (2, 3):
        module.write_text(f"def times(m):\n    return {gain} * m\n")
        os.utime(module, (1e9, 1e9))
        assert ji.predict(tmp_path, {"m": 1})["d"] == pytest.approx([gain])
        py_compile.compile(module, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)


def test_a_built_in_object_keeps_the_numbers_that_it_was_built_from(tmp_path):
    observed, matrix, std = np.array([2.0]), np.ones((1, 1)), [0.5]
    data = {"d": ji.Data(ji.Matrix(matrix, field="m"), observed, ji.Noise(std=std))}
    problem = ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1)}, data)
    observed[0], matrix[0], std[0] = -9, 5, 3
    data.clear()
    stored = inputs.restore(setup.create_folder(tmp_path, problem, ji.Linear(), None, []))[0]
    for dataset in (problem.data["d"], stored.data["d"]):
        assert dataset.value == dataset.likelihood.target == [2]
        assert dataset.likelihood.std == [0.5] and dataset.forward.operator.stored == [[1]]
