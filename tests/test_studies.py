"""Each study runs in its quick mode, and goes on from what it has done."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import jaxinv

STUDIES = Path(__file__).resolve().parents[1] / "scripts" / "studies"
QUICK = {
    "deblurring": ["correlated", "channels"],
    "seven_priors": ["gau8", "gau8-evidence"],
    "six_priors": ["truncated"],
    "graph_cuts": ["lenses-sparse-box"],
    "arrenaes": ["2-D", "2-D-exact"],
}


@pytest.fixture
def study(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(STUDIES)

    def call(name, *options):
        monkeypatch.setattr(sys, "argv", [name, "--out", str(tmp_path), *map(str, options)])
        importlib.import_module("study").command(importlib.import_module(name).main)

    return call


@pytest.mark.parametrize("name", QUICK)
def test_quick_mode_writes_a_row_for_each_case_and_a_picture(name, study, tmp_path):
    study(name, "--quick")
    rows = (tmp_path / "quick/table.md").read_text("utf-8").splitlines()[2:]
    assert [row.split(" | ")[0] for row in rows] == [f"| {case}" for case in QUICK[name]]
    assert list((tmp_path / "quick").glob(f"{name}*.png"))


def test_the_same_command_finishes_a_run_and_repeats_none(study, tmp_path, monkeypatch, capsys):
    options = ("deblurring", "--quick", "--only", "correlated")
    study(*options)
    run = tmp_path / "quick/correlated-0"
    before = jaxinv.Result(run).draws("field")
    (run / "summary.json").unlink()  # as if killed before the end
    monkeypatch.setattr(jaxinv, "run", None)
    study(*options)
    assert (run / "summary.json").exists()
    np.testing.assert_array_equal(jaxinv.Result(run).draws("field"), before)

    monkeypatch.setattr(jaxinv.Result, "observed", lambda self, name: np.zeros(25))
    with pytest.raises(SystemExit, match=r"^2$"):
        study(*options)
    assert "was run on other data" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["deblurring", "--only", "chanels"], "Choose from: uncorrelated"),
        (["deblurring", "--image", "absent.dat"], "absent.dat"),
        (["deblurring", "--length", "0"], "--length"),
        (["arrenaes"], "--data FOLDER"),
    ],
)
def test_bad_options_are_refused(options, said, study, capsys):
    with pytest.raises(SystemExit, match=r"^2$"):
        study(*options)
    assert said in capsys.readouterr().err


def test_the_studies_use_only_public_names():
    for script in STUDIES.glob("*.py"):
        assert "jaxinv._" not in script.read_text("utf-8"), script.name


def test_importance_sampling_finds_a_known_evidence(monkeypatch):
    monkeypatch.syspath_prepend(STUDIES)
    module = importlib.import_module("marginal_likelihood")
    peak = scipy.stats.multivariate_normal(
        [2, 7, 4], [[0.04, 0.03, 0], [0.03, 0.04, 0], [0, 0, 0.01]]
    )
    priors = dict.fromkeys("abc", module.Bounds(0, 10))
    found = module.integrated(lambda known: peak.logpdf(list(known.values())), priors, 800, 0)
    assert abs(found.log + 3 * np.log(10)) < 4 * found.error < 0.3
    assert found.moments["b"] == pytest.approx((7, 0.2), abs=4 * 0.2 / found.ess**0.5)
