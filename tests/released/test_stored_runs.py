"""What a release stored opens whole. It resumes with its draws kept, or says why it cannot."""

import json
import shutil
import zipfile

import numpy as np
import pytest

import jaxinv
from jaxinv._registry import FORWARDS, PRIORS, SAMPLERS
from jaxinv._store import checkpoints, own_files
from jaxinv._store.folder import RunFolder
from jaxinv._store.upgrade import FORMAT_VERSION
from tests.released.cases import CASES, HERE, QUIET, draws_of, resume

pytestmark = pytest.mark.filterwarnings("error::jaxinv.InputWarning")

ARCHIVES = [file for file in HERE.glob("version-*/**/*.zip") if file.parent.name != "projects"]
ARCHIVES.sort(key=lambda file: (file.stem, file))  # so that runs of one case share their programs
REFUSED = HERE / "version-1/metropolis-direct_sampling.zip"  # its prior did not mirror the image
# A later release may judge the same draws better, so the verdict and its figures are left out.
FACTS = ("sampler", "kind", "reason", "status", "chains", "draws", "warmup", "iterations")
FACTS += ("acceptance", "forward_evaluations", "details", "log_evidence", "log_evidence_error")


RESUMED = [archive for archive in ARCHIVES if archive != REFUSED]


def name_of(archive):
    return f"{archive.parent.name}/{archive.stem}"


@pytest.fixture(params=ARCHIVES, ids=name_of)
def run(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path / request.param.stem)
    return tmp_path / request.param.stem / "run"


def released_draws(run):
    with np.load(run.with_name("draws.npz")) as arrays:
        return dict(arrays)


def test_it_opens_reports_and_exports(run, monkeypatch):
    # Every figure is built. Turning them into pixels takes far longer, and reads nothing stored.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    released = json.loads(run.with_name("summary.json").read_text())
    summary = jaxinv.summary(run)
    assert summary.keys() >= released.keys()
    assert [summary.get(key) for key in FACTS] == [released.get(key) for key in FACTS]
    assert summary["misfit"] == pytest.approx(released["misfit"])
    np.testing.assert_equal(draws_of(run), released_draws(run))
    assert summary["sampler"] in jaxinv.report(run).read_text("utf-8")
    if not summary["draws"]:
        with pytest.raises(jaxinv.InputError, match="no draws yet"):
            jaxinv.export(run, run / "cells.csv")
        return
    cells = np.genfromtxt(jaxinv.export(run, run / "cells.csv"), delimiter=",", names=True)
    first = cells["m_best" if summary["kind"] == "optimiser" else "m_realisation_1"]
    draws = released_draws(run)["posterior.m"].reshape(-1, len(first))
    assert np.isclose(draws, first, rtol=1e-6).all(axis=1).any()


def test_all_its_files_are_known_as_its_own(run):
    own_files.remove_run(run)
    assert [file.name for file in run.rglob("*") if file.name != ".lock"] == []


