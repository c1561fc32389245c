import equinox as eqx
import jax
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._synthetic.surveys import surface_line

COLUMN = ji.Grid(z=ji.Axis(10.5, 1, 4))
UNKNOWN = ji.Uniform(low=0, high=9)


@eqx.filter_jit
def derived(problem, values):
    return problem.with_derived(values)


@pytest.mark.parametrize(
    ("name", "more", "expected"),
    [
        ("density", {}, [1, 0.25 * 1 + 0.5 * 2 + 0.25 * 4, 4, 4]),
        ("velocity", {}, [1, 1 / (0.25 / 1 + 0.5 / 2 + 0.25 / 4), 4, 4]),
        ("velocity", {"mixing": "arithmetic"}, [1, 2.25, 4, 4]),
    ],
)
def test_a_cut_cell_mixes_its_layers_by_their_shares(name, more, expected):
    table = {"layers": [1, 2, 4], "thicknesses": ["h", 0.5], **more}
    problem = ji.Problem(COLUMN, {"h": UNKNOWN}, derived={name: table})
    np.testing.assert_allclose(derived(problem, {"h": 1.25})[name], expected, rtol=1e-6)


@pytest.mark.parametrize("transition", [0.4, 1.0, 2.5])
def test_a_transition_gives_the_mean_of_sharp_interfaces_across_it(transition):
    def density(depths, **more):
        table = {"layers": [1, 3], "thicknesses": ["h"], **more}
        problem = ji.Problem(COLUMN, {"h": UNKNOWN}, derived={"density": table})
        return jax.vmap(lambda h: derived(problem, {"h": h})["density"])(np.array(depths))

    sharp = density(1.7 + transition * (np.arange(200) - 99.5) / 200).mean(axis=0)
    np.testing.assert_allclose(density([1.7], transition=transition)[0], sharp, atol=1e-4)


@pytest.mark.parametrize(("key", "mixing"), [("velocity", "harmonic"), ("slowness", "arithmetic")])
def test_what_rays_read_as_a_velocity_mixes_harmonically(key, mixing):
    grid = ji.Grid(x=ji.Axis(0.5, 1, 2), z=ji.Axis(0.5, 1, 2))
    rays = ji.Data(ji.StraightRay(grid, [[0, 0]], [[2, 2]], **{key: "m"}))
    tables = {"m": {"layers": [1, "deep"], "thicknesses": ["h"]}}
    tables["deep"] = {"layers": [2, 3], "thicknesses": [1.5]}
    problem = ji.Problem(grid, {"h": UNKNOWN}, {"rays": rays}, derived=tables)
    assert [table["mixing"] for table in problem.derived.values()] == [mixing] * 2


def test_layers_follow_the_topography_in_3d_and_may_pinch_out():
    surface = [[x, y, 0.3 + 0.4 * x - 0.1 * y] for x in (0, 3) for y in (0, 2)]
    grid = ji.Grid(
        x=ji.Axis(0.5, 1, 3), y=ji.Axis(0.5, 1, 2), z=ji.Axis(0, 0.5, 12), surface=surface
    )
    priors = {
        "h": ji.Gaussian(grid, mean=1, std=1, axes=["y", "x"]),
        "g": ji.Gaussian(grid, mean=1, std=1, axes=["y"]),
    }
    problem = ji.Problem(
        grid, priors, derived={"m": {"layers": [0, 1, 0], "thicknesses": ["h", "g"]}}
    )
    values = {"h": np.array([[0.7, -1, 2.2], [0.1, 1.3, 0.9]]), "g": np.array([1.1, 0.6])}
    ground = np.clip(grid.depth + 0.25, 0, 0.5)  # the height of the ground in each cell

    def amount(values):
        return (problem.with_derived(values)["m"] * ground).sum(axis=0)

    np.testing.assert_allclose(jax.jit(amount)(values), np.tile([[1.1], [0.6]], 3), atol=1e-5)
    middle = np.asarray(derived(problem, values)["m"]) > 0
    first = np.where(middle & ~grid.air, grid.depth, np.inf).min(axis=0)
    assert (np.abs(first - np.maximum(values["h"], 0)) <= 0.25).all()
    slope = jax.jit(jax.grad(lambda values: amount(values).sum()))(values)
    np.testing.assert_allclose(slope["g"], [3, 3], atol=1e-4)


def test_flat_layers_give_the_times_of_the_head_wave():
    grid = ji.Grid(x=ji.Axis(0, 0.5, 81), z=ji.Axis(0.125, 0.25, 24))
    sources, receivers = surface_line(np.column_stack([np.arange(0, 41, 2), np.zeros(21)]), 20)
    rays = ji.Data(ji.Eikonal(grid, sources, receivers, velocity="v"))
    tables = {"v": {"layers": [600, 2400], "thicknesses": ["h"]}}
    problem = ji.Problem(grid, {"h": UNKNOWN}, {"line": rays}, derived=tables)
    offset = np.abs(receivers - sources)[:, 0]
    for depth in (3.0, 3.06, 3.125, 3.2):  # on a cell's edge, and at several places within it
        head = offset / 2400 + 2 * depth * np.sqrt(600**-2 - 2400**-2)
        times = ji.predict(problem, {"h": depth})["line"]
        np.testing.assert_allclose(times, np.minimum(offset / 600, head), rtol=0.01)
