import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import jaxinv
from jaxinv._core.domain import Domain
from jaxinv._core.labels import Labels
from jaxinv._io.write.netcdf import write_draws
from jaxinv._noise import Likelihood
from jaxinv._results import pieces
from jaxinv._results.netcdf import write_posterior
from tests.made_runs import SECTION, made_run, normal

xarray = pytest.importorskip("xarray")


def test_arviz_reads_the_draws_with_their_coordinates(tmp_path, monkeypatch):
    arviz = pytest.importorskip("arviz")
    monkeypatch.setattr(pieces, "PIECE_VALUES", 400)
    draws = {"velocity": normal(4, 20, 3, 5), "level": normal(4, 20)}
    read = arviz.from_netcdf(write_posterior(made_run(tmp_path, draws)))
    assert read.posterior.velocity.dims == ("chain", "draw", "z", "x")
    for name, values in draws.items():
        np.testing.assert_array_equal(read.posterior[name], values)
    np.testing.assert_array_equal(read.posterior.x, [10, 12, 14, 16, 18])
    np.testing.assert_array_equal(read.observed_data.picks, np.linspace(30, 60, 200))
    np.testing.assert_allclose(
        read.sample_stats.log_likelihood, -100 * read.sample_stats.misfit_picks, rtol=1e-5
    )
    assert read.prior.velocity.shape == (1, 12, 3, 5)
    assert read.attrs["format_version"] == read.posterior.attrs["format_version"] == 1
    assert len(arviz.summary(read)) == 16


COVARIANCE = 0.25 * 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))


def test_loo_sees_each_datum_in_use_and_agrees_with_leaving_it_out(tmp_path):
    arviz = pytest.importorskip("arviz")
    observed, used = np.array([0.4, 9.0, 0.9, 0.6, 0.2]), [0, 2, 3, 4]
    forward = jaxinv.Matrix(np.ones((5, 1)), field="m")
    data = jaxinv.Data(forward, observed, jaxinv.Noise(covariance=COVARIANCE, use=np.add(used, 1)))
    problem = jaxinv.Problem(None, {"m": jaxinv.Gaussian(mean=0, std=0.3)}, {"d": data})
    jaxinv.run(problem, tmp_path, sampler=jaxinv.Linear(draws=4000), progress=False, report=False)
    read = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert read.log_likelihood.d_datum.values.tolist() == used
    assert read.sample_stats.log_likelihood.shape == (1, 4000)
    joint = 0.3**2 + COVARIANCE

    def evidence(rows):
        return multivariate_normal(cov=joint[np.ix_(rows, rows)]).logpdf(observed[rows])

    exact = [evidence(used) - evidence([row for row in used if row != out]) for out in used]
    weights = np.exp(-read.log_likelihood.d.values[0])
    error = weights.std(axis=0) / weights.mean(axis=0) / np.sqrt(4000)
    loo = arviz.loo(read, pointwise=True)
    by_datum = loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i  # ArviZ 1 renamed it
    assert (np.abs(by_datum - exact) < 4 * error).all()


def test_with_uncorrelated_noise_each_datum_has_its_own_density():
    observed, std, predicted = np.arange(5.0), np.linspace(0.3, 0.7, 5), normal(2, 5)
    terms = Likelihood(observed, jaxinv.Noise(std=std)).by_datum(predicted, np.ones(()))
    np.testing.assert_allclose(terms, norm.logpdf(observed, predicted, std), rtol=1e-6)


@pytest.mark.parametrize("noise", [{"std": 0.5}, {"covariance": COVARIANCE}])
def test_under_another_norm_and_an_unknown_scale_the_data_add_up_to_the_whole(noise):
    likelihood = Likelihood(np.arange(5.0), jaxinv.Noise(**noise, norm=1, scale="s"))
    predicted, scales = normal(2, 5), np.array([0.5, 3.0])
    whole = [likelihood(p, {"s": s}) for p, s in zip(predicted, scales, strict=True)]
    terms = likelihood.by_datum(predicted, scales)
    np.testing.assert_allclose(terms.sum(axis=1), np.array(whole) + likelihood.constant, rtol=1e-5)


def test_awkward_names_survive_and_stay_distinct(tmp_path):
    names = ["m/ns", "m_ns", "../x", ".", "<script>", "=1+1", "速度", "a\nb"]
    draws = {name: np.full((2, 4), index) for index, name in enumerate(names)}
    path = write_posterior(made_run(tmp_path, draws, data=("a/b", "a/b_datum", "chain")))
    with xarray.open_dataset(path, group="posterior") as read:
        assert {v.long_name: v[0, 0] for v in read.values()} == {n: names.index(n) for n in names}
        assert read["m_ns"].long_name == "m_ns" and "速度" in read
    with xarray.open_dataset(path, group="observed_data") as read:
        assert {v.long_name for v in read.values()} == {"a/b", "a/b_datum", "chain"}


def test_a_run_with_no_draws_and_no_data_still_opens(tmp_path):
    path = write_posterior(made_run(tmp_path, {"v": normal(2, 0, 3, 5)}, data=()))
    with xarray.open_datatree(path) as read:
        assert read["posterior/v"].shape == (2, 0, 3, 5)


def test_prior_draws_are_in_the_root_group(tmp_path):
    draws = {"velocity": normal(6, 3, 5), "level": normal(6)}
    domains = {"velocity": Domain.of(SECTION), "level": Domain()}
    write_draws(tmp_path / "prior.nc", SECTION, draws, domains, Labels())
    with xarray.open_dataset(tmp_path / "prior.nc") as read:
        assert (read.velocity.dims, read.level.dims) == (("draw", "z", "x"), ("draw",))
        assert read.velocity.sel(draw=4, x=16, z=1.5) == draws["velocity"][4, 1, 3]
