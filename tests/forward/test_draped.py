"""Grids whose cells follow the ground."""

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.io import loadmat

import jaxinv as ji
from jaxinv._io.read.models import read_model

X = np.arange(0, 41, 2.0)
PAIRS = np.array([(s, r) for s in (0, 7, 20) for r in range(len(X)) if r != s]).T


def line(height, cell=2.0, depth=16):
    across = np.linspace(-1, 41, 169)
    return ji.Grid(
        x=ji.Axis(cell / 2 - 1, cell, round(42 / cell)),
        z=ji.Axis(cell / 2, cell, round(depth / cell)),
        surface=np.column_stack([across, height(across)]),
        draped=True,
    )


def survey(grid, height, **keys):
    return ji.Eikonal(grid, *np.column_stack([X, height(X)])[PAIRS], velocity="v", **keys)


def wavy(x):
    return 2 * np.sin(x / 6) - 0.2 * x


@pytest.mark.parametrize("slope", [-1.2, 0.4])
def test_a_uniform_slope_gives_distance_over_velocity_between_any_points(slope):
    grid, random = line(lambda x: slope * x), np.random.default_rng(0)
    x, depth = random.uniform(-1, 41, (2, 40)), random.uniform(0, 16, (2, 40)) * (np.arange(40) % 2)
    ends = np.stack([x, slope * x + depth], axis=-1)
    times = ji.Eikonal(grid, *ends, velocity="v")({"v": np.full(grid.shape, 500.0)})
    np.testing.assert_allclose(times, np.linalg.norm(ends[0] - ends[1], axis=1) / 500, rtol=1e-3)


def test_diving_waves_on_a_slope_have_their_closed_form():
    slope, top, gradient = 0.5, 500, 60
    grid = line(lambda x: slope * x, cell=1, depth=20)
    forward = survey(grid, lambda x: slope * x)
    distance = np.linalg.norm(forward.sources - forward.receivers, axis=1)
    normal = gradient * np.hypot(1, slope)
    exact = 2 / normal * np.arcsinh(normal * distance / (2 * top))
    np.testing.assert_allclose(forward({"v": top + gradient * grid.depth}), exact, atol=1e-4)


def test_paths_go_round_a_valley():
    def valley(x):
        return 9.5 - np.abs(x - 19) / 2

    grid = line(valley)
    forward = ji.Eikonal(grid, [(1, valley(1))], [(37, valley(37))], velocity="v")
    assert forward({"v": np.ones(grid.shape)})[0] == pytest.approx(2 * np.hypot(18, 9), rel=1e-3)


def test_slopes_in_the_ground_and_its_anisotropy_match_differences():
    grid, random = line(wavy), np.random.default_rng(0)
    forward = survey(grid, wavy, anisotropy="a", tolerance=1e-9)
    weights = random.normal(size=forward.size)
    velocity = (500 + 100 * grid.depth) * random.lognormal(0, 0.2, grid.shape)
    change = velocity * random.normal(size=grid.shape)
    with jax.enable_x64():
        total = eqx.filter_jit(jax.value_and_grad(lambda values: forward(values) @ weights))

        def moved(ground, ratio):
            values = {"v": velocity + ground * change, "a": np.array(0.8 + ratio)}
            return jax.device_get(total(values))

        value, slopes = moved(0, 0)
        assert (moved(1e-7, 0)[0] - value) / 1e-7 == pytest.approx(
            np.sum(slopes["v"] * change), 1e-3
        )
        assert (moved(0, 1e-7)[0] - value) / 1e-7 == pytest.approx(slopes["a"], 1e-3)


def test_points_keep_the_sites_own_z():
    grid = line(wavy)
    np.testing.assert_array_equal(grid.cell_of(grid.centres.reshape(-1, 2)), np.arange(grid.size))
    np.testing.assert_allclose(grid.depth[:, 5], grid.z.centres)
    assert not grid.air.any() and grid.cell_of([(40, wavy(40) - 1)]) == [20]
    with pytest.raises(ji.InputError, match="more than a cell above the ground"):
        grid.cell_of([(0, -3)])
    with pytest.raises(ji.InputError, match="z = 16 below the surface"):
        grid.cell_of([(40, 15)])


def test_what_cannot_be_draped_is_refused_with_the_cure():
    with pytest.raises(ji.InputError, match=r"Set z\.start to 1\."):
        ji.Grid(x=ji.Axis(0, 2, 9), z=ji.Axis(-3, 2, 9), surface=[(0, 0)], draped=True)
    with pytest.raises(ji.InputError, match="with a surface"):
        ji.Grid(x=ji.Axis(0, 2, 9), z=ji.Axis(1, 2, 9), draped=True)
    with pytest.raises(ji.InputError, match="level cells"):
        ji.StraightRay(line(wavy), [(0, 1)], [(4, 5)], velocity="v")


def test_exports_put_each_cell_at_its_place_and_are_read_back(tmp_path):
    grid = line(wavy)
    priors = {"v": ji.FFTMA(grid, mean=0, covariance="1 Sph(9)")}
    data = {"log": ji.Data(ji.Point(grid, [(30, 2)], field="v"), [1.0], ji.Noise(std=0.1))}
    problem = ji.Problem(grid, priors, data, derived={"level": "z"})
    result = ji.run(problem, tmp_path / "run", progress=False)
    assert (tmp_path / "run" / "report.html").exists()
    for name in ("a.csv", "b.csv", "a.gslib", "a.mat"):
        file = tmp_path / name
        ji.export(result.path, file, z_up=name != "b.csv", realisations=1)
        back = read_model(f"{file}:v_mean", grid.shape, grid)
        np.testing.assert_allclose(back, result.mean("v"), atol=1e-6)
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["z"], -table["level_mean"], atol=1e-3)
    level = loadmat(tmp_path / "a.mat")
    assert np.nanmax(np.abs(level["level_mean"] + level["z"])) <= 1.001
