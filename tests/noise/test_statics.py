"""Statics at low rank against the dense covariance that they stand for."""

import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import jaxinv as ji
from jaxinv._noise import Likelihood
from jaxinv._report.noise import statics
from jaxinv._results.misfit import shifts_of
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.linear import data_space, given_scalars
from jaxinv._store.folder import RunFolder
from tests.noise import shifted
from tests.noise.shifted import EFFECTS, LENGTHS, RECEIVERS, SIZES, SOURCES, STD
from tests.samplers.toys import closed_form

_, TIMES = shifted.synthetic(0)
PREDICTED = LENGTHS.sum(axis=1) * 2.1
CORRELATED = np.outer(STD, STD) * 0.6 ** np.abs(np.subtract.outer(range(24), range(24)))
UNKNOWN = SIZES | {"source": "size", "receiver": "size"}
SCALARS = {"size": ji.Uniform(low=0.05, high=1), "scale": ji.Uniform(low=0.5, high=2)}


@pytest.mark.parametrize(
    "keys",
    [
        {"std": STD, "statics": SIZES, "scale": 1.7},
        {"covariance": CORRELATED, "statics": {"receiver": 0.2}, "scale": "scale"},
        {"std": STD, "statics": UNKNOWN, "scale": "scale", "use": np.arange(7, 24)},
    ],
    ids=["known", "correlated", "unknown"],
)
def test_density_slopes_whitening_and_each_datum_match_the_dense_covariance(keys):
    likelihood = Likelihood(TIMES, ji.Noise(**keys), SOURCES, RECEIVERS)
    used, values = keys.get("use", np.arange(1, 25)) - 1, {"scale": 1.7, "size": 0.25}
    residual = (TIMES - PREDICTED)[used]

    def covariance(values):
        sizes = {kind: values.get(size, size) for kind, size in keys["statics"].items()}
        own = values.get(keys["scale"], 1.7) ** 2 * keys.get("covariance", np.diag(STD**2))
        return (own + shifted.shared_covariance(sizes))[np.ix_(used, used)]

    def dense(values):
        return scipy.stats.multivariate_normal(cov=covariance(values)).logpdf(residual)

    @jax.jit
    def found(predicted, values):
        both = jax.value_and_grad(likelihood, (0, 1))(predicted, values)
        return both, likelihood.whiten(np.eye(24), values), likelihood.misfit(predicted, values)

    (level, (by_data, by_value)), whitener, misfit = jax.device_get(found(PREDICTED, values))
    precision = np.linalg.inv(covariance(values))
    assert level + likelihood.constant == pytest.approx(dense(values), abs=1e-3)
    assert misfit == pytest.approx(residual @ precision @ residual / len(used), rel=1e-4)
    np.testing.assert_allclose(by_data[used], precision @ residual, atol=2e-3)
    np.testing.assert_allclose((whitener.T @ whitener)[np.ix_(used, used)], precision, atol=2e-3)
    for name, value in values.items():
        change = dense(values | {name: value + 1e-5}) - dense(values | {name: value - 1e-5})
        assert by_value[name] == pytest.approx(change / 2e-5, rel=1e-3, abs=1e-6)

    draws = {"scale": np.array([1.7, 0.9]), "size": np.array([0.25, 0.5])}
    scales = draws["scale"] if likelihood.scale else np.ones(())
    terms = likelihood.by_datum(np.stack([PREDICTED] * 2), scales, draws)
    for index, row in enumerate(terms):
        whole = covariance({name: each[index] for name, each in draws.items()})
        others = [np.delete(np.arange(len(used)), datum) for datum in range(len(used))]
        normal = scipy.stats.multivariate_normal
        without = [normal(cov=whole[np.ix_(k, k)]).logpdf(residual[k]) for k in others]
        np.testing.assert_allclose(row, normal(cov=whole).logpdf(residual) - without, atol=1e-8)


