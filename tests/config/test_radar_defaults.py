import pytest

import jaxinv as ji
from tests.arrows import problem_file

GRID = ji.Grid(x=ji.Axis(0.125, 0.25, 24), z=ji.Axis(0.125, 0.25, 16))


def predicted(velocity, picked=True, labels=None, **keys):
    rays = ji.FatRay(GRID, [(0, 2)], [(6, 2)], velocity="v", **keys)
    data = {"d": ji.Data(rays, [6 / velocity], ji.Noise(std=1)) if picked else ji.Data(rays)}
    priors = {"v": ji.Gaussian(mean=velocity, std=velocity / 1000)}
    return ji.predict(ji.Problem(GRID, priors, data, labels=labels), {"v": velocity})["d"]


@pytest.mark.parametrize("velocity", [0.02, 0.3, 0.7, 1.4, 2000])
def test_seismic_picks_do_not_get_the_width_of_radar(velocity):
    for keys in ({}, {"reference_velocity": velocity}):
        with pytest.raises(ji.InputError, match=r"velocities near .*\. Give frequency"):
            predicted(velocity, **keys)
    keys = {"frequency": velocity / 4, "reference_velocity": velocity}
    assert predicted(velocity, **keys) == pytest.approx(6 / velocity, 1e-4)


@pytest.mark.parametrize("velocity", [0.033, 0.06, 0.17])
def test_radar_needs_no_frequency_from_water_to_ice(velocity):
    labels = {"length": "m", "units": {"d": "ns"}}
    assert predicted(velocity, labels=labels) == pytest.approx(6 / velocity, 1e-4)


def test_a_survey_without_picks_is_known_by_its_prior():
    with pytest.raises(ji.InputError, match=r"near 0\.[67]"):
        predicted(0.7, picked=False)
    assert predicted(0.1, picked=False) == pytest.approx(60, 1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        'forward = { type = "fat_ray", velocity = "v" }',
        'forward = { type = "straight_ray", velocity = "v" }\n'
        'noise.modelling_error.forward.type = "fat_ray"',
    ],
    ids=["forward", "accurate"],
)
def test_shear_waves_as_slow_as_radar_are_known_by_their_unit(tmp_path, keys):
    (tmp_path / "d.csv").write_text("sx,sz,rx,rz,t (ms),std\n0,2,6,2,40,1\n")
    prior = '[prior.v]\ntype = "gaussian"\nmean = 0.15\nstd = 0.01'
    config = problem_file(tmp_path, GRID, prior, f'[data.d]\nfile = "d.csv"\n{keys}')
    with pytest.raises(ji.InputError, match=r"are in ms\. Give frequency"):
        ji.predict(config, {"v": 0.15})
