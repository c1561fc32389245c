import json
import re
import shlex
import shutil

import numpy as np
import pytest

from jaxinv._core.errors import InputError
from jaxinv._core.grid import Grid
from jaxinv._results import convergence, pieces
from jaxinv._results.convergence import may_stop, meets
from jaxinv._results.summary import summarise
from jaxinv._results.summary_text import describe
from jaxinv._samplers.base import Until
from jaxinv._store.folder import RunFolder
from tests.made_runs import SECTION, THIN, autoregressive, made_run, normal

GOOD = normal(4, 200, 3, 5)
FACIES = np.where(GOOD > 0, 0.13, 0.11)
TWO = {"v": [0.11, 0.13]}


@pytest.fixture
def judged(tmp_path):
    def judge(draws, **options):
        draws = draws if isinstance(draws, dict) else {"v": draws}
        summary = summarise(made_run(tmp_path / "my run", draws, **options))
        assert json.loads(json.dumps(summary, allow_nan=False)) == summary
        assert summary["verdict"][:40] in describe(summary)
        return summary

    return judge


def test_well_mixed_chains_converge_with_every_documented_figure(judged):
    details = {"log_evidence": -12.5, "steps": {"v": float("nan")}}
    summary = judged({"v": GOOD, "level": 3 + normal(4, 200)}, details=details)
    assert summary["converged"] and summary["advice"] == []
    assert (summary["format_version"], summary["sampler"]) == (1, "metropolis")
    assert 1 < summary["rhat_max"] < 1.02
    assert 500 < summary["ess_min"] < summary["ess_median"] < 900
    assert (summary["acceptance"], summary["seconds"]) == (0.3, 12.5)
    assert (summary["forward_evaluations"], summary["log_evidence"]) == (8800, -12.5)
    assert summary["misfit"]["picks"] == pytest.approx(1, abs=0.02)
    assert summary["rms_misfit"]["picks"] == pytest.approx(0.5, abs=0.005)
    assert summary["priors"]["level"]["mean"] == pytest.approx(3, abs=0.15)


def test_rms_misfit_leaves_out_the_bias_and_the_data_not_in_use(judged):
    used = np.arange(200) < 100
    observed = np.linspace(30, 60, 200) + np.where(used, 2, 50)
    fixed = {"observed": observed, "bias": np.full(200, 2.0), "used": used}
    summary = judged(GOOD, fixed={(key, "picks"): value for key, value in fixed.items()})
    assert summary["rms_misfit"]["picks"] == pytest.approx(0.5, abs=0.01)


