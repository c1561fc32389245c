import jax.numpy as jnp
import pytest

from jaxinv._core.errors import InputError
from jaxinv._samplers.metropolis.rejection import Rejection
from tests.calibration import draws_in_memory
from tests.samplers.toys import scalar_problem

LOW_BOUND = Rejection(draws=2000, proposals=100_000, max_log_likelihood=-0.5)


def details(observed, std):
    return draws_in_memory(scalar_problem(jnp.positive, observed, std), LOW_BOUND).details


def test_a_bound_that_is_too_low_is_reported_with_the_share_that_it_cuts_off():
    found = details(0.0, 0.1)
    # The posterior is all but the likelihood: P(|z| < 1) − 2 φ(1) = 0.199 lies above the bound.
    share = float(found["failed"].split("about ")[1].split("%")[0])
    assert share == pytest.approx(19.9, abs=1.5)
    assert found["bound_exceeded"] > 1000
    assert found["max_log_likelihood"] == pytest.approx(0, abs=1e-3)


def test_a_hopeless_problem_is_given_up_early():
    found = draws_in_memory(scalar_problem(jnp.positive, 8.0, 0.1), LOW_BOUND)
    assert "hopeless" in found.details["failed"]
    assert "log_evidence" not in found.details
    assert found.evaluations < 12_000


def test_running_out_of_proposals_is_reported():
    assert "of 2000 draws" in details(2.0, 0.02)["warnings"][0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"draws": 0}, "draws"),
        ({"draws": 100, "proposals": 10}, "proposals must be at least 100"),
        ({"bounds": [0, 1]}, "table"),
        ({"bounds": {"m": [1, 0]}}, r"\[low, high\]"),
        ({"bounds": {"mm": [0, 1]}}, "Did you mean 'm'"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Rejection(**settings).plan(scalar_problem(jnp.positive, 0.0, 1.0))
