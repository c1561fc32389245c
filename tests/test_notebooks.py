"""What a user meets in a notebook: pictures, xarray, ArviZ, a cell that is run twice, and slips."""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest

import jaxinv as jx
from tests.made_runs import made_run, normal

GRID = jx.Grid(x=jx.Axis(0.5, 1, 4), z=jx.Axis(0.5, 1, 3))
CORES = jx.Point(GRID, [(0.5, 0.5), (2.5, 1.5), (3.5, 2.5)], field="m")
DATA = {"cores": jx.Data(CORES, [0.1, 0.4, -0.3], jx.Noise(std=0.5))}
PRIOR = jx.Gaussian(GRID, mean=0, std=1, per_cell=True)
PROBLEM = jx.Problem(GRID, {"m": PRIOR}, DATA)
QUIET = {"progress": False, "report": False}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return jx.run(PROBLEM, tmp_path_factory.mktemp("run"), **QUIET)


def test_the_example_shows_its_pictures_in_a_real_kernel(tmp_path):
    import nbclient
    import nbformat

    book = nbformat.read(Path(__file__).parents[1] / "examples" / "notebook.ipynb", as_version=4)
    nbclient.NotebookClient(book, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [out["data"] for cell in book.cells for out in cell.get("outputs", []) if "data" in out]
    prior, problem, result, plot, _ = shown
    assert all("<img" in each["text/html"] for each in (prior, problem, result))
    assert "has converged" in result["text/html"] and plot["image/png"]


def test_names_stay_text_and_a_prior_that_cannot_be_drawn_alone_is_still_shown():
    html = jx.Gaussian(mean="<level>", std=1)._repr_mimebundle_()["text/html"]
    assert "&lt;level&gt;" in html and "<img" not in html


def test_xarray_has_the_draws_on_their_axes_with_no_air(tmp_path):
    hill = jx.Grid(x=GRID.x, z=GRID.z, surface=[(0, 0), (4, 2.2)])
    draws, labels = {"v": normal(2, 5, 3, 4), "level": normal(2, 5)}, {"units": {"v": "m/s"}}
    made_run(tmp_path, draws, hill, labels=labels)
    found = jx.Result(tmp_path).to_xarray()
    assert found["v"].dims == ("chain", "draw", "z", "x") and found["v"].attrs["units"] == "m/s"
    assert hill.air.any()
    np.testing.assert_array_equal(found["v"], np.where(hill.air, np.nan, draws["v"]))
    np.testing.assert_array_equal(found["level"], draws["level"])
    with pytest.raises(jx.InputError, match="use to_xarray"):
        jx.Result(tmp_path).to_arviz()


@pytest.mark.filterwarnings("ignore")
def test_arviz_gets_replicated_data_with_the_noise_and_its_functions_work(result):
    import arviz

    matplotlib.use("agg")
    found = result.to_arviz()
    noise = found.posterior_predictive["cores"].values - result.predicted("cores")
    assert abs(noise.std() - 0.5) < 4 * 0.5 / np.sqrt(2 * noise.size)
    assert abs(noise.mean()) < 4 * 0.5 / np.sqrt(noise.size)
    assert len(arviz.loo(found, pointwise=True).pareto_k) == 3
    arviz.plot_trace(found, coords={"x": [0.5], "z": [0.5]})
    (getattr(arviz, "plot_ppc", None) or arviz.plot_ppc_dist)(found.isel(draw=slice(20)))


def test_a_missing_package_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(jx.InputError, match="pip install xarray"):
        result.to_xarray()


def test_overwrite_replaces_a_run_and_nothing_else(tmp_path):
    made_run(tmp_path, {"v": normal(2, 5, 3, 5)})
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(jx.InputError, match="overwrite=True"):
        jx.run(PROBLEM, tmp_path, **QUIET)
    with pytest.raises(jx.InputError, match="does not fit"):
        jx.run(PROBLEM, tmp_path, sampler=jx.Guided(), overwrite=True, **QUIET)
    assert list(jx.Result(tmp_path).names) == ["v"]
    assert list(jx.run(PROBLEM, tmp_path, overwrite=True, **QUIET).names) == ["m"]
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["run.json", "summary.json"])
def test_overwrite_refuses_another_programs_files(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(jx.InputError):
        jx.run(PROBLEM, tmp_path, overwrite=True, **QUIET)
    assert [file.name for file in tmp_path.iterdir()] == [name]


class Own(jx.Prior):
    slip: str
    shape: tuple = GRID.shape

    def draw(self, key):
        noise = jax.random.normal(key, self.shape)
        return np.exp(noise) if self.slip == "numpy" else noise

    def perturb(self, key, state, step):
        if self.slip == "branch" and step > 0.5:
            return -state
        return None if self.slip == "no return" else state

    def value(self, state, given=None):
        return jnp.transpose(state) if self.slip == "shape" else state


@pytest.mark.parametrize(
    ("slip", "cure"),
    [
        ("numpy", r"Own\.draw .* jax\.numpy"),
        ("branch", r"Own\.perturb .* jnp\.where"),
        ("no return", r"Own\.perturb returns None"),
        ("shape", r"Own\.value returns float32\[4, 3\]"),
    ],
)
def test_a_slip_in_a_prior_is_named_and_leaves_no_run_in_the_way(tmp_path, slip, cure):
    with pytest.raises(jx.InputError, match=cure):
        jx.run(jx.Problem(GRID, {"m": Own(slip)}, DATA), tmp_path, **QUIET)
    assert jx.run(PROBLEM, tmp_path, **QUIET).converged


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda: jx.Data(CORES, [1, 2, 3], 0.4), r"Noise\(std=0\.4\)"),
        (lambda: jx.Problem(GRID, PRIOR), "priors must be a dict"),
        (lambda: jx.Problem(GRID, {"m": PRIOR}, DATA["cores"]), "data must be a dict"),
        (lambda: jx.Problem(GRID, {"m": PRIOR}, DATA, np.zeros((3, 4))), "truth must be a dict"),
        (lambda: jx.Problem({"m": PRIOR}, DATA), "first argument is its Grid"),
        (lambda: jx.run(PROBLEM, None), "out must name a folder"),
        (lambda: jx.Result(PROBLEM), "run folder's path"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_told_its_cure(call, cure):
    with pytest.raises(jx.InputError, match=cure):
        call()
