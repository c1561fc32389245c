"""`validate` predicts left-out data as the closed form does, and shows up a wrong noise."""

import itertools
import json

import numpy as np
import pytest

import jaxinv as ji
from jaxinv._checks import folds
from jaxinv._cli.main import main
from jaxinv._results.replicates import misses_of_left_out
from tests.noise import shifted
from tests.support import sample

CORRELATED = 0.01 * 0.8 ** np.abs(np.subtract.outer(range(24), range(24)))
EXACT = {"sampler.type": "linear", "sampler.draws": 400}
QUIET = {"overrides": EXACT, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::jaxinv.InputWarning")


@pytest.mark.parametrize(
    ("noise", "covariance"),
    [
        ({"std": shifted.STD, "statics": shifted.SIZES}, np.diag(shifted.STD**2)),
        ({"covariance": CORRELATED, "scale": 2}, 4 * CORRELATED),
        ({"covariance": CORRELATED, "statics": shifted.SIZES}, CORRELATED),
    ],
    ids=["statics", "covariance", "both"],
)
def test_left_out_data_have_their_conditional_distribution(noise, covariance):
    times, out = shifted.synthetic(0)[1], np.arange(24) // 6 == 1
    whole = ji.Data(shifted.RAYS, times, ji.Noise(**noise))
    fewer = {"d": folds.without(whole, np.flatnonzero(out))}
    run = sample(ji.Problem(shifted.GRID, {"m": shifted.PRIOR}, fewer), ji.Linear(draws=1000))
    found = misses_of_left_out(run, "d", whole.likelihood, out)

    total = shifted.LENGTHS @ shifted.COVARIANCE @ shifted.LENGTHS.T + covariance
    precision = np.linalg.inv(total + shifted.shared_covariance(noise.get("statics", {})))
    spread = np.linalg.inv(precision[np.ix_(out, out)])
    mean = spread @ (precision @ (times - shifted.MEAN * shifted.LENGTHS.sum(axis=1)))[out]
    white = np.linalg.solve(np.linalg.cholesky(spread), (found - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(1000)
    assert np.abs(np.cov(white) - np.eye(6)).max() < 4.5 * np.sqrt(2 / 1000)


def late_shots(late, **noise):
    """40 shots of 6 picks through the prior's mean."""
    ends = [(0, z) for z in np.linspace(0.1, 3.9, 40)], shifted.RECEIVERS[:6]
    rays = ji.StraightRay(
        shifted.GRID, *np.swapaxes([*itertools.product(*ends)], 0, 1), slowness="m"
    )
    times = np.asarray(rays({"m": np.full(shifted.GRID.shape, shifted.MEAN)}))
    times = times + np.repeat(late, 6) + np.random.default_rng(1).normal(0, 0.05, 240)
    data = {"d": ji.Data(rays, times, ji.Noise(std=0.05, **noise))}
    return ji.Problem(shifted.GRID, {"m": shifted.PRIOR}, data)


def test_late_shots_are_within_the_bands_only_with_statics(tmp_path):
    late = np.random.default_rng(2).normal(0, 0.3, 40)
    right = ji.validate(late_shots(late, statics={"source": 0.3}), tmp_path / "a", folds=2, **QUIET)
    wrong = ji.validate(late_shots(late), tmp_path / "b", folds=2, **QUIET)
    assert 0.8 < right["coverage"]["d"] <= 0.97 and abs(right["rms_z"]["d"] - 1) < 0.3
    assert right["verdict"] == "The bands for 'd' hold." and right["converged"]
    assert wrong["coverage"]["d"] < 0.5 and wrong["rms_z"]["d"] > 3
    assert "too narrow" in wrong["verdict"]


def test_it_names_the_missed_shot_and_goes_on_only_with_the_same_problem(tmp_path):
    problem = late_shots(0.3 * (np.arange(40) == 0))
    found = ji.validate(problem, tmp_path, folds=2, **QUIET)
    worst = max(found["missed"]["d"], key=lambda shot: shot["mean_z"])
    assert worst["source"] == [0, 0.1] and worst["coverage"] == 0 and worst["mean_z"] > 3
    assert len(found["missed"]["d"]) < 5
    assert ji.validate(problem, tmp_path, folds=2, **QUIET) == found
    for other, count in ((problem, 3), (late_shots(np.zeros(40)), 2)):
        with pytest.raises(ji.InputError, match="another folder"):
            ji.validate(other, tmp_path, folds=count, **QUIET)


def test_chains_begin_at_the_whole_run_though_a_fold_has_fewer_statics(tmp_path):
    problem = late_shots(np.zeros(40), statics={"source": 0.02}, degrees_of_freedom=4)
    keys = {"type": "metropolis", "warmup": 400, "iterations": 400, "thin": 10}
    overrides = {f"sampler.{key}": value for key, value in keys.items()}
    found = ji.validate(problem, tmp_path, folds=2, overrides=overrides, progress=False)
    stored = json.loads((tmp_path / "fold-2" / "run.json").read_text())
    assert stored["started_from"]["run"] == "whole" and stored["plan"]["warmup"] == 200
    assert found["coverage"]["d"] > 0.8 and "Not every run has converged" in found["verdict"]


def test_data_with_no_sources_go_in_groups_of_neighbours():
    grid, x = ji.Grid(x=ji.Axis(0, 1, 100)), np.random.default_rng(0).permutation(100)[:80]
    data = ji.Data(ji.Point(grid, x, field="m"), x, ji.Noise(std=1, use=np.arange(1, 61)))
    in_order = folds.groups_of(data, 5)[np.argsort(x[:60])]
    assert in_order.tolist() == np.repeat(range(20), 3).tolist()


def test_the_command_prints_json_and_harms_no_file(tmp_path, capsys):
    (tmp_path / "logs.csv").write_text("x,value,std\n0,2.5,0.5\n1,0,0.5\n2,1.5,0.5\n")
    (tmp_path / "problem.toml").write_text(
        '[grid]\nx = { start = 0, step = 1, count = 3 }\n[prior.m]\ntype = "gaussian"\nmean = 0\n'
        'std = 1\nper_cell = true\n[data.d]\nfile = "logs.csv"\n'
        'forward = { type = "point", field = "m" }\n'
    )
    words = ["validate", str(tmp_path), "--out", str(tmp_path / "check")]
    assert main([*words, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["coverage"] == {"d": 2 / 3} and len(found["runs"]) == 3
    assert main(words) == 0 and "67%" in capsys.readouterr().out
    (tmp_path / "check" / "left_out.png").write_text("mine")
    for more in ([], ["--folds", "1"], ["--out", found["runs"][0]]):
        assert main([*words, *more]) == 2
    assert (tmp_path / "check" / "left_out.png").read_text() == "mine"
