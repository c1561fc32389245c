from dataclasses import replace

import numpy as np
import pytest

import jaxinv as ji

FLAT = ji.Grid(x=ji.Axis(0.5, 1, 4), z=ji.Axis(0.5, 1, 4))
GRID = replace(FLAT, surface=[[0, 0], [4, 1.5]])
OTHERS = {
    r"its x is Axis\(0.5, 2, 4\), and not Axis\(0.5, 1, 4\)": replace(GRID, x=ji.Axis(0.5, 2, 4)),
    r"its z is Axis\(0, 1, 4\)": replace(GRID, z=ji.Axis(0, 1, 4)),
    r"its axes are \(z, y\)": replace(GRID, x=None, y=GRID.x),
    "its surface differs": replace(GRID, surface=[[0, 1.5], [4, 0]]),
    "it has no surface": FLAT,
}


def problem(of_prior=GRID, of_forward=GRID):
    prior = ji.FFTMA(of_prior, mean={"top": 1, "gradient": 1}, covariance="0.01 Sph(2)")
    rays = ji.StraightRay(of_forward, [[0.5, 3]], [[3.5, 3]], slowness="m")
    return ji.Problem(GRID, {"m": prior}, {"d": ji.Data(rays, [9], ji.Noise(std=1))})


@pytest.mark.parametrize("difference", OTHERS)
def test_a_part_on_another_grid_of_the_same_shape_is_refused(difference):
    with pytest.raises(ji.InputError, match=rf"prior\.m: .*{difference}"):
        problem(of_prior=OTHERS[difference])
    with pytest.raises(ji.InputError, match=rf"data\.d\.forward: .*{difference}"):
        problem(of_forward=OTHERS[difference])


def test_grids_that_give_the_same_answer_pass():
    rounded = replace(GRID, x=ji.Axis(0.5, np.nextafter(1, 2), 4), surface=GRID.surface[::-1])
    problem(rounded, rounded)
    stationary = ji.FFTMA(FLAT, mean=1, covariance="0.01 Sph(2)")
    log = ji.Data(ji.Point(FLAT, [[1, 3]], field="m"))
    assert ji.predict(ji.Problem(GRID, {"m": stationary}, {"d": log}), {"m": 2})["d"] == [2]
