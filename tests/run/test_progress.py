"""A run shows what it is doing, stops when it is asked to, and counts late draws as warm-up."""

import os
import re
import signal
import time

import numpy as np
import pytest

import jaxinv as ji
from jaxinv._results.strays import arrival
from jaxinv._run import driver, progress_bar, stopping
from jaxinv._store.folder import RunFolder
from tests.samplers.toys import linear_problem

QUIET = {"progress": False, "report": False}
UNTIL = {"ess": 200}


def late_run(folder, **options):
    """A chain that starts 500 standard deviations off, and has no warm-up in which to come in."""
    prior = ji.Gaussian(mean=0, std=1, perturbation={"step": 0.015, "adapt": False})
    data = ji.Data(ji.Function(lambda m: m[None], 1), [0.0], ji.Noise(std=0.01))
    keys = {"warmup": 0, "iterations": 40_000, "thin": 20, "start": {"m": 5.0}, "until": UNTIL}
    problem = ji.Problem(None, {"m": prior}, {"d": data})
    return ji.run(problem, folder, sampler=ji.Metropolis(**keys), **options), problem


def test_the_draws_of_a_chain_that_joins_late_are_warm_up(tmp_path, monkeypatch):
    result, problem = late_run(tmp_path / "a", progress=False)
    summary, draws = result.summary, result.draws("m")
    assert result.converged and summary["warmup"] > 200 and np.abs(draws).max() < 0.05
    assert summary["iterations"] == 20 * summary["draws"] == 20 * draws.shape[1]
    cells = RunFolder(tmp_path / "a").stream("posterior", "m").read_cells(0, 1)
    np.testing.assert_array_equal(cells[..., 0], draws)

    longer = ji.resume(tmp_path / "a", summary["iterations"] + 400, problem=problem, **QUIET)
    np.testing.assert_array_equal(longer.draws("m")[:, :-20], draws)
    monkeypatch.setattr(driver, "late_draws", lambda folder: 0)
    assert not late_run(tmp_path / "b", **QUIET)[0].converged


def test_a_chain_that_is_still_away_or_leaves_later_makes_no_draw_warm_up():
    sound = -np.random.default_rng(0).chisquare(10, (8, 200)) / 2
    late, away, leaving = sound.copy(), sound.copy(), sound.copy()
    late[2, :40] -= 500
    away[2] -= 500
    leaving[2, 50:70] -= 500
    assert arrival(sound) == arrival(away) == arrival(leaving) == 0 and 40 <= arrival(late) < 50


def test_every_phase_is_shown_and_the_end_is_forecast(tmp_path, capsys, monkeypatch):
    def slow_start(self, key, problem, usual=ji.Informed.init):
        time.sleep(0.5)
        return usual(self, key, problem)

    monkeypatch.setattr(progress_bar, "_LOG_SECONDS", 0)
    monkeypatch.setattr(ji.Informed, "init", slow_start)
    sampler = ji.Informed(iterations=4000, until={"ess": 400, "rhat": 1.01})
    result = ji.run(linear_problem(std=0.05)[0], tmp_path, sampler=sampler, report=False)
    shown = capsys.readouterr().err
    assert shown.count("Setting up on") > 2 and "at most" not in shown
    phases = [
        "Setting up",
        "Compiling",
        "bringing in the data",
        "left of warm-up",
        "until converged",
    ]
    assert sorted(phases, key=shown.index) == phases
    first = int(re.search(r"\d+/(\d+),[^|]*until converged", shown)[1])
    assert 1 / 3 < (first - result.summary["warmup"]) / result.summary["iterations"] < 3


def test_a_long_block_is_given_up_soon_after_sigterm_and_the_run_resumes(tmp_path, monkeypatch):
    blocks, usual = iter(range(10**6)), driver.block.run_block

    def run_block(*arguments):
        if next(blocks) == 5:
            os.kill(os.getpid(), signal.SIGTERM)
            for _ in range(1000):
                time.sleep(0.01)
            pytest.fail("the run waited for the block")
        return usual(*arguments)

    problem, sampler = linear_problem()[0], ji.Informed(warmup=20, iterations=30)
    whole = ji.run(problem, tmp_path / "whole", sampler=sampler, **QUIET).draws("m")
    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0.1)
    monkeypatch.setattr(driver.block, "run_block", run_block)
    with pytest.raises(KeyboardInterrupt, match="Stopped, and saved"):
        ji.run(problem, tmp_path / "cut", sampler=sampler, **QUIET)
    monkeypatch.setattr(ji.Informed, "init", lambda *_: pytest.fail("it was set up again"))
    np.testing.assert_array_equal(
        ji.resume(tmp_path / "cut", problem=problem, **QUIET).draws("m"), whole
    )
