"""The guided sampler against enumeration and importance sampling, and its verdict."""

import itertools
import math
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import jaxinv as ji
from jaxinv._priors.sequential.loop import Event
from jaxinv._problem import prepared
from jaxinv._results.folder import RunFolder
from jaxinv._results.summary import summarise
from jaxinv._run import block
from jaxinv._run.devices import Layout
from jaxinv._samplers.auto import resolve
from jaxinv._samplers.guided import sampler as module

QUIET = {"progress": False, "report": False, "devices": 1}
LENSES = ji.lenses((60, 60), seed=1, proportion=0.35, length=9, width=4)
THREE = LENSES + np.roll(LENSES, 7, 0)
SIGMAS = 4.5  # for a few hundred comparisons


def section(rows, columns):
    return ji.Grid(x=ji.Axis(0.5, 1, columns), z=ji.Axis(0.5, 1, rows))


def crosshole(grid, prior, noise, **unit):
    """Rays between all depths, through a prior draw, with errors of 0.3."""
    pairs = np.array(list(itertools.product(np.arange(grid.shape[0]) + 0.4, repeat=2)))
    ends = [
        np.column_stack([np.full(len(pairs), x), z])
        for x, z in zip((0, grid.shape[1]), pairs.T, strict=True)
    ]
    forward = ji.StraightRay(grid, *ends, **unit)
    truth = np.random.default_rng(1).choice(prior.categories, grid.shape[0])[:, None] + np.zeros(
        grid.shape
    )
    errors = 0.3 * np.random.default_rng(2).normal(size=len(pairs))
    return ji.Data(forward, eqx.filter_jit(forward)({"m": truth}) + errors, noise)


def two_facies():
    """SNESIM in search trees, with hard and soft data, velocities and correlated noise."""
    grid, known = section(4, 4), {"hard_data": [[1.5, 2.5, 1]], "soft_data": [[3.5, 0.5, 0.2, 0.8]]}
    prior = ji.SNESIM(grid, training_image=LENSES, values=[1, 1.5], neighbours=6, **known)
    noise = ji.Noise(covariance=0.1 * np.eye(16) + 0.05)
    return ji.Problem(grid, {"m": prior}, {"d": crosshole(grid, prior, noise, velocity="m")})


def three_facies():
    """SISIM in 3-D, with a set that is linear in slowness and one that is linear in velocity."""
    grid = ji.Grid(x=ji.Axis(0.5, 1, 2), y=ji.Axis(0.5, 1, 2), z=ji.Axis(0.5, 1, 2))
    prior = ji.SISIM(grid, covariance="1 Sph(4)", values=[2, 1, 4], proportions=[0.5, 0.3, 0.2])
    rays = ji.StraightRay(
        grid, [[0, 0.5, 0.5], [0, 0, 0]], [[2, 1.5, 0.5], [2, 2, 2]], velocity="m"
    )
    points = ji.Point(grid, [[0.5, 1.5, 1.5], [1.5, 0.5, 1.5]], field="m")
    data = {
        "rays": ji.Data(rays, [1.6, 1.5], ji.Noise(std=0.2)),
        "logs": ji.Data(points, [3.4, 1.2], ji.Noise(std=0.7)),
    }
    return ji.Problem(grid, {"m": prior}, data)


