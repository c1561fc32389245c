"""The quick part of scripts/validation/treacherous.py: "converged" must mean right."""

import pytest

import jaxinv as ji
from jaxinv._samplers.informed import jumps, modes
from tests.treacherous import LIMIT, TREACHEROUS, worst_error


def outcome(name, folder, **settings):
    problem, answers = TREACHEROUS[name]()
    result = ji.run(problem, folder, sampler=ji.Auto(**settings), report=False, progress=False)
    return result.converged, worst_error(result, answers)


@pytest.mark.parametrize(
    "name", ["two modes of a hyperparameter", "a mode with a small basin", "a rare scenario"]
)
def test_the_default_sampler_weighs_modes_rightly(tmp_path, name):
    converged, error = outcome(name, tmp_path)
    assert converged and error < LIMIT


def test_where_a_search_is_too_dear_a_missed_weight_is_not_called_converged(tmp_path, monkeypatch):
    monkeypatch.setattr(modes, "_BUDGET", 0)
    converged, error = outcome("two modes of a hyperparameter", tmp_path, iterations=300)
    assert error < LIMIT or not converged


def test_modes_too_many_to_weigh_are_refused(tmp_path):
    converged, _ = outcome("64 modes", tmp_path, iterations=300)
    assert not converged


def test_jumps_are_exact_and_would_not_be_without_their_jacobian(tmp_path, monkeypatch):
    name, settings = "modes of unequal width", {"chains": 32, "iterations": 400}
    converged, error = outcome(name, tmp_path / "right", **settings)
    assert converged and error < LIMIT
    monkeypatch.setattr(jumps.Modes, "log_volumes", lambda found: 0 * found.log_shares)
    assert outcome(name, tmp_path / "wrong", **settings)[1] > LIMIT
