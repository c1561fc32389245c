import re

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
from scipy.special import softmax
from scipy.stats import norm

import jaxinv
from jaxinv._core.errors import InputError
from jaxinv._samplers.tempered.smc import SMC
from tests.calibration import draws_in_memory
from tests.samplers.toys import evidence_scatter, scalar_problem
from tests.treacherous import one_scalar

pytestmark = pytest.mark.optimised

SAMPLER = SMC(particles=2048)


def evidence(observed, std, mean):
    """Of √m, which is NaN for m < 0, by quadrature over √m."""

    def density(root):
        return 2 * root * norm.pdf(root**2, mean) * norm.pdf(observed, root, std)

    return np.log(scipy.integrate.quad(density, observed - 8 * std, observed + 8 * std)[0])


def test_evidence_counts_draws_that_are_not_physical_and_its_error_is_honest():
    problem = scalar_problem(jnp.sqrt, 1.2, 0.01, mean=-0.5)  # 69% are not physical
    runs = [draws_in_memory(problem, SAMPLER, seed) for seed in range(30)]
    errors = np.array([run.details["log_evidence"] for run in runs]) - evidence(1.2, 0.01, -0.5)
    stated = np.sqrt(np.mean([evidence_scatter(run.state) ** 2 for run in runs]))
    assert stated < 0.15
    assert abs(errors.mean()) < 3.5 * stated / np.sqrt(len(runs))
    assert 0.6 < errors.std() / stated < 1.5  # the ratio's own error is 0.14
    assert runs[0].values["m"].shape == (8, 256) and (runs[0].values["m"] > 0).all()


def test_the_progress_bar_shows_stages_before_there_is_a_draw(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("jaxinv._run.progress_bar._LOG_SECONDS", 0)
    jaxinv.run(scalar_problem(jnp.sqrt, 1.2, 0.01), tmp_path, sampler=SAMPLER, report=False)
    assert re.search(r"Stage 1, power 0\.\d+ of 1 \|.*\| 0/256", capsys.readouterr().err)


def test_a_prior_with_no_physical_draw_is_refused():
    with pytest.raises(InputError, match=r"none of a chain's .* prior draws was physical"):
        draws_in_memory(scalar_problem(jnp.sqrt, 1.0, 0.1, mean=-9.0), SAMPLER)


def test_islands_that_disagree_or_do_not_move_are_reported():
    problem = scalar_problem(jnp.sqrt, 1.2, 0.01)
    state = draws_in_memory(problem, SAMPLER).state
    assert not SAMPLER.describe(problem, state).warnings
    state = state._replace(log_evidence=np.arange(8.0), unmixed_stages=state.stages)
    spread, stuck = SAMPLER.describe(problem, state).warnings
    assert "too low" in spread and "Raise moves" in stuck


def notched(width):
    """A broad mode at 0 misfits. A notch at 1.5 fits, and holds about half of the posterior."""
    gap = np.sqrt(2 * np.log(0.55 / width))

    def formula(xp, m):
        outside = 1 - xp.exp(-(((m - 1.5) / width) ** 4))
        return xp.stack([m / 0.3 * outside, gap * outside])

    return one_scalar(formula, [0, 0], 1.0)


def test_a_narrow_mode_that_is_found_late_gets_its_weight_or_the_run_is_refused():
    """About one of the first particles is in it. No test can find a mode that none has seen."""
    problem, (exact,) = notched(0.001)
    share = softmax(exact.log_weights)[exact.values > 1.3].sum()
    runs = [draws_in_memory(problem, SMC(), seed) for seed in range(30)]
    found = np.array([(run.values["m"] > 1.3).mean() for run in runs])
    refused = np.array(["failed" in run.details for run in runs])
    far_too_light = (found > 0) & (found < share / 2)
    assert far_too_light.sum() >= 4 and refused[far_too_light].all()


def test_a_narrow_mode_that_is_found_in_time_is_not_refused():
    problem = notched(0.03)[0]
    assert not any("failed" in draws_in_memory(problem, SMC(), seed).details for seed in range(24))


@pytest.mark.parametrize("spread", [0.1, 1.0])
def test_two_seeds_differ_in_evidence_by_no_more_than_their_errors_allow(spread):
    """Chance puts 4.6% of pairs beyond two errors, and 0.3% beyond three."""
    problem = scalar_problem(jnp.sqrt, 1.2, 0.01)
    state = draws_in_memory(problem, SAMPLER).state
    islands = np.random.default_rng(0).normal(0, spread, (1000, 8))
    runs = [SAMPLER.describe(problem, state._replace(log_evidence=each)) for each in islands]
    evidence, error = np.transpose([(run.log_evidence, run.log_evidence_error) for run in runs])
    misses = np.abs(evidence - evidence[:, None]) / np.hypot(error, error[:, None])
    assert np.mean(misses > 2) < 0.046 and np.mean(misses > 3) < 0.003
    assert np.sqrt(np.mean(misses**2)) > 0.6


@pytest.mark.parametrize(
    "settings", [{"particles": 9}, {"chains": 1}, {"target_ess": 1}, {"moves": 0}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        SMC(**settings)
