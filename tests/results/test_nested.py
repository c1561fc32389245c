"""The verdict on many short chains, with made-up draws whose faults are known."""

import dataclasses
import json

import numpy as np
import pytest

from jaxinv._results.nested import nested_rhat
from jaxinv._results.rhat_ess import diagnose
from jaxinv._results.summary import summarise
from jaxinv._store.folder import RunFolder
from tests.made_runs import autoregressive, made_run, normal

CHAINS, SUPERCHAINS, DRAWS = 512, 64, 10
MEMBERS = np.arange(CHAINS) % SUPERCHAINS


def summary(path, draws, **more):
    plan = made_run(path, {"v": draws}, None, **more).manifest.plan
    content = json.loads((path / "run.json").read_text())
    content["plan"] = dataclasses.asdict(dataclasses.replace(plan, superchains=SUPERCHAINS))
    (path / "run.json").write_text(json.dumps(content))
    return summarise(RunFolder(path))


def test_nested_rhat_is_arvizs():
    array_stats = pytest.importorskip("arviz_stats.base").array_stats  # from Python 3.12

    draws = autoregressive(0.5, CHAINS, DRAWS) + 0.3 * normal(SUPERCHAINS, 1, seed=1)[MEMBERS]
    theirs = array_stats.rhat_nested(draws, MEMBERS, method="identity")
    assert nested_rhat(SUPERCHAINS, draws[None])[0] == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("chains", [512, 100])
def test_the_ess_is_what_the_scatter_of_means_shows(chains):
    draws = autoregressive(0.6, chains, DRAWS, 1000)
    found = diagnose(draws, superchains=32).ess
    assert np.median(found) == pytest.approx(1 / draws.mean(axis=(0, 1)).var(), rel=0.15)


def test_ten_draws_of_each_suffice_though_plain_rhat_would_refuse_them(tmp_path):
    draws = autoregressive(0.3, CHAINS, DRAWS, 200)
    found = summary(tmp_path, draws)
    assert found["converged"] and "from 64 starts" in found["verdict"]
    assert diagnose(draws).rhat.min() > 1.05


@pytest.mark.parametrize(
    "fault",
    [
        0.5 * normal(SUPERCHAINS, 1, seed=1)[MEMBERS],
        4.0 * (np.arange(CHAINS) // SUPERCHAINS % 2)[:, None],
        np.linspace(0, 0.8, DRAWS),
        10.0 * (MEMBERS == 3)[:, None],
    ],
    ids=["remembers its start", "modes within superchains", "all drift", "one start is lost"],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_fault_is_refused(fault, seed, tmp_path):
    draws = autoregressive(0.3, CHAINS, DRAWS, seed=10 + seed) + fault
    assert not summary(tmp_path, draws.astype(np.float32))["converged"]


def test_chains_that_stand_at_one_start_are_worth_one_draw_between_them(tmp_path):
    draws = np.repeat(normal(SUPERCHAINS, 1, 300)[MEMBERS] > 0, DRAWS, axis=1).astype(np.float32)
    found = summary(tmp_path, draws, categories={"v": [0.0, 1.0]})
    assert found["priors"]["v"]["facies"]["worth"] == pytest.approx(SUPERCHAINS - 1, rel=0.01)