def enumerated(problem):
    """Every model and its log prior probability, counted from what `visit` draws, by the scan."""
    prior = jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, problem.priors["m"])
    path, count = problem.priors["m"].path, len(prior.categories)
    numbers = np.tile((np.arange(4000)[:, None] + 0.5) / 4000, 2)

    @eqx.filter_jit
    def shares(cell, near, found, values):
        def one(row):
            return prior.visit(Event(cell, near, found, values), row, jnp.int8(0), False)[0]

        return jnp.bincount(jax.vmap(one)(numbers), length=count) / len(numbers)

    fields = np.zeros((count ** (path.size - path.hard), path.size + 1), np.int8)
    fields[:, path.order[: path.hard]] = prior.hard_values
    fields[:, path.order[path.hard :]] = (
        np.indices([count] * (path.size - path.hard)).reshape(-1, len(fields)).T
    )
    chance = np.ones(len(fields))
    for cell in path.order[path.hard :]:
        found = path.rank[path.neighbours[cell]] < path.rank[cell]
        near = np.where(found, path.neighbours[cell], path.size)
        events, which = np.unique(fields[:, near], axis=0, return_inverse=True)
        table = np.array([shares(np.array(cell), near, found, event) for event in events])
        chance *= table[which, fields[:, cell]]
    models = np.take(prior.facies.values, fields[chance > 0, :-1]).reshape(-1, *prior.shape)
    return {"m": models}, np.log(chance[chance > 0])


def log_likelihoods(problem, models):
    one = jax.vmap(lambda values: problem.log_likelihood(values, problem.predict(values)))
    return np.asarray(jax.jit(one)(models), float) + problem.log_constant


def misses(result, models, log_weights, reference_draws=math.inf):
    """The worst probability's and the log-evidence's distance from the answer, in errors."""
    weights, worst = softmax(log_weights), 0
    share = 1 / result.summary["details"]["worth"] + 1 / reference_draws
    for value, found in result.facies_probabilities("m").items():
        exact = np.tensordot(weights, np.isclose(models["m"], value), 1).clip(0, 1)
        worst = max(
            worst, np.max(np.abs(found - exact) / np.sqrt((exact * (1 - exact) + share) * share))
        )
    error = math.sqrt(result.summary["log_evidence_error"] ** 2 + 1 / reference_draws)
    return worst, abs(result.summary["log_evidence"] - logsumexp(log_weights)) / error


SMALL = ji.Guided(particles=32, until={"ess": 500})


@pytest.mark.parametrize("build", [two_facies, three_facies])
def test_map_and_evidence_match_enumeration(build, tmp_path):
    problem = build()
    models, log_prior = enumerated(problem)
    result = ji.run(problem, tmp_path, sampler=SMALL, **QUIET)
    assert result.converged and result.summary["ess_min"] >= 500
    assert max(misses(result, models, log_prior + log_likelihoods(problem, models))) < SIGMAS


def test_they_do_not_with_the_weights_dropped(tmp_path, monkeypatch):
    def unweighed(key, problem, name, packing, fields, log_weights, count, rough):
        picks = jax.random.randint(key, (count,), 0, len(log_weights))
        return jnp.zeros(()), module.PackedDraws(fields.T[picks], {})

    monkeypatch.setattr(module, "weigh", unweighed)
    monkeypatch.setattr("jaxinv._samplers.guided.island._RESAMPLE_BELOW", 0)
    problem = three_facies()
    models, log_prior = enumerated(problem)
    # Other particles, or the program that is already compiled would run.
    result = ji.run(problem, tmp_path, sampler=ji.Guided(particles=48, until={"ess": 500}), **QUIET)
    with np.errstate(divide="ignore"):
        assert misses(result, models, log_prior + log_likelihoods(problem, models))[0] > 2 * SIGMAS


def test_with_an_unknown_noise_scale_it_matches_importance_sampling(tmp_path):
    """The grid is several blocks long, and the particles are resampled on the way."""
    grid, count = section(10, 14), 40_000
    prior = ji.ENESIM(grid, training_image=THREE, values=[1, 1.1, 1.3], neighbours=6)
    noise = ji.Noise(std=1, scale="noise", use=np.arange(1, 101, 14))
    priors = {"m": prior, "noise": ji.Uniform(low=1, high=3)}
    problem = ji.Problem(grid, priors, {"d": crosshole(grid, prior, noise, slowness="m")})
    keys = jax.random.split(jax.random.key(5), count)
    draw = eqx.filter_jit(lambda p: jax.lax.map(lambda key: p.values(p.draw(key)), keys))
    models = jax.device_get(draw(prepared(problem, count)))
    log_weights = log_likelihoods(problem, models) - math.log(count)
    weights = softmax(log_weights)
    effective = 1 / (weights @ weights)
    assert 200 < effective < count / 10

    result = ji.run(problem, tmp_path, sampler=ji.Guided(particles=64, until={"ess": 200}), **QUIET)
    assert result.converged
    assert max(misses(result, models, log_weights, effective)) < SIGMAS
    error = result.std("noise") * math.sqrt(1 / effective + 1 / result.summary["details"]["worth"])
    assert result.mean("noise") == pytest.approx(weights @ models["noise"], abs=SIGMAS * error)


