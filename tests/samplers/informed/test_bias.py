"""Steps with no Metropolis test: where they are taken, and the bias that they leave."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._samplers.informed import bias, iteration, modes
from tests.calibration import draws_in_memory

CELLS, STD, OBSERVED = 120, 0.15, 0.1
QUIET = {"progress": False, "report": False}
pytestmark = pytest.mark.optimised


@pytest.fixture(autouse=True)
def without_a_search(monkeypatch):
    monkeypatch.setattr(modes, "_BUDGET", 0)  # as for bent rays, for which these kinks stand


@pytest.fixture
def compiled_anew():
    jax.clear_caches()
    yield
    jax.clear_caches()


PHYSICS = {
    "three paths": lambda xp, m: xp.minimum(xp.minimum(1.6 * m, m), 0.5 * m + 0.1),
    "many kinks": lambda xp, m: m + 0.1 * xp.abs(8 * m % 2 - 1),
    "skewed": lambda xp, m: 0.6 * xp.exp(m) - 0.26,
}


def cells_seen(physics="many kinks", count=CELLS):
    """Independent cells, of which so many are seen through this physics and the rest directly."""
    forward = ji.Function(lambda m: jnp.append(PHYSICS[physics](jnp, m[:count]), m[count:]), CELLS)
    data = ji.Data(forward, np.full(CELLS, OBSERVED), ji.Noise(std=STD))
    return ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1, count=CELLS)}, {"d": data})


def in_monte_carlo_errors(result, physics="many kinks"):
    """The miss of the cells' mean or spread against a quadrature, pooled over them.

    The cells are alike and independent, so their scatter is the Monte Carlo error of each. Pooling
    120 leaves a tenth of that to chance.
    """
    m, draws = np.linspace(-6, 6, 200_001), result.draws("m").reshape(-1, CELLS)
    weights = np.exp(-(m**2) / 2 - (PHYSICS[physics](np, m) - OBSERVED) ** 2 / (2 * STD**2))
    mean = np.average(m, weights=weights)
    variance = np.average((m - mean) ** 2, weights=weights)
    misses = (draws.mean(axis=0) - mean, ((draws - mean) ** 2).mean(axis=0) - variance)
    return max(abs(miss.mean()) / miss.std() for miss in misses)


def doubled(monkeypatch):
    usual = iteration._settings

    def settings(*arguments):
        found = usual(*arguments)
        factor = jnp.where(arguments[1].sampled > 0, 2, 1)
        return found._replace(step_size=factor * found.step_size)

    monkeypatch.setattr(iteration, "_settings", settings)


@pytest.mark.parametrize("physics", PHYSICS)
def test_the_bias_is_well_below_the_monte_carlo_error_and_the_verdict_states_it(tmp_path, physics):
    result = ji.run(cells_seen(physics), tmp_path, **QUIET)
    assert result.converged and result.summary["details"]["tested_share"] == 0
    assert in_monte_carlo_errors(result, physics) < bias.ALLOWED
    assert "went without a Metropolis test" in result.summary["verdict"]


def test_it_is_not_if_the_step_is_doubled_and_nothing_checks_it(
    tmp_path, monkeypatch, compiled_anew
):
    doubled(monkeypatch)
    monkeypatch.setattr(iteration, "_COOLING", 0.0)
    monkeypatch.setattr("jaxinv._samplers.informed.schedule._SAMPLING_GAIN", 0.0)
    monkeypatch.setattr(bias, "tolerance", lambda *_: 5.0)
    monkeypatch.setattr(bias, "measured", lambda *_: bias.Bias(0.0, 0.0))
    result = ji.run(cells_seen(), tmp_path, sampler=ji.Informed(iterations=200), **QUIET)
    assert in_monte_carlo_errors(result) > 2 * bias.ALLOWED


def test_a_run_that_measures_a_bias_shortens_its_step_and_keeps_none_of_those_draws(
    tmp_path, monkeypatch, compiled_anew
):
    monkeypatch.setattr(iteration, "_COOLING", 0.0)
    doubled(monkeypatch)  # after warm-up, which would otherwise find the bias first
    monkeypatch.setattr("jaxinv._samplers.informed.schedule._SAMPLING_GAIN", 0.0)
    result = ji.run(cells_seen(), tmp_path, sampler=ji.Informed(iterations=300), **QUIET)
    assert result.summary["warmup"] > 100 and result.summary["draws"] == 300
    assert result.converged and in_monte_carlo_errors(result) < 1


def test_errors_that_fall_on_a_few_of_many_directions_are_tested():
    found = draws_in_memory(cells_seen(count=2), ji.Informed(iterations=200))
    assert found.details["tested_share"] == 1 and "bias" not in found.details


def test_exact_always_tests_and_changes_nothing_after_warm_up(tmp_path):
    result = ji.run(cells_seen(), tmp_path, sampler=ji.Auto(exact=True), **QUIET)
    assert result.converged and in_monte_carlo_errors(result) < 0.4  # four pooled errors
    assert "Every move had a Metropolis test" in result.summary["verdict"]
    short, long = (
        draws_in_memory(cells_seen(), ji.Informed(exact=True, iterations=n, warmup=40))
        for n in (1, 90)
    )
    tunings = [(each.state.chains.metric, each.state.chains.step_sizes) for each in (short, long)]
    assert jax.tree.all(jax.tree.map(np.array_equal, *tunings))


def test_a_bias_is_shown_only_where_the_chains_share_it():
    random, curvature = np.random.default_rng(0), np.full(60, 5.0)
    noises = 0.2 * random.normal(size=(200, 8, 60))
    assert np.mean([bias.measured(1 + noise, curvature).shown > 0 for noise in noises]) < 0.02
    excess = np.where(np.arange(60) < 15, 0.4, 0)
    assert bias.measured(1 + excess + noises[0], curvature).shown == pytest.approx(0.2, rel=0.2)
