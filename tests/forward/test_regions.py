"""Each shot is solved in a region of its own, which gives what the whole grid gives."""

import jax
import numpy as np
import pytest

import jaxinv as ji


def roll_along(length, slope=0.1, **keys):
    x = np.arange(0.0, length + 1)
    ground = np.column_stack([x, slope * x + 0.3 * np.sin(x)])
    grid = ji.Grid(
        x=ji.Axis(0, 1, length + 1), z=ji.Axis(0, 1, int(slope * length) + 8), surface=ground
    )
    pairs = [(s, r) for s in range(0, length + 1, 8) for r in range(s - 8, s + 9, 2) if r != s]
    ends = np.array([pair for pair in pairs if 0 <= pair[1] <= length]).T
    return ji.Eikonal(grid, *ground[ends], velocity="v", **keys)


def rough(grid, seed):
    return (1 + 0.3 * grid.depth.clip(0)) * np.random.default_rng(seed).lognormal(
        0, 0.15, grid.shape
    )


@pytest.mark.parametrize("anisotropy", [1.0, "ratio"])
def test_times_and_their_derivatives_are_those_of_the_whole_grid(anisotropy):
    cut, whole = (roll_along(64, anisotropy=anisotropy, margin=margin) for margin in (None, 100))
    assert (
        np.prod(cut.shots.region) < 0.4 * cut.grid.size and whole.shots.region == whole.grid.shape
    )
    for seed in range(3):
        model = {"v": rough(cut.grid, seed), "ratio": np.array(0.8)}
        np.testing.assert_allclose(cut(model), whole(model), rtol=1e-4)
    wanted = whole.jacobian(model)
    found = cut.jacobian(model), jax.grad(lambda values: cut(values).sum())(model)
    for name in cut.needs:
        np.testing.assert_allclose(found[0][name], wanted[name], atol=5e-3)
        np.testing.assert_allclose(found[1][name], wanted[name].sum(axis=0), atol=1e-2)


def test_a_line_ten_times_as_long_has_regions_no_larger():
    short, long = (np.prod(roll_along(length).shots.region) for length in (64, 640))
    assert long < 1.2 * short


def test_a_region_reaches_under_a_ravine():
    surface = [(0, 0), (2.4, 0), (2.5, 9), (3.5, 9), (3.6, 0), (60, 0)]
    grid = ji.Grid(x=ji.Axis(0, 1, 60), z=ji.Axis(0.5, 1, 14), surface=surface)
    rays = ji.Eikonal(grid, [(1, 0)], [(5, 0)], velocity="v")
    assert rays.shots.region != grid.shape and 18 < rays({"v": np.ones(grid.shape)})[0] < 21


@pytest.mark.filterwarnings("ignore:data.d. (every time|32 of)")
def test_a_margin_that_cuts_rays_off_is_noticed(tmp_path):
    def problem(margin):
        rays = roll_along(64, slope=0, margin=margin)
        layers = {"v": {"layers": [1, "rock"], "thicknesses": [3]}}
        data = {"d": ji.Data(rays, np.full(rays.size, 5.0), ji.Noise(std=0.2))}
        return ji.Problem(rays.grid, {"rock": ji.Uniform(low=30, high=40)}, data, derived=layers)

    def advice(margin, name):
        keys = {"sampler": ji.Independent(iterations=2), "report": False, "progress": False}
        return " ".join(ji.run(problem(margin), tmp_path / name, **keys).summary["advice"])

    with pytest.warns(ji.InputWarning, match="larger margin"):
        ji.predict(problem({"z": 0}), {"rock": 35})
    assert "larger margin" in advice({"z": 0}, "cut")
    assert "larger margin" not in advice(None, "default")


@pytest.mark.parametrize("margin", [-1, "far", {"y": 1}, {"x": [1]}])
def test_a_bad_margin_is_refused(margin):
    with pytest.raises(ji.InputError, match="margin"):
        roll_along(16, margin=margin)
