"""Student's t, and noise on logarithms."""

import re

import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.stats

import jaxinv as ji
from jaxinv._checks.sanity import _about_noise
from jaxinv._noise import Likelihood
from jaxinv._noise.distributions import GeneralisedGaussian, StudentT
from jaxinv._report.noise import discounted
from jaxinv._samplers.informed import whitened
from jaxinv._store import inputs
from jaxinv._store.folder import RunFolder
from tests.noise import shifted
from tests.noise.shifted import LENGTHS, STD

TRUTH, _ = shifted.synthetic(0)
PREDICTED = LENGTHS @ TRUTH
TIMES = PREDICTED + np.random.default_rng(1).normal(0, STD)


@pytest.mark.parametrize(
    ("keys", "density"),
    [
        ({"degrees_of_freedom": 3.5}, scipy.stats.t(3.5, PREDICTED, 1.7 * STD)),
        (
            {"log": True, "relative": 0.01, "modelling_mean": 0.02},
            scipy.stats.lognorm(1.7 * (STD + 0.01), scale=PREDICTED * np.exp(0.02)),
        ),
    ],
    ids=["t", "log"],
)
def test_it_is_a_normalised_density_of_the_data_themselves(keys, density):
    likelihood = Likelihood(TIMES, ji.Noise(std=STD, scale="s", **keys))
    wanted = density.logpdf(TIMES)
    np.testing.assert_allclose(likelihood.by_datum(PREDICTED, np.array(1.7)), wanted, atol=1e-9)
    level = jax.jit(lambda *given: likelihood(*given))(PREDICTED, {"s": 1.7})
    assert level + likelihood.constant == pytest.approx(wanted.sum(), abs=1e-4)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (StudentT(4), scipy.stats.t(4)),
        (StudentT(1), scipy.stats.cauchy()),
        (GeneralisedGaussian(2), scipy.stats.norm()),
    ],
)
def test_what_true_noise_gives_on_average_matches_quadrature(ours, theirs):
    mean, variance = ours.penalty_moments
    assert theirs.expect(ours.penalty) == pytest.approx(mean)
    assert theirs.expect(lambda r: (ours.penalty(r) - mean) ** 2) == pytest.approx(variance)
    assert theirs.expect(ours.chi_squared) == pytest.approx(1)

    def slope(r):
        return (ours.penalty(r * (1 + 1e-6)) - ours.penalty(r * (1 - 1e-6))) / 2e-6

    scores = (lambda r: (slope(r) / r) ** 2, lambda r: (slope(r) - 1) ** 2)
    assert [theirs.expect(score) for score in scores] == pytest.approx(ours.information, rel=1e-4)


def test_a_prediction_with_no_logarithm_is_not_physical_unless_it_is_not_in_use():
    likelihood = Likelihood(np.array([1.0, 2.0, -1.0]), ji.Noise(std=0.1, log=True, use=[1, 2]))
    both = jax.jit(jax.value_and_grad(lambda predicted: likelihood(predicted, {})))
    assert np.isfinite(np.append(*both(np.array([1.0, 2.1, 0.0])))).all()
    assert np.isnan(both(np.array([1.0, -2.1, 1.0]))[0])


def test_wild_picks_hardly_move_the_posterior_and_are_listed_by_line(tmp_path):
    times = TIMES * np.exp(np.bincount([4, 17], [2.0, -1.5], 24))
    times[0] = -999.25  # a row that is left out still counts as a line
    config = shifted.write_project(
        tmp_path,
        times,
        "std = 0.02, degrees_of_freedom = 4, log = true, statics.receiver = 0.002",
        """data.d.forward.anisotropy = "ratio"
        prior.ratio = { type = "uniform", low = 0.99, high = 1.01 }""",
    )
    sampler, out = ji.Metropolis(chains=4, warmup=2000, iterations=2000, thin=20), tmp_path / "run"
    with (
        pytest.warns(ji.InputWarning, match="line 3"),
        pytest.warns(ji.InputWarning, match="apparent velocities"),
    ):
        ji.run(config, out, sampler=sampler, progress=False, report=False)
    restored = inputs.restore(RunFolder(out))[0].data["d"]
    assert restored.forward.anisotropy == "ratio" and restored.likelihood.log
    result = ji.resume(out, 4000, progress=False, report=False)
    page = discounted(RunFolder(out), "d")
    assert re.search("2 of 23 data are more than 4 std off.*? lines 7, 20 of picks.txt", page)
    assert result.summary["misfit"]["d"] < 1.5
    clean = shifted.exact(TIMES, {})
    assert np.sqrt(np.mean(((result.mean("m").ravel() - clean.mean) / clean.std) ** 2)) < 1


