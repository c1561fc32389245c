"""A run that starts at an earlier one's models, and a run whose tuning is lost."""

import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._cli.main import main
from jaxinv._store import tuning
from jaxinv._store.folder import RunFolder
from tests.run.test_resume import QUIET, checkpoints, project, stored

GRID = ji.Grid(x=ji.Axis(0.5, 1, 4))
CHAINS = {"chains": 4, "warmup": 1000, "iterations": 20_000, "thin": 20}
STILL = {"warmup": 0, "iterations": 1, "thin": 1}
"""So short that a chain's one draw is where it began, or one move from there."""


def logged(values=(1, -1), std=0.3, prior=None, **noise):
    points = ji.Point(GRID, np.arange(len(values))[:, None] + 0.5, field="m")
    prior = prior or ji.Gaussian(GRID, mean=0, std=1, per_cell=True)
    data = ji.Data(points, values, ji.Noise(std=std, **noise))
    return ji.Problem(GRID, {"m": prior}, {"d": data})


class Creeping(ji.Prior):
    """It has no `state_near`, and its moves are tiny."""

    shape: tuple[int, ...] = (4,)

    def draw(self, key):
        return {"noise": jax.random.normal(key, self.shape)}

    def perturb(self, key, state, step):
        return jax.tree.map(lambda a, b: np.cos(1e-3) * a + np.sin(1e-3) * b, state, self.draw(key))

    def value(self, state, given=None):
        return state["noise"]


def errors_of_mean(result, values, std):
    """In Monte Carlo errors, against the closed form."""
    precision = np.pad(np.full(len(values), std**-2.0), (0, 4 - len(values)))
    exact = precision * np.pad(values, (0, 4 - len(values))) / (1 + precision)
    return (result.mean("m") - exact) * np.sqrt((1 + precision) * result.summary["ess_min"])


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "earlier"
    assert ji.run(logged(), folder, sampler=ji.Metropolis(**CHAINS), **QUIET).converged
    return folder


def later(problem, earlier, out, **keys):
    sampler = ji.Metropolis(**CHAINS | keys)
    return ji.run(problem, out, sampler=sampler, start_from=earlier, **QUIET)


@pytest.mark.parametrize(("values", "std"), [((1, -1, 2), 0.3), ((1, -1), 1.5), ((1, -1), 0.2)])
def test_more_data_or_another_noise_give_their_own_posterior(earlier, values, std, tmp_path):
    result = later(logged(values, std), earlier, tmp_path)
    assert (
        result.converged
        and "began together at the models of 'earlier'" in result.summary["verdict"]
    )
    assert np.abs(errors_of_mean(result, values, std)).max() < 4
    if len(values) > 2 or std > 1:  # the earlier posterior would not pass
        assert np.abs(errors_of_mean(ji.Result(earlier), values, std)).max() > 6


@pytest.mark.parametrize(
    "prior",
    [
        Creeping(),
        ji.Cholesky(GRID, covariance="1 Exp(2)", perturbation={"type": "pcn", "step": 1e-3}),
    ],
    ids=["stored states", "states that are found again"],
)
def test_every_chain_begins_where_an_earlier_one_ended(prior, tmp_path):
    kind = ji.Metropolis if isinstance(prior, Creeping) else ji.Classic
    sampler = kind(chains=4, warmup=0, iterations=50, thin=50, seed=5)
    ended = ji.run(logged(prior=prior), tmp_path / "a", sampler=sampler, **QUIET).draws("m")[:, -1]
    began = later(logged(std=0.5, prior=prior), tmp_path / "a", tmp_path / "b", chains=8, **STILL)
    assert np.ptp(ended, axis=0).max() > 1
    np.testing.assert_allclose(began.draws("m")[:, 0], np.tile(ended, (2, 1)), atol=0.02)


def test_chains_that_agree_on_one_of_two_modes_have_not_converged(tmp_path):
    def signed(std):
        forward = ji.Function(lambda m: jnp.stack([m**2, m]), 2)
        data = ji.Data(forward, [1, 1], ji.Noise(std=[0.01, std]))
        return ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1)}, {"d": data})

    first = ji.run(signed(0.01), tmp_path / "a", sampler=ji.Informed(chains=4), **QUIET)
    assert first.converged
    result = later(signed(100), first.path, tmp_path / "b")
    assert result.summary["rhat_max"] < 1.05 and result.draws("m").min() > 0  # half are negative
    assert not result.converged and "count for far less" in result.summary["verdict"]
    again = later(signed(100), result.path, tmp_path / "c")
    assert not again.converged and "began together too" in again.summary["verdict"]


@pytest.mark.parametrize(
    ("problem", "doubt"),
    [
        (lambda: logged((1, -0.9)), r"some of data.d have changed"),
        (lambda: logged(use=[1]), "no longer used"),
        (lambda: logged(degrees_of_freedom=3), "changed its form"),
        (lambda: logged(modelling_covariance=0.1), "changed its form"),
        (lambda: logged((-1, 1)), "forward model of data.d"),  # the same values, in other places
        (lambda: logged(prior=ji.Gaussian(GRID, mean=0, std=2, per_cell=True)), "prior.m has"),
    ],
)
def test_a_change_that_may_free_another_mode_is_named(earlier, problem, doubt, tmp_path):
    result = later(problem(), earlier, tmp_path)
    assert not result.converged and doubt in result.summary["verdict"]


def test_a_short_run_is_told_that_more_iterations_will_not_do(earlier, tmp_path):
    result = later(logged((1, -0.9)), earlier, tmp_path, warmup=0, iterations=100)
    assert "Only a run with no --start-from" in " ".join(result.summary["advice"])


