import numpy as np
import pytest

from jaxinv._io.write.netcdf import write_draws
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
    write_draws(tmp_path / "prior.nc", SECTION, draws)
    with xarray.open_dataset(tmp_path / "prior.nc") as read:
        assert (read.velocity.dims, read.level.dims) == (("draw", "z", "x"), ("draw",))
        assert read.velocity.sel(draw=4, x=16, z=1.5) == draws["velocity"][4, 1, 3]
