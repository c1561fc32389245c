import numpy as np
import pytest

from jaxinv._checks.sanity import warnings_for
from jaxinv._checks.survey_kinds import lies_on_a_surface
from jaxinv._config.load import load
from jaxinv._synthetic.surveys import crosshole, surface_line
from tests.projects import PICKS, PROBLEM, changed, write_project

DRAWS = np.random.default_rng(0).normal(0.125, 0.01, (8, 6, 4))
SHUFFLED = np.random.default_rng(0).permutation(PICKS[:, 4])
LINE = np.hstack(surface_line(np.column_stack([np.arange(5.0), np.full(5, 5.5)]), 1))


def warnings(folder, picks, problem=PROBLEM, draws=DRAWS):
    loaded = load(write_project(folder, problem, picks)).problem
    return " ".join(warnings_for(loaded, None if draws is None else {"velocity": draws}))


def test_sound_picks_give_no_warning_and_slipped_ones_do_from_the_prior_alone(tmp_path):
    assert warnings(tmp_path, PICKS, draws=None) == ""
    assert "slip of units" in warnings(tmp_path, PICKS * [1, 1, 1, 1, 1e3, 1e3], draws=None)


@pytest.mark.parametrize(
    ("picks", "message"),
    [
        (PICKS * [1, 1, 1, 1, 1e-9, 1e-9], "ns against s"),
        (PICKS * [1, 1, 1, 1, 1e-3, 1e-3], "ns against µs"),
        (PICKS * [1, 1, 1, 1, 3, 1], "-fold"),
        (PICKS * [1, 1, 1, 1, 1, 1e-9], "same unit"),
        (PICKS[:, [0, 1, 2, 3, 5, 4]], "value and std swapped"),
        (changed(slice(None), 4, SHUFFLED), "columns may be swapped"),
        (changed(5, 4, 400), "1 of 34 picks"),
    ],
)
def test_a_likely_slip_in_the_picks_is_named(tmp_path, picks, message):
    assert message in warnings(tmp_path, picks)


def test_a_negative_time_that_is_kept_is_named(tmp_path):
    kept = PROBLEM.replace('file = "picks.csv"', 'file = "picks.csv"\ntraveltimes = false')
    assert "1 of 34 times are not above 0" in warnings(tmp_path, changed(5, 4, -1), kept)


def test_a_slowness_given_as_a_velocity_is_named(tmp_path):
    assert 'write slowness = "velocity"' in warnings(tmp_path, PICKS, draws=1 / DRAWS)


def test_a_prior_that_reaches_below_zero_is_named(tmp_path):
    assert "log = true" in warnings(tmp_path, PICKS, draws=10 * DRAWS - 1.125)


def test_elevation_given_for_depth_is_named(tmp_path):
    upwards = PROBLEM.replace("z = { start = 0.5", "z = { start = -5.5")
    assert "elevation = true" in warnings(tmp_path, PICKS * [1, -1, 1, -1, 1, 1], upwards)
    times = np.abs(LINE[:, 0] - LINE[:, 2]) / 0.125
    found = warnings(tmp_path, np.column_stack([LINE, times, np.ones(len(LINE))]))
    assert "most of the grid is above them" in found
    assert "eikonal" in found


def test_boreholes_are_told_from_a_surface_even_if_far_apart_and_deviated():
    sources, receivers = crosshole(60, np.arange(10.0))
    tilt = np.array([[1, 0], [0.1, 1]])
    assert not lies_on_a_surface(sources @ tilt, receivers @ tilt)
    assert lies_on_a_surface(*surface_line(np.arange(10)[:, None] * [1, 0.5], 3))