@pytest.mark.parametrize("last", [jnp.positive, jnp.abs])
def test_own_code_that_gives_more_data_is_judged_by_the_earlier_ones(last, tmp_path):
    def problem(function, size):
        data = ji.Data(ji.Function(function, size), np.ones(size), ji.Noise(std=0.01))
        return ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1)}, {"d": data})

    before = problem(lambda m: jnp.stack([m**2, m]), 2)
    assert ji.run(before, tmp_path / "a", sampler=ji.Informed(chains=4), **QUIET).converged
    after = problem(lambda m: jnp.stack([m**4, m**2, last(m)]), 3)
    result = later(after, tmp_path / "a", tmp_path / "b")
    assert result.summary["rhat_max"] < 1.05 and result.draws("m").min() > 0
    assert result.converged == (last is jnp.positive)  # with abs, half of the posterior is negative


def test_a_change_of_what_the_data_read_is_named(tmp_path):
    def problem(expression):
        data = ji.Data(ji.Point(GRID, [[0.5]], field="read"), [1], ji.Noise(std=0.3))
        return ji.Problem(GRID, logged().priors, {"d": data}, derived={"read": expression})

    ji.run(problem("m"), tmp_path / "a", **QUIET)
    result = later(problem("m ** 3"), tmp_path / "a", tmp_path / "b")
    assert not result.converged and "derived.read has changed" in result.summary["verdict"]


def test_one_earlier_chain_is_no_ground_for_convergence_but_exact_draws_are(tmp_path):
    ji.run(logged(), tmp_path / "one", sampler=ji.Metropolis(**CHAINS | {"chains": 1}), **QUIET)
    assert "only one chain" in later(logged(), tmp_path / "one", tmp_path / "a").summary["verdict"]
    ji.run(logged(), tmp_path / "exact", **QUIET)
    assert later(logged(), tmp_path / "exact", tmp_path / "b").converged


def test_what_cannot_be_started_from_is_refused_and_leaves_no_run(earlier, tmp_path):
    shifted = ji.Grid(x=ji.Axis(1.5, 1, 4))
    for grid, name, prior, message in [
        (GRID, "other", ji.Gaussian(GRID, mean=0, std=1, per_cell=True), "it has m"),
        (shifted, "m", ji.Gaussian(shifted, mean=0, std=1, per_cell=True), "other cells"),
        (GRID, "m", ji.Gaussian(mean=0, std=1), "other cells"),
    ]:
        with pytest.raises(ji.InputError, match=message):
            later(ji.Problem(grid, {name: prior}), earlier, tmp_path)
    narrow = logged(prior=ji.Uniform(GRID, low=5, high=6, per_cell=True))
    refused = pytest.raises(ji.InputError, match="no prior can start")
    with pytest.warns(ji.InputWarning, match="outside the prior's bounds"), refused:
        later(narrow, earlier, tmp_path)
    with pytest.raises(ji.InputError, match="holds no run"):
        later(logged(), tmp_path / "absent", tmp_path)
    assert not list(tmp_path.iterdir())
    with pytest.warns(ji.InputWarning, match="linear has no chains"):
        assert ji.run(logged(), tmp_path, start_from=earlier, **QUIET).converged


def test_it_resumes_bit_for_bit_without_the_earlier_run_and_may_replace_that(tmp_path, monkeypatch):
    config, first, second = str(project(tmp_path)), tmp_path / "first", tmp_path / "second"
    monkeypatch.setattr("jaxinv._commands.run.write_report", lambda *_: None)
    common = ["--set", "sampler.iterations=400"]
    assert main(["run", config, "--out", str(first), *common]) == 0
    with monkeypatch.context() as patch:
        patch.setattr("jaxinv._run.block.run_block", lambda *_: (_ for _ in ()).throw(OSError(5)))
        assert main(["run", config, "--out", str(second), "--start-from", str(first), *common])
    before = stored(first)
    over = ["--out", str(first), "--start-from", str(first), "--overwrite"]
    assert main(["run", config, *over, *common]) == 0
    ji.resume(second, **QUIET)
    assert stored(second) == stored(first) != before


def test_another_version_warms_up_again_and_keeps_the_draws_beyond_its_checkpoint(
    earlier, tmp_path, monkeypatch
):
    run = shutil.copytree(earlier, tmp_path / "run")
    ji.resume(run, 30_000, **QUIET)
    shutil.rmtree(run / "checkpoints" / str(checkpoints(run)[-1]))
    before, trace = ji.Result(run).draws("m"), ji.Result(run).trace()
    for module in ("_store.tuning", "_run.driver", "_run.unchanged"):
        monkeypatch.setattr(f"jaxinv.{module}.this_code", lambda: "later")
    result = ji.resume(run, 60_000, **QUIET)
    np.testing.assert_array_equal(result.draws("m")[:, :1500], before)
    np.testing.assert_array_equal(result.trace()[0][: len(trace[0])], trace[0])
    assert (result.summary["draws"], result.summary["iterations"]) == (3000, 60_000)
    assert result.summary["forward_evaluations"] == 4 * (60_000 + 2 * 1000)
    assert result.converged and np.abs(errors_of_mean(result, (1, -1), 0.3)).max() < 4
    progress = json.loads((run / "progress.json").read_text())
    assert (progress["code"], progress["restarts"]) == ("later", 1)
    assert ji.resume(run, 60_020, **QUIET) and RunFolder(run).progress.restarts == 1


def test_a_checkpoint_can_name_no_class_but_a_tuple():
    with pytest.raises(TypeError):
        tuning.rebuilt({"module": "pathlib", "type": "Path", "parts": []}, {}, [])