def test_linear_gives_the_closed_form_and_each_sensors_shift_and_resumes(tmp_path):
    noise = "statics = { source = 0.3, receiver = 0.2, survey = 1 }"
    config, out = shifted.write_project(tmp_path, TIMES, noise), tmp_path / "run"
    ji.run(config, out, sampler=ji.Linear(draws=1000), progress=False, report=False)
    result, wanted = ji.resume(out, 2000, progress=False, report=False), shifted.exact(TIMES)
    np.testing.assert_allclose((result.mean("m").ravel() - wanted.mean) / wanted.std, 0, atol=2e-3)
    np.testing.assert_allclose(result.std("m").ravel(), wanted.std, rtol=1e-3)
    assert result.summary["log_evidence"] == pytest.approx(wanted.log_evidence, abs=5e-3)

    # With the shifts as unknowns of their own, and so independent noise.
    prior = scipy.linalg.block_diag(shifted.COVARIANCE, np.diag(shifted.std_of_shifts(SIZES) ** 2))
    mean, matrix = np.repeat([shifted.MEAN, 0], [12, 11]), np.hstack([LENGTHS, EFFECTS])
    joint, found = (
        closed_form(mean, prior, matrix, TIMES, np.diag(STD**2)),
        shifts_of(RunFolder(out), "d"),
    )
    assert np.abs((found.mean - joint.mean[12:]) / joint.std[12:]).max() < 4 / 2000**0.5
    np.testing.assert_allclose(found.std, joint.std[12:], rtol=4 / 4000**0.5)
    assert result.summary["rms_misfit"]["d"] < STD.max() < np.std(TIMES - LENGTHS @ wanted.mean)
    page = statics(RunFolder(out), "d")
    assert f"<td>source</td><td>0, 1.3</td><td>{found.mean[1]:.3g}</td>" in page


def test_intervals_cover_the_truth_with_statics_and_not_without():
    covered = shifted.coverage(statics=SIZES)
    assert abs(covered.mean() - 0.9) < 3 * covered.std() / len(covered) ** 0.5 < 0.04
    assert shifted.coverage().mean() < 0.7


def test_collapsed_weighs_an_unknown_size_by_the_closed_forms_evidence():
    scores = np.array([0.3, -0.2])
    with jax.enable_x64():
        problem = shifted.problem_of(TIMES, SCALARS, statics=UNKNOWN, scale="scale")
        solve = eqx.filter_jit(lambda problem: given_scalars.solve(problem, scores).log_density)
        density = float(solve(jax.tree.map(data_space.widened, problem)))
    shares = dict(zip(given_scalars.scalars_of(problem), scipy.stats.norm.cdf(scores), strict=True))
    size, scale = 0.05 + 0.95 * shares["size"], 0.5 + 1.5 * shares["scale"]
    wanted = shifted.exact(TIMES, SIZES | {"source": size, "receiver": size}, scale).log_evidence
    prior = scipy.stats.norm.logpdf(scores).sum()
    assert density + problem.log_constant == pytest.approx(wanted + prior, abs=2e-3)


def test_the_search_for_modes_has_the_curvature_that_statics_leave():
    problem = shifted.problem_of(TIMES, {"size": SCALARS["size"]}, statics=UNKNOWN)
    rows = np.asarray(eqx.filter_jit(whitened.sensitivity)(problem, np.zeros(13), {}))
    noise = np.diag(STD**2) + shifted.shared_covariance(
        SIZES | {"source": 0.525, "receiver": 0.525}
    )
    slopes = LENGTHS @ np.linalg.cholesky(shifted.COVARIANCE)
    weighted = np.linalg.solve(noise, slopes).T
    np.testing.assert_allclose((rows.T @ rows)[:12, :12], weighted @ slopes, atol=0.01)
    assert whitened.hyperparameters(problem)[12] and rows[-1, 12] > 1


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        (0.1, "must be a table"),
        ({"sources": 0.1}, "Did you mean 'source'"),
        ({"receiver": -1}, "statics: receiver must be at least 0"),
        ({"survey": [1, 2]}, "survey must be a finite number"),
        ({"source": "sise"}, "Did you mean 'size'"),
        ({"source": "m"}, "only a scalar prior"),
    ],
)
def test_impossible_statics_are_refused(sizes, cause):
    with pytest.raises(ji.InputError, match=cause):
        shifted.problem_of(TIMES, SCALARS, statics=sizes)


def test_a_forward_model_with_no_sensors_takes_the_surveys_shift_alone():
    forward = ji.Matrix(LENGTHS, field="m")
    assert ji.Data(forward, TIMES, ji.Noise(std=1, statics={"survey": 1})).likelihood.statics
    with pytest.raises(ji.InputError, match="knows its sources"):
        ji.Data(forward, TIMES, ji.Noise(std=1, statics={"source": 1}))


def test_linear_refuses_an_unknown_size_which_collapsed_takes():
    problem = shifted.problem_of(TIMES, {"size": SCALARS["size"]}, statics=UNKNOWN)
    assert "statics of data 'd' have an unknown size" in ji.Linear().unfit(problem)
    assert ji.Collapsed().unfit(problem) is None


def test_what_is_held_grows_with_the_picks_and_not_with_their_square():
    def held(repeats):
        sensors = (np.tile(each, (repeats, 1)) for each in (SOURCES, RECEIVERS))
        likelihood = Likelihood(np.tile(TIMES, repeats), ji.Noise(std=1, statics=SIZES), *sensors)
        return sum(leaf.nbytes for leaf in jax.tree.leaves(eqx.filter(likelihood, eqx.is_array)))

    assert held(1000) < 10 * held(100)