def test_a_short_run_says_how_far_to_resume_and_that_is_far_enough(judged, tmp_path):
    chains = autoregressive(0.9, 4, 5000, 3, 5)
    summary = judged(chains[:, :200])
    assert not summary["converged"] and "not converged" in summary["verdict"]
    *command, total = shlex.split(re.search("`(.*)`", summary["advice"][0])[1])
    assert command == ["jaxinv", "resume", str(tmp_path / "my run"), "--iterations"]
    assert 200 < int(total) // THIN < 5000
    assert judged(chains[:, : int(total) // THIN])["converged"]


def test_one_bad_cell_in_the_last_slab_spoils_the_verdict(judged, monkeypatch):
    monkeypatch.setattr(pieces, "SLAB_VALUES", 3200)
    draws = GOOD.copy()
    draws[0, :, -1, -1] += 2
    assert not judged(draws)["converged"]


def test_a_drifting_log_likelihood_spoils_the_verdict(judged):
    summary = judged(GOOD, log_likelihood=normal(4, 200) + np.linspace(-110, -100, 200))
    assert not summary["converged"] and "log-likelihood" in summary["verdict"]


def test_hard_data_air_and_a_certain_category_do_not_spoil_the_verdict(judged):
    draws = FACIES.copy()
    draws[:, :, 2, 1] = 0.13
    draws[:, :, 0] = np.arange(4)[:, None, None]
    grid = Grid(x=SECTION.x, z=SECTION.z, surface=[(0, 1), (30, 1)])
    priors, categories = {"v": draws, "case": np.ones((4, 200))}, TWO | {"case": [0, 1]}
    assert judged(priors, grid=grid, categories=categories)["converged"]
    assert not judged(priors, categories=categories)["converged"]


@pytest.mark.parametrize(
    "draws",
    [
        np.broadcast_to(FACIES[:, :1], FACIES.shape),
        np.broadcast_to(FACIES[:1, :1], FACIES.shape),
        np.concatenate([FACIES, FACIES[::-1, ::-1], np.full((1, 200, 3, 5), 0.11)]),
    ],
    ids=["in different states", "in the same state", "one of nine"],
)
def test_frozen_chains_are_never_converged(judged, draws):
    summary = judged({"v": draws, "level": normal(len(draws), 200)}, categories=TWO)
    assert not summary["converged"] and "'v' is frozen" in summary["verdict"]


@pytest.mark.parametrize(
    ("until", "draws", "converged"),
    [
        (Until(ess=2000), GOOD, False),
        (Until(ess_median=2000), GOOD, False),
        (Until(rhat=1.0001), GOOD, False),
        (Until(ess=300), GOOD, True),
        (Until(rhat=3, ess=2), GOOD[:, :12], False),
    ],
)
def test_until_can_tighten_the_verdict_but_not_loosen_it(judged, until, draws, converged):
    assert judged(draws, until=until)["converged"] is converged


def test_meets_stops_at_the_first_failure_and_shares_its_work(tmp_path, monkeypatch):
    calls, diagnose = [], convergence.diagnose
    monkeypatch.setattr(convergence, "BLOCK_VALUES", 800)
    monkeypatch.setattr(
        convergence, "diagnose", lambda *a, **k: calls.append(1) or diagnose(*a, **k)
    )
    folder = made_run(tmp_path, {"v": GOOD})
    assert not meets(folder, Until(ess=5000)) and len(calls) == 1
    assert meets(folder, Until()) and len(calls) == 1 + 16
    assert summarise(RunFolder(tmp_path))["converged"] and len(calls) == 1 + 16
    folder.progress.draws = 12
    assert not meets(folder, Until())


def test_a_run_does_not_stop_while_one_scalar_has_barely_passed(tmp_path):
    slow = autoregressive(0.8, 8, 1000)
    for count, stops in ((200, False), (1000, True)):
        draws = {"v": normal(8, count, 3, 5), "range": slow[:, :count]}
        folder = made_run(tmp_path / str(count), draws)
        assert meets(folder, Until(ess_median=400))
        assert may_stop(folder, Until(ess_median=400)) is stops


def test_a_sticky_tail_spoils_the_verdict_though_the_bulk_is_sound(judged):
    draws = np.sort(normal(8 * 400))
    rng = np.random.default_rng(0)
    tail, rest = draws[-160:].reshape(8, 20), rng.permutation(draws[:-160]).reshape(8, 380)
    visits = np.stack([np.insert(r, 190, t) for r, t in zip(rest, tail, strict=True)])
    visits[::2, 190:210], visits[1::2, 170:190] = visits[1::2, 170:190].copy(), tail[::2]
    summary = judged(visits)
    assert summary["rhat_max"] < 1.05 and summary["ess_tail_min"] < 100 < summary["ess_min"]
    assert not summary["converged"] and "quantiles of 'v'" in summary["verdict"]


@pytest.mark.parametrize(("count", "converged"), [(99, False), (100, True)])
def test_independent_draws_are_judged_by_their_number(judged, count, converged):
    summary = judged(GOOD[:1, :count], kind="independent")
    assert (summary["converged"], summary["ess_min"]) == (converged, count)


def test_a_sampler_s_failure_and_warnings_reach_the_verdict(judged):
    details = {"failed": "The bound was exceeded.", "warnings": ["Few were accepted."]}
    summary = judged(GOOD[:1], kind="independent", details=details)
    assert not summary["converged"] and "The bound was exceeded." in summary["verdict"]
    assert "Few were accepted." in summary["advice"]


def test_particles_are_judged_by_agreement_between_islands(judged):
    ordered = np.sort(GOOD, axis=1)
    assert judged(ordered, kind="particles")["converged"]
    assert not judged(ordered[:1], kind="particles")["converged"]
    ordered[0] += 1
    assert "islands disagree" in judged(ordered, kind="particles")["verdict"]


def test_an_optimiser_is_never_converged_and_reports_its_best_fit(judged, tmp_path):
    summary = judged(GOOD, kind="optimiser")
    assert not summary["converged"] and summary["rhat_max"] is None
    assert "not a posterior" in summary["verdict"]
    misfits = RunFolder(tmp_path / "my run").stream("misfit", "picks").read_draws()
    assert summary["misfit"]["picks"] == misfits.min()


@pytest.mark.parametrize("kind", ["chains", "independent", "particles", "optimiser"])
@pytest.mark.parametrize("count", [0, 1, 5])
def test_a_run_that_has_barely_begun_is_summarised(judged, kind, count):
    summary = judged(GOOD[:, :count], kind=kind, status="running", iterations=10**6)
    assert not summary["converged"] and "jaxinv resume" in summary["advice"][0]


def test_a_run_without_data_samples_the_prior(judged):
    summary = judged(GOOD, data=())
    assert summary["converged"] and summary["misfit"] == {} and "prior" in summary["verdict"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scatter": 0.5}, "overstated"),
        ({"scatter": 2}, "understated"),
        ({"nonphysical": 4400}, "not physical"),
    ],
)
def test_advice_names_what_looks_wrong(judged, options, words):
    (advice,) = judged(GOOD, **options)["advice"]
    assert words in advice


def test_a_folder_that_lost_its_data_is_refused_in_plain_words(tmp_path):
    folder = made_run(tmp_path, {"v": GOOD})
    shutil.rmtree(tmp_path / "fixed")
    with pytest.raises(InputError, match="Copy the run folder again"):
        summarise(folder)


@pytest.mark.parametrize("damage", [{"plan": None}, {"priors": {"v": {}}}, {"inputs": []}])
def test_a_manifest_that_lacks_a_part_is_refused_with_a_cure(tmp_path, damage):
    manifest = made_run(tmp_path / "run", {"v": GOOD}).path / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | damage))
    with pytest.raises(InputError, match=r"run\.json is damaged .* Copy the run folder"):
        RunFolder(manifest.parent)
