"""The guided sampler against enumeration and importance sampling, and its verdict."""

import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.special import softmax

import jaxinv as ji
from jaxinv._results.summary import summarise
from jaxinv._run import block
from jaxinv._run.devices import Layout
from jaxinv._samplers.auto import resolve
from jaxinv._samplers.guided import sampler as module
from jaxinv._store.folder import RunFolder
from tests.samplers.guided import cases
from tests.samplers.guided.cases import QUIET, SIGMAS, misses, section, three_facies, two_facies

SMALL = ji.Guided(particles=32, until={"ess": 500})


@pytest.mark.parametrize("build", [two_facies, three_facies, cases.bent_rays])
def test_map_and_evidence_match_enumeration(build, tmp_path):
    problem = build()
    result = ji.run(problem, tmp_path, sampler=SMALL, **QUIET)
    assert result.converged and result.summary["ess_min"] >= 500
    assert max(misses(result, problem, *cases.enumerated(problem)).values()) < SIGMAS


def test_they_do_not_with_the_weights_dropped(tmp_path, monkeypatch):
    def unweighed(key, task, line, population, count, rough):
        picks = jax.random.randint(key, (count,), 0, len(population.twists))
        return jax.random.uniform(key), module.PackedDraws(
            population.fields.T[picks], jax.numpy.zeros((count, 1))
        )

    monkeypatch.setattr(module, "weigh", unweighed)
    monkeypatch.setattr("jaxinv._samplers.guided.walk.RESAMPLE_BELOW", 0)
    monkeypatch.setattr("jaxinv._samplers.guided.island._merged", lambda key, best, new, *_: new)
    problem = three_facies()
    # Other particles, or the program that is already compiled would run.
    result = ji.run(problem, tmp_path, sampler=ji.Guided(particles=48, until={"ess": 500}), **QUIET)
    found = misses(result, problem, *cases.enumerated(problem))
    assert found.pop("evidence") > 2 * SIGMAS and max(found.values()) > 2 * SIGMAS


@pytest.mark.parametrize(
    "build", [cases.scanned_with_statics_and_unknown_noise, cases.continuous_in_a_black_box]
)
def test_it_matches_importance_sampling(build, tmp_path):
    problem = build()
    result = ji.run(problem, tmp_path, sampler=ji.Guided(particles=64, until={"ess": 200}), **QUIET)
    assert result.converged
    assert max(misses(result, problem, *cases.drawn(problem, 30_000)).values()) < SIGMAS


def test_a_short_run_says_so_and_goes_on_with_its_saved_draws(tmp_path):
    runs, sampler = [tmp_path / "one", tmp_path / "two"], ji.Guided(particles=32, iterations=2)
    short, _ = (ji.run(three_facies(), run, sampler=sampler, **QUIET) for run in runs)
    saved = np.array(short.draws("m"))
    assert not short.converged and saved.shape == (8, 250, 2, 2, 2)
    assert "its 16 islands are worth" in short.summary["verdict"]
    assert "--iterations 4`" in short.summary["advice"][0]
    with pytest.raises(ji.InputError, match="already made 2"):
        ji.resume(runs[0], 1, **QUIET)
    np.testing.assert_array_equal(ji.resume(runs[0], 2, **QUIET).draws("m"), saved)
    one, two = (ji.resume(run, 12, **QUIET) for run in runs)
    assert one.converged and one.summary["details"]["islands"] == 96
    np.testing.assert_array_equal(one.draws("m")[:, :250], saved)
    np.testing.assert_array_equal(one.draws("m"), two.draws("m"))
    assert "hardly tell" in ji.compare(runs)["verdict"]


def test_an_island_that_takes_the_weight_is_never_converged_and_starts_a_new_pool():
    sampler, problem, layout = SMALL, three_facies(), Layout(8, 1)
    plan, state = sampler.plan(problem), sampler.init(jax.random.key(0), problem)

    def advance(state, iteration):
        given = (
            sampler,
            problem,
            np.zeros(2, np.uint32),
            state,
            block.schedule(plan, iteration, 1, 1),
        )
        *fixed, state, todo = layout.put(given, layout.everywhere)
        state = layout.put(state, layout.of_state)
        return block.run_block(*fixed, state, todo, None)[0]

    for iteration in range(plan.warmup + 5):
        state = advance(state, iteration)
    assert sampler.describe(problem, sampler.stored(state)).shortfall is None
    heavy = state.pool.weights.adding(state.pool.weights.total[None] + 3)
    state = state._replace(pool=state.pool._replace(weights=heavy))
    described = sampler.describe(problem, sampler.stored(state))
    assert described.shortfall and described.figures["largest_share"] == pytest.approx(0.95, 0.01)
    for iteration in range(plan.warmup + 5, plan.warmup + 13):
        state = advance(state, iteration)
    described = sampler.describe(problem, sampler.stored(state))
    assert (described.figures["restarts"], described.figures["islands"]) == (1, 64)
    assert described.shortfall and described.figures["unseen_share"] > 0.9