def test_under_students_t_statics_are_a_prior_of_their_own():
    size, sizes = {"size": ji.Uniform(low=0.1, high=1)}, shifted.SIZES | {"source": "size"}
    problem = shifted.problem_of(TIMES, size, statics=sizes, degrees_of_freedom=4, use=range(2, 25))
    position = np.random.default_rng(0).normal(size=24).astype(np.float32)

    @eqx.filter_jit
    def found(problem):
        return whitened.model_at(problem, position, {}), whitened.sensitivity(problem, position, {})

    model, rows = jax.device_get(found(problem))
    std = shifted.std_of_shifts(sizes | {"source": model.values["size"]})
    np.testing.assert_allclose(model.values["d_statics"], std * position[:11], rtol=1e-5)
    centre = model.predicted["d"] + shifted.EFFECTS @ model.values["d_statics"]
    wanted = scipy.stats.t(4, centre, STD).logpdf(TIMES)[1:]
    assert model.log_likelihood + problem.log_constant == pytest.approx(wanted.sum(), rel=1e-5)
    terms = problem.likelihoods["d"].by_datum(model.predicted["d"], np.ones(()), model.values)
    np.testing.assert_allclose(terms, wanted, atol=1e-4)
    slopes = (5 / 7) ** 0.5 * shifted.EFFECTS * std / STD[:, None]
    np.testing.assert_allclose(rows[:, :11], slopes[1:], rtol=1e-4)
    assert "d_statics" not in problem.with_data({}).priors
    with pytest.raises(ji.InputError, match="d: its statics take the name 'd_statics'"):
        shifted.problem_of(TIMES, {"d_statics": size["size"]}, statics=shifted.SIZES, norm=1)


@pytest.mark.parametrize("sampler", [ji.Linear(), ji.Collapsed()])
@pytest.mark.parametrize(
    ("keys", "reason"), [({"degrees_of_freedom": 4}, "Student's t"), ({"log": True}, "logarithms")]
)
def test_samplers_that_need_gaussian_noise_say_why_they_refuse(sampler, keys, reason):
    assert reason in sampler.unfit(shifted.problem_of(TIMES, **keys))


@pytest.mark.parametrize(
    ("times", "noise", "cause"),
    [
        (TIMES, "degrees_of_freedom = 0", "degrees_of_freedom must be above 0"),
        (TIMES, 'degrees_of_freedom = "nu"', "must be a finite number"),
        (TIMES, "degrees_of_freedom = 4, norm = 1", "not both"),
        (TIMES, "degrees_of_freedom = 4, modelling_covariance = 1", "must be independent"),
        (TIMES, 'log = "yes"', "true or false"),
        (TIMES * (np.arange(24) != 2), "log = true", "picks.txt, line 5: the value is 0"),
        (TIMES, 'log = true, modelling_error.forward.type = "eikonal"', "not estimated for log"),
    ],
)
def test_impossible_noise_is_refused(tmp_path, times, noise, cause):
    with pytest.raises(ji.InputError, match=cause):
        ji.check(shifted.write_project(tmp_path, times, noise, "data.d.traveltimes = false"))


@pytest.mark.parametrize(("std", "warned"), [(0.8, True), (1e-4, False)])
def test_a_std_in_the_datas_unit_is_queried_on_logarithms(std, warned):
    data = ji.Data(shifted.RAYS, TIMES, ji.Noise(std=std, log=True))
    assert any(_about_noise(data)) == warned