def test_a_short_run_says_so_and_goes_on_to_the_same_draws_by_any_steps(tmp_path):
    runs, sampler = [tmp_path / "one", tmp_path / "two"], ji.Guided(particles=32, iterations=2)
    short, _ = (ji.run(three_facies(), run, sampler=sampler, **QUIET) for run in runs)
    assert not short.converged and short.draws("m").shape == (8, 250, 2, 2, 2)
    assert "its 16 islands count for" in short.summary["verdict"]
    assert "--iterations 6`" in short.summary["advice"][0]
    with pytest.raises(ji.InputError, match="already made 2"):
        ji.resume(runs[0], 2, **QUIET)
    ji.resume(runs[0], 5, **QUIET)
    one, two = (ji.resume(run, 12, **QUIET) for run in runs)
    assert one.converged and one.summary["details"]["islands"] == 96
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

    for iteration in range(12):
        state = advance(state, iteration)
    assert sampler.describe(problem, state).shortfall is None
    heavy = state.pool.weights.adding(state.pool.weights.total[None] + 3)
    state = state._replace(pool=state.pool._replace(weights=heavy))
    assert "the heaviest has 95%" in sampler.describe(problem, state).shortfall
    for iteration in range(12, 20):
        state = advance(state, iteration)
    described = sampler.describe(problem, state)
    assert (described.figures["restarts"], described.figures["islands"]) == (1, 64)
    assert "outweighs all the later ones" in described.shortfall


def test_chains_that_share_one_island_do_not_flatter_the_map(tmp_path):
    sampler, problem = ji.Guided(particles=32, iterations=2), three_facies()
    ji.run(problem, tmp_path, sampler=sampler, **QUIET)
    folder = RunFolder(tmp_path)
    assert summarise(folder)["priors"]["m"]["facies"]["worth"] > 50
    folder.progress.details = replace(folder.progress.details, worth=1.5)
    folder.progress.iteration += 1  # or the figures just measured would be taken again
    summary = summarise(folder)
    assert summary["priors"]["m"]["facies"]["worth"] == pytest.approx(1.5)
    assert summary["ess_median"] == 1.5


def test_what_it_cannot_sample_is_refused_with_the_reason():
    grid = section(4, 4)
    prior, sensors = two_facies().priors["m"], (grid, [[0, 1]], [[4, 3]])

    def refusal(prior=prior, forward=None, norm=2, **others):
        forward = forward or ji.StraightRay(*sensors, velocity="m")
        data = {"d": ji.Data(forward, [4.0], ji.Noise(std=1, norm=norm))}
        with pytest.raises(ji.InputError, match="guided does not fit") as caught:
            resolve(ji.Problem(grid, {"m": prior, **others}, data), ji.Guided())
        return str(caught.value)

    assert "snesim, enesim or sisim" in refusal(ji.SGSIM(grid, mean=1, covariance="0.01 Sph(3)"))
    assert "not linear" in refusal(forward=ji.Eikonal(*sensors, velocity="m"))
    assert "not Gaussian" in refusal(norm=1)
    assert "not 'shift'" in refusal(shift=ji.Uniform(low=0, high=1))
    codes = ji.SISIM(grid, covariance="1 Sph(3)", values=[0, 1])
    assert "not above 0" in refusal(codes, ji.StraightRay(*sensors, slowness="m"))
