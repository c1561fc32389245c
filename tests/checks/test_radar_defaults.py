import pytest

import jaxinv as ji

GRID = ji.Grid(x=ji.Axis(0.125, 0.25, 24), z=ji.Axis(0.125, 0.25, 16))


def predicted(velocity, **keys):
    rays = ji.FatRay(GRID, [(0, 2)], [(6, 2)], velocity="v", **keys)
    data = {"d": ji.Data(rays, [6 / velocity], ji.Noise(std=1))}
    problem = ji.Problem(GRID, {"v": ji.Gaussian(mean=velocity, std=1)}, data)
    return ji.predict(problem, {"v": velocity})["d"]


def test_seismic_picks_do_not_get_the_width_of_radar():
    for keys in ({}, {"reference_velocity": 2000}):
        with pytest.raises(ji.InputError, match=r"near 2e\+03\. Give frequency"):
            predicted(2000, **keys)
    assert predicted(2000, frequency=500, reference_velocity=2000) == pytest.approx(0.003, 1e-4)
    assert predicted(0.06) == pytest.approx(100, 1e-4)
