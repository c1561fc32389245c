"""Elliptical anisotropy, known or unknown, in all three traveltime models."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._config.datasets import build_data, read_data_file
from jaxinv._config.document import Document
from jaxinv._config.load import load
from tests.forward.test_eikonal import SMALL, awkward_survey
from tests.noise import shifted

_SURVEY = awkward_survey(SMALL)
SENSORS = (SMALL, _SURVEY.sources, _SURVEY.receivers)
ACROSS, DOWN = (_SURVEY.sources - _SURVEY.receivers).T
SMOOTH = 0.14 * (1 + 0.1 * np.sin(SMALL.centres @ [0.4, 0.7])).astype(np.float32)


@eqx.filter_jit
def times_and_slopes(forward, velocity, ratio):
    values = {"v": velocity, "ratio": ratio}
    return forward(values), forward.jacobian(values)


@pytest.fixture(scope="module", params=[ji.StraightRay, ji.Eikonal])
def respond(request):
    forward = request.param(*SENSORS, velocity="v", anisotropy="ratio")

    def respond(velocity, ratio):
        velocity = np.broadcast_to(np.float32(velocity), SMALL.shape)
        return jax.device_get(times_and_slopes(forward, velocity, np.array(ratio, np.float32)))

    return respond


@pytest.mark.parametrize("ratio", [0.3, 0.8, 1, 1.25, 3])
def test_times_and_their_slope_in_a_uniform_medium_are_the_ellipses(respond, ratio):
    times, slopes = respond(0.14, ratio)
    exact = np.hypot(ACROSS, DOWN / ratio) / 0.14
    np.testing.assert_allclose(times, exact, rtol=2e-4)
    slope = -((DOWN / 0.14) ** 2) / ratio**3 / exact
    np.testing.assert_allclose(slopes["ratio"] * ratio / exact, slope * ratio / exact, atol=2e-3)


def test_slopes_in_a_varied_medium_match_finite_differences(respond):
    times, slopes = respond(SMOOTH, 0.8)
    change = (respond(SMOOTH, 0.802)[0] - respond(SMOOTH, 0.798)[0]) / 0.004
    assert np.quantile(np.abs(slopes["ratio"] - change) / times, 0.95) < 2e-3
    np.testing.assert_allclose(np.tensordot(slopes["v"], SMOOTH), -times, rtol=1e-3)


@pytest.mark.parametrize("ratio", [0, -1, np.nan, np.inf])
def test_a_ratio_that_is_not_above_zero_is_not_physical(respond, ratio):
    assert np.isnan(respond(0.14, ratio)[0]).all()


@pytest.mark.parametrize("model", [ji.StraightRay, ji.FatRay, ji.Eikonal])
def test_a_known_ratio_gives_the_ellipse(model):
    more = {"frequency": 0.05, "reference_velocity": 0.14} if model is ji.FatRay else {}
    forward = model(*SENSORS, slowness="s", anisotropy=0.7, **more)
    times = eqx.filter_jit(forward)({"s": np.array(7, np.float32)})
    np.testing.assert_allclose(times, 7 * np.hypot(ACROSS, DOWN / 0.7), rtol=1e-4)
    assert forward.linear == (model is not ji.Eikonal)


def test_an_unknown_ratio_is_for_collapsed_and_never_taken_to_be_linear():
    rays = ji.StraightRay(*SENSORS, slowness="s", anisotropy="ratio")
    priors = {"s": ji.FFTMA(SMALL, mean=7, covariance="0.1 Sph(4)")}
    priors["ratio"] = ji.Gaussian(mean=1, std=0.1)
    problem = ji.Problem(SMALL, priors, {"d": ji.Data(rays, np.ones(rays.size), ji.Noise(std=1))})
    assert "anisotropy of data 'd' is unknown" in ji.Linear().unfit(problem)
    assert ji.Collapsed().unfit(problem) is None


@pytest.mark.parametrize(
    ("anisotropy", "cause"),
    [
        ("0", "anisotropy must be at least 0.01"),
        ("[1, 2]", "anisotropy must be a finite number"),
        ('"m"', "Give it its own prior"),
        ('"other"', "'other' is not a scalar"),
        ('"otter"', "Did you mean 'other'"),
    ],
)
def test_an_impossible_anisotropy_is_refused(tmp_path, anisotropy, cause):
    more = f"""data.d.forward.anisotropy = {anisotropy}
        prior.other = {{ type = "gaussian", mean = 1, std = 1, per_cell = true }}"""
    with pytest.raises(ji.InputError, match=cause):
        load(shifted.write_project(tmp_path, np.ones(24), "", more))


def test_the_accurate_model_of_a_modelling_error_inherits_it(tmp_path):
    noise = 'modelling_error.forward = { type = "eikonal", slowness = "m" }'
    path = shifted.write_project(tmp_path, np.ones(24), noise, "data.d.forward.anisotropy = 0.8")
    document = Document(path, None)
    _, wanted = build_data(document, "d", shifted.GRID, read_data_file(document, "d", shifted.GRID))
    assert wanted.accurate.anisotropy == 0.8


def test_a_grid_in_plan_has_no_vertical_velocity():
    plan = ji.Grid(x=SMALL.x, y=SMALL.z)
    with pytest.raises(ji.InputError, match="the grid has no z"):
        ji.StraightRay(plan, *SENSORS[1:], velocity="v", anisotropy=0.9)
