"""Warm-up: the metric that it learns, and chains that are stuck or late."""

import logging
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._samplers.informed import metric, modes, settling, warmup, window
from tests.calibration import draws_in_memory
from tests.samplers.informed.test_facies import facies
from tests.test_accelerators import host_calls_of_block

QUIET = {"progress": False, "report": False}


def test_a_gaussians_precision_is_learned_over_six_orders_of_magnitude():
    random, precision = np.random.default_rng(0), np.geomspace(1e7, 30, 6)
    directions = np.linalg.qr(random.normal(size=(200, 6)))[0].T
    found = metric.of_prior((16, 200), "f")
    for _ in range(3):
        along = random.normal(size=(400, 6)) / np.sqrt(precision)
        rows = [(each @ directions).astype("f") for each in (-(precision - 1) * along, along)]
        found = metric.refitted(found, *rows, 1.0, 0.5, widen=True)
    np.testing.assert_allclose(1 + found.curvature[:6], precision, rtol=0.2)
    np.testing.assert_allclose(np.abs(np.sum(found.basis[:6] * directions, axis=1)), 1, atol=0.01)
    assert not found.curvature[6:].any()


def test_a_direction_with_two_modes_gets_a_lighter_mass():
    random = np.random.default_rng(0)
    within = 0.01 * random.normal(size=(400, 2))
    positions = within + [1, 0] * random.choice([-0.1, 0.1], (400, 1))
    found = metric.refitted(
        metric.of_prior((2, 2), "d"), -1e4 * within, positions, 1, 0.5, widen=True
    )
    np.testing.assert_allclose(found.curvature, [1e4, 1e3], rtol=0.25)
    assert abs(found.basis[1, 0]) > 0.99


def two_wells(depth):
    """At m = ±1. The left one fits worse by `depth`, and a start falls into either."""

    def forward(m):
        return jnp.append(20 * (m[0] ** 2 - 1), (2 * depth) ** 0.5 * jax.nn.sigmoid(-20 * m[0]))

    data = ji.Data(ji.Function(forward, 2), [0, 0], ji.Noise(std=1))
    return ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1, count=20)}, {"d": data})


def test_chains_in_a_mode_of_no_mass_are_restarted_and_smc_is_not_called(tmp_path, monkeypatch):
    monkeypatch.setattr(modes, "_BUDGET", 0)
    result = ji.run(two_wells(40), tmp_path, sampler=ji.Auto(chains=16), **QUIET)
    summary = result.summary
    assert summary["sampler"] == "informed" and summary["details"]["restarted_chains"] > 0
    assert result.converged and (result.draws("m")[..., 0] > 0).all()


def test_a_broad_mode_that_fits_worse_but_weighs_as_much_keeps_its_chains():
    levels = np.add.outer([-5.0, -6, -80, -90], [-2, 2])
    shown = window.empty(4, (1, 1), "f")._replace(log_likelihoods=levels)
    stuck = settling.are_stuck(shown, np.array([-100.0, -103, -104, -170]), 0.0)
    assert stuck.tolist() == [False, False, False, True]


def test_warm_up_goes_on_while_the_fit_still_rises(monkeypatch):
    monkeypatch.setattr(modes, "_BUDGET", 0)
    prior, forward = (
        ji.Gaussian(mean=0, std=1, count=2),
        ji.Function(lambda m: jnp.arcsinh(30 * m), 2),
    )
    problem = ji.Problem(None, {"m": prior}, {"d": ji.Data(forward, [0, 0], ji.Noise(std=0.1))})
    far = ji.Informed(chains=2, warmup=20, iterations=50, anneal=1.01)  # hardly any annealing
    found = draws_in_memory(problem, far)
    assert found.state.findings.extensions > 0 and found.log_likelihood.min() > -15
    monkeypatch.setattr(warmup, "MOST_EXTENSIONS", 0)
    assert draws_in_memory(problem, far).log_likelihood.min() < -15


def test_a_slow_run_says_why_before_warm_up_is_over():
    sampler, problem = ji.Informed(), facies()
    state = sampler.init(jax.random.key(0), problem)
    assert sampler.phase(state) == "Warm-up: bringing in the data"
    tuning = state.chains.tuning._replace(beta=np.array(1.0))
    chains = state.chains._replace(iteration=np.array(85), tuning=tuning)
    with warnings.catch_warnings(action="error"):
        assert sampler.phase(state._replace(chains=chains)) == "Warm-up: learning the posterior"
    slow = state._replace(chains=chains._replace(step_sizes=np.full(8, 0.01)))
    with pytest.warns(match="facies are sharp.*transition = 0.1"):
        sampler.phase(slow)
    assert "facies are sharp" in sampler.describe(problem, slow).warnings[0]


def test_a_run_compiles_its_steps_once(tmp_path, caplog):
    jax.clear_caches()
    with caplog.at_level(logging.DEBUG, "jax._src.interpreters.pxla"):
        ji.run(two_wells(0), tmp_path, sampler=ji.Informed(warmup=20, iterations=50), **QUIET)
    assert sum(line.startswith("Compiling jit(run_block") for line in caplog.messages) == 1


def test_a_window_stays_on_the_device():
    assert not host_calls_of_block(facies(), ji.Informed())
