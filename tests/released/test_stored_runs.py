"""What a release stored opens whole and resumes, with its draws and its prior unchanged."""

import functools
import json
import shutil
import zipfile

import jax
import numpy as np
import pytest

import jaxinv
from jaxinv._registry import FORWARDS, PRIORS, SAMPLERS
from jaxinv._store import own_files
from jaxinv._store.checkpoints import Checkpoints
from jaxinv._store.manifest import Manifest
from jaxinv._store.progress import Progress
from tests.released.cases import CASES, HERE, QUIET, draws_of, resume

pytestmark = pytest.mark.filterwarnings("error::jaxinv.InputWarning")

ARCHIVES = sorted(HERE.glob("version-*/*.zip"))
# A later release may judge the same draws better, so the verdict and its figures are left out.
FACTS = ("sampler", "kind", "reason", "status", "chains", "draws", "warmup", "iterations")
FACTS += ("acceptance", "forward_evaluations", "details", "log_evidence", "log_evidence_error")


@pytest.fixture(params=ARCHIVES, ids=lambda archive: f"{archive.parent.name}/{archive.stem}")
def run(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path / request.param.stem)
    return tmp_path / request.param.stem / "run"


def released_draws(run):
    with np.load(run.with_name("draws.npz")) as arrays:
        return dict(arrays)


def named_tuples_in(tree):
    def is_inner(node):
        return node is not tree and hasattr(node, "_fields")

    inner = filter(is_inner, jax.tree.leaves(tree, is_leaf=is_inner))
    own = [tree] if hasattr(tree, "_fields") else []
    return own + [found for node in inner for found in named_tuples_in(node)]


def test_it_opens_reports_and_exports(run):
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


def test_its_typed_records_hold_all_that_was_stored(run):
    def without_new_keys(written, stored):
        if not isinstance(stored, dict):
            return written
        return {key: without_new_keys(written[key], stored[key]) for key in stored}

    for record, file in ((Manifest, "run.json"), (Progress, "progress.json")):
        stored = json.loads((run / file).read_text())
        written = json.loads(json.dumps(record.from_json(stored).to_json()))
        assert without_new_keys(written, stored) == stored


def test_it_resumes_and_would_not_if_a_field_were_renamed(run, monkeypatch):
    name, restored, restore = run.parent.name, [], Checkpoints.restore

    def watched(checkpoints, blank):
        found = restore(checkpoints, blank)
        restored.append(found is not None)
        refuses_every_renamed_field(functools.partial(restore, checkpoints), found[0])
        return found

    def refuses_every_renamed_field(restore_into, state):
        fields = {
            (type(part), field)
            for part in named_tuples_in(state)
            for field in part._fields
            if jax.tree.leaves(getattr(part, field))
        }
        assert fields
        for owner, field in fields:
            with monkeypatch.context() as patch:
                names = tuple(f"{old}_renamed" if old == field else old for old in owner._fields)
                patch.setattr(owner, "_fields", names)
                with pytest.raises(jaxinv.InputError, match="does not belong"):
                    restore_into(lambda: state)

    monkeypatch.setattr(Checkpoints, "restore", watched)
    monkeypatch.setattr(Checkpoints, "_load", functools.cache(Checkpoints._load))
    # A run draws from its priors again if these are missing, which shows what they are now.
    prior_draws = {file: np.load(file) for file in run.glob("fixed/prior-*.npy")}
    for file in prior_draws:
        file.unlink()

    result, before = resume(name, run), released_draws(run)
    assert restored == [True] and result.summary["status"] == "finished"
    for key, after in draws_of(run).items():
        np.testing.assert_array_equal(after[tuple(map(slice, before[key].shape))], before[key])
        assert np.isfinite(after).all()
    grew = result.summary["draws"] > before["posterior.m"].shape[1]
    assert grew == (CASES[name].total is not None)
    assert len(prior_draws) == len(result.names)
    for file, draws in prior_draws.items():
        np.testing.assert_allclose(np.load(file), draws, atol=1e-3)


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