def test_chains_that_share_one_island_do_not_flatter_the_map(tmp_path):
    sampler, problem = ji.Guided(particles=32, iterations=2), three_facies()
    ji.run(problem, tmp_path, sampler=sampler, **QUIET)
    folder = RunFolder(tmp_path)
    folder.progress.details = replace(folder.progress.details, worth=None)
    assert summarise(folder)["priors"]["m"]["facies"]["worth"] > 50
    folder.progress.details = replace(folder.progress.details, worth=1.5)
    folder.progress.iteration += 1  # or the figures just measured would be taken again
    summary = summarise(folder)
    assert summary["priors"]["m"]["facies"]["worth"] == pytest.approx(1.5)
    assert summary["ess_median"] == 1.5


def test_what_it_cannot_sample_is_refused_with_the_reason():
    grid = section(4, 4)
    prior, sensors = two_facies().priors["m"], (grid, [[0, 1]], [[4, 3]])

    def refusal(prior=prior, unit="velocity", **others):
        data = {"d": ji.Data(ji.StraightRay(*sensors, **{unit: "m"}), [4.0], ji.Noise(std=1))}
        with pytest.raises(ji.InputError, match="guided does not fit") as caught:
            resolve(ji.Problem(grid, {"m": prior, **others}, data), ji.Guided())
        return str(caught.value)

    assert "cell by cell" in refusal(ji.FFTMA(grid, mean=1, covariance="0.01 Sph(3)"))
    assert "'cells' is not" in refusal(cells=ji.GraphCut(grid, training_image=cases.LENSES))
    assert "not above 0" in refusal(
        ji.SISIM(grid, covariance="1 Sph(3)", values=[0, 1]), "slowness"
    )


def test_unknown_velocities_and_statics_match_importance_sampling(tmp_path):
    problem = cases.unknown_velocities()
    sampler = ji.Guided(particles=64, until={"ess": 300}, exact=True)
    result = ji.run(problem, tmp_path, sampler=sampler, **QUIET)
    assert result.converged and "modelling_error" not in result.summary["details"]
    assert max(misses(result, problem, *cases.drawn(problem, 200_000)).values()) < SIGMAS


def test_so_does_rock_physics_on_a_porosity_that_varies_within_a_facies(tmp_path):
    problem = cases.porous_facies()
    result = ji.run(problem, tmp_path, sampler=ji.Guided(particles=64, until={"ess": 200}), **QUIET)
    assert result.converged
    assert max(misses(result, problem, *cases.drawn(problem, 50_000)).values()) < SIGMAS


@pytest.fixture
def line_stands_in(monkeypatch):
    """These problems are so small that their true weights would be even enough."""
    monkeypatch.setattr("jaxinv._samplers.guided.line._MOST_SCATTER", 0)


def test_a_line_that_stands_in_gives_the_map_once_its_draws_are_finished(tmp_path, line_stands_in):
    problem = cases.bent_rays(fast=1.7)
    result = ji.run(problem, tmp_path, sampler=ji.Guided(particles=40, until={"ess": 500}), **QUIET)
    summary, (models, log_prior) = result.summary, cases.enumerated(problem)
    fits = cases.log_likelihoods(problem, models)
    weights = softmax(log_prior + fits)
    exact = np.tensordot(weights, models["m"] > 1, 1)
    assert np.sqrt(np.mean((result.facies_probabilities("m")[1.7] - exact) ** 2)) < 0.03
    found = cases.log_likelihoods(problem, {"m": np.reshape(result.draws("m"), (-1, 3, 4))})
    spread = np.sqrt(weights @ (fits - weights @ fits) ** 2)
    assert abs(found.mean() - weights @ fits) < SIGMAS * spread / summary["details"]["worth"] ** 0.5
    assert result.converged and 0 < summary["details"]["modelling_error"] < 0.5
    assert "modelling error of 0." in summary["verdict"] and "log_evidence" not in summary
    with pytest.raises(ji.InputError, match="exact = true"):
        ji.compare([tmp_path, shutil.copytree(tmp_path, f"{tmp_path}-copy")])


def test_a_line_that_misses_by_much_is_never_converged(tmp_path, line_stands_in):
    problem = cases.bent_rays(fast=4, std=0.1, rows=5)
    result = ji.run(problem, tmp_path, sampler=ji.Guided(particles=40, warmup=3), **QUIET)
    assert result.summary["details"]["modelling_error"] > 0.5 and not result.converged
    assert "times the noise" in result.summary["verdict"] and result.summary["iterations"] == 25
