"""The depth to an interface, or to a value, with its band."""

import numpy as np
import pytest

import jaxinv as ji
from jaxinv._report.depths import depth_section
from jaxinv._results.depths import depth_to, horizons
from tests.support import sample

GRID = ji.Grid(x=ji.Axis(0.5, 1, 6), z=ji.Axis(0.25, 0.5, 16), surface=[(0, 0), (6, 1.7)])


def test_a_value_is_found_between_centres_at_the_surface_or_nowhere():
    field = np.where(GRID.air, 9000, 500 + 100 * GRID.depth)[None]
    np.testing.assert_allclose(depth_to(GRID, field, 830), 3.3)
    assert (depth_to(GRID, field, 400) == 0).all()
    assert np.isinf(depth_to(GRID, field, 5000)).all()


def test_bands_are_those_of_the_prior_and_the_section_tells_them():
    layers = {"v": {"layers": [500, 1000, 2000], "thicknesses": [1.5, "h"]}}
    problem = ji.Problem(GRID, {"h": ji.Uniform(low=1, high=3)}, derived=layers, truth={"h": 2})
    run = sample(problem, ji.Independent(iterations=500))
    (first, second), (contour,) = horizons(run, "v"), horizons(run, "v", 1500)
    assert (first.band == 1.5).all() and (second.truth == 3.5).all()
    np.testing.assert_allclose(second.band.T, [[2.6, 3.5, 4.4]] * 6, atol=0.07)
    np.testing.assert_allclose(contour.band, second.band, atol=0.1)
    page = depth_section(run, {"v": 3000})
    assert (
        "depth to interface 2" in page and "1.5 (1.5 to 1.5)" in page and "below the grid" in page
    )
    for wrong in ({"h": 1}, {"v": "deep"}, 1500):
        with pytest.raises(ji.InputError, match="depth_to"):
            depth_section(run, wrong)
