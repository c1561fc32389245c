import numpy as np
import pytest

from jaxinv._results.rhat_ess import diagnose
from jaxinv._results.strays import FALSE_ALARMS, are_strays, strayness
from jaxinv._results.summary import summarise
from tests.made_runs import autoregressive, made_run, normal


def judged(path, draws, **options):
    return summarise(made_run(path, {"v": draws}, data=(), **options))


@pytest.mark.parametrize(("chains", "strays"), [(128, 1), (1024, 14), (256, 3)])
@pytest.mark.parametrize("offset", [-1000, 3])
def test_far_chains_among_many_are_named_though_rhat_passes(tmp_path, chains, strays, offset):
    draws = normal(chains, 50, 3, 5)
    assert judged(tmp_path / "sound", draws)["converged"]
    draws[7 : 7 + strays, :, 2, 4] += offset
    summary = judged(tmp_path / "stray", draws)
    assert summary["rhat_max"] < 1.05 and summary["ess_min"] > 100
    assert not summary["converged"] and summary["stray_chains"] == [*range(7, 7 + strays)]
    assert f"{strays} of {chains:,} chains" in summary["verdict"]


def test_a_chain_in_a_narrow_mode_at_the_centre_is_a_stray(tmp_path):
    draws = normal(256, 50)
    draws[3] *= 1e-3
    assert judged(tmp_path, draws)["stray_chains"] == [3]


def test_a_stray_island_of_particles_is_found(tmp_path):
    draws = normal(256, 50)
    draws[3] += 1000
    assert judged(tmp_path, draws, kind="particles")["stray_chains"] == [3]


def test_a_chain_that_arrives_late_is_found_by_its_fit(tmp_path):
    draws = normal(128, 100)
    draws[5, :3] += 1000
    summary = judged(tmp_path, draws, log_likelihood=-(draws**2) / 2)
    assert not summary["converged"] and summary["stray_chains"] == [5]


@pytest.mark.parametrize("parts", [16, 64, 512])
def test_false_alarms_are_no_commoner_than_stated(parts):
    """The parts scatter so widely that the least offset shields none of them."""
    runs, cells = 1000, 3
    means = 100 * normal(runs, 2, cells, parts)
    alarms = sum(are_strays(strayness(run), parts, cells).any() for run in means)
    expected = runs * FALSE_ALARMS
    assert alarms <= expected + 3 * np.sqrt(expected)


def test_slow_and_skewed_chains_raise_no_alarm():
    draws = np.exp(3 * autoregressive(0.85, 256, 200, 40))
    assert not are_strays(diagnose(draws).strayness, 512, 40).any()
