"""Runs with derived values, fields on some axes and vectors, against answers known another way."""

import itertools

import jax
import numpy as np
import pytest
import scipy.io
import xarray

import jaxinv as ji
from jaxinv._results.posterior import Posterior
from jaxinv._run.setup import create_folder
from jaxinv._samplers.informed import whitened
from jaxinv._store.inputs import built_in_problem
from tests.support import sample

QUIET = {"progress": False, "report": False}
GRID = ji.Grid(x=ji.Axis(0.5, 1, 3), z=ji.Axis(0.5, 1, 3))
PROBLEM = """
[grid]
x = { start = 0.5, step = 1, count = 3 }
z = { start = 0.5, step = 1, count = 3 }
surface = [[0, 1.6], [3, -0.2]]

[prior]
base = { type = "gaussian", per_cell = true, mean = 5, std = 0.5 }
trend = { type = "gaussian", axes = ["z"], mean = "trend.npy", std = 1 }
cover = { type = "gaussian", axes = ["x"], mean = 1, std = 0.2 }
wavelet = { type = "gaussian", count = 3, mean = 0, std = 2 }

[derived]
sum.expression = "2 * base - trend / 2 + 1"
root.expression = "sqrt(wavelet)"
ground = { layers = [1, "base"], thicknesses = ["cover"] }

[data]
cores = { file = "cores.csv", forward = { type = "point", field = "sum" } }
log = { file = "log.csv", forward = { type = "point", field = "trend" } }
well = { file = "well.csv", forward = { type = "point", field = "cover" } }

[truth]
cover = [1.0, 1.2, 0.9]
base = 5

[sampler]
type = "linear"
draws = 2000
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("derived")
    np.save(folder / "trend.npy", [0.0, 1.0, 2.0])
    (folder / "cores.csv").write_text("x,z,value,std\n0.5,2.5,12,0.3\n2.5,1.5,9,0.3")
    (folder / "log.csv").write_text("x,z,value,std\n0.5,2.5,1,0.5\n2.5,0.5,0.4,0.5")
    (folder / "well.csv").write_text("x,value,std\n1.5,1.3,0.1")
    (folder / "problem.toml").write_text(PROBLEM)
    with pytest.warns(ji.InputWarning, match="derived.root: .* not finite"):
        first = ji.run(folder / "problem.toml", folder / "run", **QUIET).draws("sum")
    resumed = ji.resume(folder / "run", 4000, **QUIET)
    np.testing.assert_array_equal(resumed.draws("sum")[:, :2000], first)
    return resumed


def exact_sum():
    """Its posterior mean and covariance, by dense algebra on the 9 + 3 unknowns."""
    to_sum = np.hstack([2 * np.eye(9), -np.repeat(np.eye(3), 3, axis=0) / 2])
    mean, covariance = np.r_[[5] * 9, 0, 1, 2], np.diag([0.25] * 9 + [1] * 3)
    rows = np.vstack([to_sum[[6, 5]], np.eye(12)[[11, 9]]])
    noise = np.diag([0.09, 0.09, 0.25, 0.25])
    gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + noise)
    mean = mean + gain @ ([11, 8, 1, 0.4] - rows @ mean)
    return to_sum @ mean + 1, to_sum @ (covariance - gain @ rows @ covariance) @ to_sum.T


def test_an_affine_field_has_its_exact_moments(result):
    (mean, covariance), ground = exact_sum(), ~result.grid.air.ravel()
    assert result.converged and not ground.all()
    np.testing.assert_allclose(result.mean("sum").ravel()[ground], mean[ground], rtol=1e-5)
    std = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(result.std("sum").ravel()[ground], std[ground], rtol=1e-4)
    np.testing.assert_allclose(result.mean("cover"), [1, 1.24, 1], rtol=1e-5)
    stored = 2 * result.draws("base") - result.draws("trend")[..., None] / 2 + 1
    np.testing.assert_allclose(result.draws("sum"), stored, atol=1e-5)


def test_a_row_of_the_covariance_is_that_of_the_closed_form(result):
    covariance, ground = exact_sum()[1], ~result.grid.air.ravel()
    exact = result.covariance("sum", (1.5, 1.5)).ravel()
    np.testing.assert_allclose(exact[ground], covariance[4][ground], atol=1e-5)
    drawn = Posterior(result._folder)
    row = drawn.covariance("sum", (1.5, 1.5)).ravel()
    error = np.sqrt((covariance[4, 4] * covariance.diagonal() + covariance[4] ** 2) / 4000)
    assert (np.abs(row - covariance[4]) < 4 * error)[ground].all()
    assert np.isnan(row[~ground]).all() and covariance[4, 3] > 6 * error[3]
    np.testing.assert_allclose(drawn.covariance("wavelet", 1), [0, 4, 0], atol=0.4)
    against = drawn.covariance("trend", 1.5, "sum")[1, 1]
    assert against == pytest.approx(result.covariance("sum", (1.5, 1.5), "trend")[1], abs=0.07)
    with pytest.raises(ji.InputError, match="Say where"):
        result.covariance("sum")


def test_a_row_of_the_covariance_runs_no_code_from_the_folder(tmp_path):
    class Own(ji.Gaussian):
        pass

    data = {"d": ji.Data(ji.Matrix([[1, 1]], field="m"), [1], ji.Noise(std=1))}
    for kind in (Own, ji.Gaussian):
        problem = ji.Problem(None, {"m": kind(mean=0, std=1, count=2)}, data)
        folder = create_folder(tmp_path / kind.__name__, problem, ji.Linear(), None, [])
        assert (built_in_problem(folder) is None) == (kind is Own)


def test_each_name_is_stored_and_exported_on_its_own_axes(result, tmp_path):
    for group in ("posterior", "prior"):
        with xarray.open_dataset(result.path / "posterior.nc", group=group) as stored:
            found = [stored[name].dims[2:] for name in ("ground", "trend", "cover", "root")]
            assert found == [("z", "x"), ("z",), ("x",), ("root_index",)]

    def table(**options):
        path = ji.export(result.path, tmp_path / "out.csv", realisations=1, **options)
        return np.genfromtxt(path, delimiter=",", names=True)

    cells = table(z_up=True)
    np.testing.assert_allclose(cells["trend_mean"], np.repeat(result.mean("trend")[::-1], 3), 1e-6)
    np.testing.assert_allclose(cells["cover_mean"], np.tile(result.mean("cover"), 3), 1e-6)
    assert table(priors=["cover"])["x"].tolist() == [0.5, 1.5, 2.5]
    assert table(priors=["wavelet"])["wavelet_std"].tolist() == [2, 2, 2]
    with pytest.raises(ji.InputError, match="Export it alone"):
        table(priors=["wavelet", "cover"])
    assert scipy.io.loadmat(ji.export(result.path, tmp_path / "a.mat"))["wavelet_mean"].size == 3


def test_the_report_draws_an_interface_under_the_surface_with_its_band(result):
    (axes,) = result.plot("interfaces").axes
    surface, median, truth = (line.get_ydata() for line in axes.lines)
    np.testing.assert_allclose(surface, [1.3, 0.7, 0.1])
    np.testing.assert_allclose(truth - surface, [1, 1.2, 0.9])
    np.testing.assert_allclose(median - surface, result.quantile("cover", 0.5), atol=1e-5)
    band = axes.collections[0].get_paths()[0].vertices
    edges = np.unique(band[band[:, 0] == 1.5, 1]) - 0.7
    np.testing.assert_allclose(edges, result.quantile("cover", [0.05, 0.95])[:, 1], atol=1e-5)
    page = ji.report(result.path).read_text("utf-8")
    assert all(text in page for text in ("Vectors", "2 * base - trend / 2 + 1", "interface"))
    assert "truth_correlation" in result.summary["priors"]["ground"]


def test_the_sensitivity_follows_derived_names_and_fields_that_fill_the_grid():
    grid = ji.Grid(x=ji.Axis(0.5, 1, 3), z=ji.Axis(0.5, 1, 2))
    priors = {"a": ji.Gaussian(grid, mean="level", std=0.1, axes=["z"])}
    priors["b"] = ji.Uniform(low=1, high=2)
    rays = ji.StraightRay(grid, [[0, 0.2], [0, 0]], [[3, 1.9], [3, 0.7]], velocity="v")
    data = {"rays": ji.Data(rays, [1, 1], ji.Noise(std=0.5))}
    problem = ji.Problem(grid, priors, data, derived={"v": "a^2 * b", "level": "1 + b"})

    def whitened_times(position):
        return problem.predict(whitened.values_at(problem, position, {}))["rays"] / 0.5

    both = jax.jit(lambda z: (whitened.sensitivity(problem, z, {}), jax.jacrev(whitened_times)(z)))
    np.testing.assert_allclose(*both(np.array([0.3, -0.5, 0.2])), rtol=1e-4)


def test_facies_and_their_unknown_values_match_enumeration():
    grid = ji.Grid(x=ji.Axis(0.5, 1, 3))
    priors = {"ground": ji.Categorical(grid, values=["clay", "sand"], per_cell=True)}
    priors |= {"clay": ji.Gaussian(mean=1, std=0.4), "noise": ji.Categorical(values=[0.2, 0.3])}
    observed = np.array([0.9, 1.6, 2.1])
    logs = ji.Point(grid, grid.x.centres, field="ground")
    data = {"logs": ji.Data(logs, observed, ji.Noise(std=1, scale="scale"))}
    tables = {"sand": "clay + 0.8", "scale": "2 * noise"}
    problem = ji.Problem(grid, priors, data, derived=tables)

    facies = np.array([*itertools.product((0, 1), repeat=3)])[:, None, None]
    clay, std = np.linspace(-1, 3, 401)[:, None], np.array([0.4, 0.6])
    misfit = ((observed - clay[..., None] - 0.8 * facies) ** 2).sum(axis=-1) / std**2
    weights = np.exp(-misfit / 2 - (clay - 1) ** 2 / 0.32) / std**3
    weights /= weights.sum()

    found = Posterior(sample(problem, ji.Rejection(draws=4000, max_log_likelihood=3)))
    share = (weights[..., None] * facies).sum(axis=(0, 1, 2))
    np.testing.assert_allclose(found.facies_probabilities("ground")["sand"], share, atol=0.03)
    assert found.mean("clay") == pytest.approx((weights * clay).sum(), abs=0.02)
    assert found.mean("scale") == pytest.approx((weights * std).sum(), abs=0.006)
    assert found.facies_errors("ground").keys() == {"clay", "sand"}
    joined = found.probability_connected("ground", [1.5], [2.5], facies="sand")
    assert joined == pytest.approx(weights[[3, 7]].sum(), abs=0.03)
    assert problem.with_data({}).shapes == problem.shapes


IMAGE = 3 + 4 * (np.indices((24, 24)).T @ [1, 2] // 5 % 3 == 0)
PATTERNS = {"training_image": IMAGE, "neighbours": 4}
FACIES_PRIORS = {
    ji.Categorical: {},
    ji.TruncatedGaussian: {"covariance": "1 Gau(3)"},
    ji.Plurigaussian: {"covariance": "1 Gau(3)"},
    ji.Voronoi: {},
    ji.SISIM: {"covariance": "1 Sph(3)"},
    ji.SNESIM: PATTERNS,
    ji.ENESIM: PATTERNS,
    ji.DirectSampling: PATTERNS,
    ji.GraphCut: {"training_image": IMAGE},
}


@pytest.mark.parametrize("kind", FACIES_PRIORS)
def test_every_facies_prior_takes_named_values_and_some_axes(kind):
    grid = ji.Grid(x=ji.Axis(0.5, 1, 5), y=ji.Axis(0.5, 1, 6), z=ji.Axis(0.5, 1, 2))
    prior = kind(grid, values=["clay", 0.2], axes=["x", "y"], **FACIES_PRIORS[kind])
    clay = ji.Uniform(grid, low=1, high=2, axes=["z"])
    problem = ji.Problem(grid, {"m": prior, "clay": clay})
    assert problem.shapes == {"clay": (2,), "m": (2, 6, 5), "m_facies": (6, 5)}
    assert problem.priors["m_facies"].categories == (0, 1)
    facies = np.arange(30).reshape(6, 5) % 2
    found = problem.with_derived({"m_facies": facies, "clay": np.array([1.5, 1.25])})["m"]
    np.testing.assert_allclose(found, np.where(facies, 0.2, [[[1.5]], [[1.25]]]))


def test_guided_follows_derived_values_of_a_field_on_the_whole_grid():
    grid = ji.Grid(x=ji.Axis(0.5, 1, 5), z=ji.Axis(0.5, 1, 4))

    def cause(read, derived, **keys):
        prior = ji.SISIM(grid, covariance="1 Sph(3)", values=[1, 2], **keys)
        data = ji.Data(ji.Point(grid, [[1, 1]], field=read), [1], ji.Noise(std=1))
        return ji.Guided().unfit(ji.Problem(grid, {"m": prior}, {"d": data}, derived=derived))

    assert cause("m", {"v": "1 / m"}) is None
    assert cause("v", {"v": "1 / m"}) is None
    assert "all of the grid's axes" in cause("m", {}, axes=["x"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"axes": ["y"]}, "no such axis"),
        ({"axes": []}, "one or more"),
        ({"axes": ["x", "x"]}, "twice"),
        ({"axes": ["x"], "count": 3}, "on no grid"),
        ({"count": 0}, "at least 1"),
        ({"count": 3}, "'a' is a vector of 3 and 'x' is a field on x"),
    ],
)
def test_bad_axes_and_counts_are_refused(keys, message):
    with pytest.raises(ji.InputError, match=message):
        ji.Problem(GRID, {"a": ji.Uniform(GRID, low=0, high=1, **keys)}, derived={"b": "a * x"})
