"""`sweep`, and `compare` on the runs that it makes."""

import csv
import json
import shutil

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from jaxinv import Data
from jaxinv._commands import compare, sweep
from jaxinv._config import datasets
from jaxinv._core.errors import InputError

PROBLEM = """
[grid]
x = { start = 0, step = 1, count = 3 }
[prior.m]
type = "gaussian"
per_cell = true
mean = 0
std = 1
[data."=1+1<script>"]
file = "logs.csv"
forward = { type = "point", field = "m" }
[sampler]
type = "linear"
draws = 200
"""
MEANS = {"prior.m.mean": [-1, 2]}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "problem.toml").write_text(PROBLEM)
    (folder / "logs.csv").write_text("x,value,std\n0,2.5,0.5\n2,1.5,0.5\n")
    with pytest.MonkeyPatch.context() as patch:
        without_reports(patch)
        sweep.sweep(folder / "problem.toml", folder / "out", MEANS, progress=False)
    return folder


@pytest.fixture
def project(made, tmp_path, monkeypatch):
    shutil.copytree(made, tmp_path / "project")
    monkeypatch.chdir(tmp_path / "project")
    without_reports(monkeypatch)
    return tmp_path / "project"


def without_reports(patch):
    """Each run's own report is tested elsewhere, and is slow to draw."""
    patch.setattr(
        "jaxinv._commands.run.write_report", lambda run, _: (run.path / "report.html").touch()
    )


def log_evidence(mean):
    return multivariate_normal([mean, mean], 1.25).logpdf([2.5, 1.5])


def table(project):
    with (project / "out/sweep.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_table_and_page_hold_every_run(project):
    rows = table(project)
    assert [row["prior.m.mean"] for row in rows] == ["-1", "2"]
    found = [float(row["log_evidence"]) for row in rows]
    np.testing.assert_allclose(found, [log_evidence(-1), log_evidence(2)], rtol=1e-5)
    page = (project / "out/sweep.html").read_text(encoding="utf-8")
    assert 'href="runs/002/report.html"' in page and "<script>" not in page
    assert page.count("<img") == 3


def test_a_sweep_keeps_finished_runs_resumes_the_rest_and_takes_new_values(project, monkeypatch):
    monkeypatch.setattr(sweep.comparison, "write_page", lambda path, rows: path)
    first = project / "out/runs/001/summary.json"
    before = first.stat().st_mtime_ns
    (project / "out/runs/002/summary.json").unlink()
    wider = {"prior.m.mean": [0, 2, -1, 0]}

    with monkeypatch.context() as patch:
        patch.setattr(sweep, "resume", lambda *_, **__: (_ for _ in ()).throw(KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt, match="same command"):
            sweep.sweep("problem.toml", "out", wider, progress=False)
    assert [bool(row["log_evidence"]) for row in table(project)[:2]] == [True, False]

    result = sweep.sweep("problem.toml", "out", wider, progress=False)
    assert [row["run"] for row in table(project)] == ["runs/003", "runs/002", "runs/001"]
    found = [row["summary"]["log_evidence"] for row in result["runs"]]
    np.testing.assert_allclose(found, [log_evidence(mean) for mean in (0, 2, -1)], rtol=1e-5)
    assert first.stat().st_mtime_ns == before
    assert "003  0" in sweep.describe(json.loads(json.dumps(result)))


def test_one_failing_run_does_not_stop_the_others(project, monkeypatch):
    def fail(*_, **__):
        raise InputError("no physical starting model")

    monkeypatch.setattr(sweep, "run", fail)
    result = sweep.sweep("problem.toml", "out", {"prior.m.mean": [7, 2]}, progress=False)
    assert [row["error"] for row in table(project)] == ["no physical starting model", ""]
    assert "003 failed: no physical" in sweep.describe(result)


@pytest.mark.parametrize(
    ("out", "settings", "message"),
    [
        ("new", {"prior.m.std": [1, -1]}, "with prior.m.std = -1: .*above 0"),
        ("new", {"sampler.sead": [1]}, "Did you mean 'seed'"),
        ("new", {"sampler.seed": 1}, "list of values"),
        ("new", {"sampler.seed": [object()]}, "not a number"),
        ("new", {}, "needs a key"),
        ("new", {"sampler.seed": range(40), "sampler.draws": range(1, 41)}, "1,600 runs"),
        ("out/runs/001", MEANS, "no sweep"),
        ("logs.csv", MEANS, "is a file"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(project, out, settings, message):
    with pytest.raises(InputError, match=message):
        sweep.sweep("problem.toml", out, settings)
    assert not (project / "new").exists()


def test_a_sweep_is_not_continued_on_changed_data(project):
    (project / "logs.csv").write_text("x,value,std\n0,9,0.5\n")
    with pytest.raises(InputError, match=r"logs\.csv is not as it was"):
        sweep.sweep("problem.toml", "out", MEANS)


def test_a_sweep_is_not_continued_on_files_that_are_now_read_otherwise(project, monkeypatch):
    monkeypatch.setattr(
        datasets, "Data", lambda forward, value, noise: Data(forward, value[::-1], noise)
    )
    with pytest.raises(InputError, match="other numbers"):
        sweep.sweep("problem.toml", "out", MEANS)


def test_compare_ranks_by_evidence(project):
    result = compare.compare(["out/runs/001", "out/runs/002"])
    best, other = result["runs"]
    odds = np.exp(log_evidence(2) - log_evidence(-1))
    assert best["run"] == "out/runs/002" and best["log_bayes_factor"] == 0
    assert other["probability"] == pytest.approx(1 / (1 + odds), rel=1e-4)
    assert "favour out/runs/002" in compare.describe(result)


def set_details(run, **details):
    progress = json.loads((run / "progress.json").read_text())
    (run / "progress.json").write_text(json.dumps(progress | {"details": details}))


def test_compare_does_not_call_a_lead_that_is_within_its_error(project):
    set_details(project / "out/runs/001", log_evidence=log_evidence(2) + 3, log_evidence_error=2)
    assert "their error" in compare.compare(["out/runs/001", "out/runs/002"])["verdict"]


def test_compare_refuses_different_data_no_evidence_and_a_lone_run(project):
    runs = ["out/runs/001", "out/runs/002"]
    with pytest.raises(InputError, match="two or more"):
        compare.compare(runs[:1] * 2)
    compare.RunFolder(runs[1]).replace_fixed("observed", "=1+1<script>", np.array([2.5, 1.6]))
    with pytest.raises(InputError, match="different data"):
        compare.compare(runs)
    set_details(project / runs[0])
    with pytest.raises(InputError, match="has no evidence"):
        compare.compare(runs)