def files_of(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("run", RESUMED, ids=name_of, indirect=True)
def test_it_resumes_with_its_draws_kept(run):
    opened, stored = jaxinv.Result(run), json.loads((run / "run.json").read_text())
    result, before = resume(run.parent.name, run), released_draws(run)
    assert result.summary["status"] == "finished" and result.summary["draws"]
    had = before["posterior.m"].shape[1]
    for key, after in draws_of(run).items():
        if had:  # a run with no draws begins again, from its models
            np.testing.assert_array_equal(after[tuple(map(slice, before[key].shape))], before[key])
        assert np.isfinite(after).all()
    assert (result.summary["draws"] > had) == (CASES[run.parent.name].total is not None)
    assert opened.trace()[0].tolist() == before["iterations"].tolist() or not had
    upgraded = json.loads((run / "run.json").read_text())
    assert without_new_keys(upgraded, stored) == stored | {"format_version": FORMAT_VERSION}


def without_new_keys(written, stored):
    if not isinstance(stored, dict):
        return written
    return {key: without_new_keys(written[key], stored[key]) for key in stored}


def predicted_otherwise(run):
    folder = RunFolder(run)
    rows = folder.stream("predicted", "d").read_draws().swapaxes(0, 1)
    folder.append("predicted", "d", 1.002 * rows, at=0)


@pytest.mark.parametrize(
    ("archive", "change", "message"),
    [
        (REFUSED, lambda _: None, r"prior\.m does not draw what it did"),
        (HERE / "version-1/bc9546a/classic-cholesky.zip", predicted_otherwise, r"data\.d gives"),
    ],
    ids=["another prior", "other predicted data"],
)
def test_a_run_that_would_mix_two_problems_is_left_to_start_from(
    archive, change, message, tmp_path
):
    shutil.unpack_archive(archive, tmp_path)
    change(run := tmp_path / "run")
    before = files_of(run)
    with pytest.raises(jaxinv.InputError, match=rf"{message}.*--start-from"):
        resume(archive.stem, run)
    problem, sampler = CASES[archive.stem].build(None)
    later = jaxinv.run(problem, tmp_path / "later", sampler=sampler, start_from=run, **QUIET)
    assert later.summary["draws"] == 6 and files_of(run) == before


def test_the_models_of_a_checkpoint_are_the_last_draws(run):
    found, draws = checkpoints.latest(RunFolder(run)), released_draws(run)
    assert (found.models is not None) == (jaxinv.summary(run)["kind"] in ("chains", "optimiser"))
    if found.models and found.progress.draws:
        models = {f"posterior.{name}": each for name, each in found.models.values.items()}
        for key, last in (models | {"predicted.d": found.models.predicted["d"]}).items():
            np.testing.assert_array_equal(last.astype(np.float32), draws[key][:, -1])


def test_a_resumed_run_of_islands_counts_those_that_it_had(tmp_path):
    shutil.unpack_archive(HERE / "version-1/bc9546a/guided-snesim.zip", tmp_path)
    before = jaxinv.summary(tmp_path / "run")
    after = resume("guided-snesim", tmp_path / "run").summary
    assert (before["details"]["islands"], after["details"]["islands"]) == (8, 12)
    assert after["log_evidence"] == pytest.approx(before["log_evidence"], abs=0.1)


def test_a_run_of_a_problem_file_opens_and_resumes(tmp_path):
    run = shutil.copytree(HERE / "version-1" / "metropolis-gaussian", tmp_path / "run")
    before = jaxinv.Result(run).draws("m")
    assert before.shape == (4, 20, 4)
    assert before[..., 0].mean() == pytest.approx(1, abs=0.02)
    iterations, log_likelihood = jaxinv.Result(run).trace()
    assert iterations.tolist() == [*range(50, 1001, 50), *range(1020, 1401, 20)]
    misfit = ((before[..., ::2] - [1, -1]) ** 2).sum(axis=-1) / 0.01**2
    np.testing.assert_allclose(log_likelihood[:, 20:], -misfit / 2, atol=1e-3)
    assert jaxinv.summary(run)["format_version"] == 1
    assert jaxinv.report(run).exists()
    with pytest.warns(jaxinv.InputWarning, match="other random numbers"):
        after = jaxinv.resume(run, 800, **QUIET).draws("m")
    assert after.shape == (4, 40, 4)
    np.testing.assert_array_equal(after[:, :20], before)


def test_every_case_is_stored_and_every_type_is_in_a_stored_run():
    assert {archive.stem for archive in ARCHIVES} == set(CASES), "Run scripts/store_runs.py."
    stored = {"auto"}  # a run stores the sampler that it chose
    for archive in ARCHIVES:
        manifest = json.loads(zipfile.Path(archive, "run/run.json").read_text())
        stored.add(manifest["sampler"])
        stored |= {prior["type"] for prior in manifest["priors"].values()}
        stored |= {dataset["forward"] for dataset in manifest["data"].values()}
    missing = {*SAMPLERS, *PRIORS, *FORWARDS} - stored
    assert not missing, "Add a case to tests/released/cases.py."
