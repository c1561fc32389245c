import re

import numpy as np
import pytest

import jaxinv as ji
from jaxinv._results.summary import summarise
from tests.made_runs import THIN, made_run

GRID = ji.Grid(x=ji.Axis(0.5, 1, 20), z=ji.Axis(0.5, 1, 10))
VALUES = [0.11, 0.13, 0.15]
SHARES = np.array([0.5, 0.3, 0.2])


def facies(chains, distinct, repeats=1):
    """Each chain makes `distinct` independent draws, and stays on each for a while."""
    draws = np.random.default_rng(0).choice(VALUES, (chains, distinct, *GRID.shape), p=SHARES)
    return np.repeat(draws, repeats, axis=1)


def run_of(path, draws, **options):
    return made_run(path, {"v": draws}, GRID, categories={"v": VALUES}, **options)


@pytest.mark.parametrize(
    ("chains", "repeats", "kind"), [(8, 5, "chains"), (1, 5, "chains"), (1, 1, "independent")]
)
def test_errors_and_worth_are_those_of_the_independent_draws(tmp_path, chains, repeats, kind):
    run_of(tmp_path, facies(chains, 160 // chains, repeats), kind=kind)
    result = ji.Result(tmp_path)
    errors = np.array([*result.facies_errors("v").values()])
    # A mean of 200 squared errors on 3 or more degrees of freedom is good to 6%.
    np.testing.assert_allclose((errors**2).mean(axis=(1, 2)), SHARES * (1 - SHARES) / 160, 0.2)
    assert result.summary["priors"]["v"]["facies"]["worth"] == pytest.approx(160, rel=0.2)


def test_one_stuck_cell_is_told_from_a_hopeless_run(tmp_path):
    draws = facies(8, 100)
    assert summarise(run_of(tmp_path / "mixed", draws))["converged"]
    draws[:4, :, 3, 3], draws[4:, :, 3, 3] = VALUES[:2]
    summary = summarise(run_of(tmp_path / "stuck", draws))
    found, advice = summary["priors"]["v"]["facies"], " ".join(summary["advice"])
    assert not summary["converged"] and summary["rhat_max"] == 1000
    assert found["failing_share"] == 1 / 200 and found["worth"] > 400
    assert found["error_max"] == pytest.approx(0.5 / np.sqrt(7))
    assert "0.5% of its cells fail" in summary["verdict"] and "1000" not in summary["verdict"]
    assert "nearly mixed" in advice and "different modes" not in advice
    assert int(re.search(r"--iterations (\d+)", advice)[1]) <= 3 * 100 * THIN


def test_cells_that_flicker_do_not_flatter_a_stuck_map(tmp_path):
    draws = facies(8, 1, 100)
    flickers = np.random.default_rng(1).random((8, 100, 7, 20)) < 0.01
    draws[:, :, 3:] = np.where(flickers, VALUES[1], VALUES[0])
    summary = summarise(run_of(tmp_path, draws))
    assert summary["ess_median"] > 400 and summary["priors"]["v"]["facies"]["worth"] < 10
    advice = " ".join(summary["advice"])
    assert "different modes" in advice and "At least" in advice and "nearly" not in advice
