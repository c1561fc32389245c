"""What `init --picks` makes of each kind of survey."""

import re
import tomllib

import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxinv._checks.grid_error import about_cells
from jaxinv._checks.sanity import warnings_for
from jaxinv._checks.survey_kinds import distances, kind_of, surrounds_an_area
from jaxinv._checks.trend import buried_trend, surface_trend
from jaxinv._commands.init import describe, init
from jaxinv._config.first_guess import cells
from jaxinv._config.first_guess.ground import guess_ground
from jaxinv._config.first_guess.noise import guess_noise
from jaxinv._config.first_guess.survey import Survey
from jaxinv._config.load import load
from jaxinv._core.errors import InputError, InputWarning
from jaxinv._core.grid import Axis, Grid
from jaxinv._io.read.picks import read_picks
from jaxinv._priors.parameters import Mean
from jaxinv._report.figures.picks import Spread, draw_shots
from tests.support import FILES

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")


def diving_time(distance, top, gradient):
    return 2 / gradient * np.arcsinh(gradient * distance / (2 * top))


def all_pairs(sources, receivers):
    sources, receivers = np.array(sources, float), np.array(receivers, float)
    return np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))


def line(step=2, count=24, relief=0.0):
    return [(step * i, relief * np.sin(i / 3)) for i in range(count)]


def hole(x, lean=0.0):
    return [(x + lean * z, z) for z in range(1, 25)]


def surface_survey(sources, receivers, time_of):
    sources, receivers = all_pairs(sources, receivers)
    distance = distances(sources, receivers)
    ends = sources[distance > 0], receivers[distance > 0]
    sensors = np.unique(np.concatenate(ends), axis=0)
    return Survey("surface", "xz", *ends, time_of(distance[distance > 0]), None, sensors)


LAYOUTS = [
    ("surface", line()[::6], line()),
    ("surface", line(relief=3)[::23], line(relief=3)),
    ("surface", [(-5, 0)], line()),
    ("crosshole", hole(0), hole(8)),
    ("crosshole", hole(0, 0.05), hole(8, -0.03)),
    ("crosshole", hole(0) + hole(8), hole(16)),
    ("crosshole", [(0, 12)], hole(8)),
    ("crosshole", hole(0), hole(10) + line(1, 10)),
    ("vsp", line(relief=1), hole(21)),
    ("vsp", hole(21), line()),
    ("vsp", [(5, 0), (30, 0)], hole(0)),
    ("downhole", [(2, 0)], hole(0)),
    ("downhole", [(0, 0)], hole(0, 0.01)),
    ("downhole", hole(0), [(2, 0)]),
]


@pytest.mark.parametrize(("kind", "sources", "receivers"), LAYOUTS)
def test_kinds_of_survey_are_told_apart(kind, sources, receivers):
    assert kind_of(*all_pairs(sources, receivers)) == kind
    assert not surrounds_an_area(np.array(sources + receivers, float))


def test_sensors_around_a_trunk_surround_an_area():
    angle = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    assert surrounds_an_area(np.column_stack([np.cos(angle), 2 * np.sin(angle)]))


def test_the_trend_is_recovered_from_diving_waves_despite_outliers():
    distance = np.linspace(1, 100, 200)
    times = diving_time(distance, 800, 40)
    times[::20] *= 3
    np.testing.assert_allclose(surface_trend(distance, times)[:2], (800, 40), rtol=0.02)


def test_the_trend_levels_off_at_a_refractor():
    distance = np.linspace(2, 120, 60)
    trend = surface_trend(distance, np.minimum(distance / 400, 0.03 + distance / 2500))
    assert trend.velocity(np.array(1000)) == pytest.approx(2500, rel=0.15)


@pytest.mark.parametrize("gradient", [30, -10])
def test_a_trend_between_boreholes_is_recovered(gradient):
    sources, receivers = all_pairs(hole(0), hole(15))
    distance, first, second = distances(sources, receivers), sources[:, 1], receivers[:, 1]
    product = (900 + gradient * first) * (900 + gradient * second)
    times = np.arccosh(1 + (gradient * distance) ** 2 / (2 * product)) / abs(gradient)
    found = buried_trend(distance, first, second, times)
    np.testing.assert_allclose(found[:2], (900, gradient), rtol=0.02)


def test_a_prior_over_granite_keeps_to_the_velocities_of_rock():
    survey = surface_survey(line()[::6], line(), lambda x: np.minimum(x / 600, 0.01 + x / 5000))
    ground = guess_ground(survey)
    assert 4000 < ground.trend.limit * np.exp(2.3 * ground.log_std) < 8000


def test_reciprocal_picks_give_the_noise_unless_they_are_copies():
    exact = surface_survey(line(), line(), lambda x: x / 500)
    assert "guess" in guess_noise(exact, 0).basis
    random = np.random.default_rng(0)
    noisy = surface_survey(line(), line(), lambda x: x / 500 + random.normal(0, 0.002, len(x)))
    assert guess_noise(noisy, 0).std == pytest.approx(0.002, rel=4 / np.sqrt(2 * 276))


def test_a_mean_levels_off_at_its_limit():
    grid = Grid(z=Axis(0.5, 1, 4))
    assert Mean(grid, {"top": 1, "gradient": 2, "limit": 5})().tolist() == [2, 4, 5, 5]
    assert Mean(grid, {"top": 9, "gradient": -2, "limit": 5})().tolist() == [8, 6, 5, 5]
    with pytest.raises(InputError, match="never reaches"):
        Mean(grid, {"top": 9, "gradient": 2, "limit": 5})
    with pytest.raises(InputError, match="needs numbers"):
        Mean(grid, {"top": "a", "gradient": 2, "limit": 5})


def test_a_long_line_gets_cells_whose_error_is_below_the_noise(tmp_path):
    path = init(tmp_path, picks=FILES / "long_line.sgt")
    problem = load(path).problem
    truth = 250 + 90 * np.maximum(problem.grid.depth, 0)
    picks = problem.data["picks"]
    error = np.sqrt(np.mean((picks.forward({"velocity": truth}) - picks.value) ** 2))
    assert error < 0.7e-3
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    noise = tables["data"]["picks"]["noise"]
    assert tables["prior"][noise["scale"]]["low"] * noise["std"] == pytest.approx(error, rel=0.4)
    assert tables["sampler"] == {"seed": 1}
    assert "surface refraction" in describe(path)
    assert list(about_cells(problem)) == []
    coarse = {"grid.x": {"start": 0, "step": 6, "count": 65}}
    coarse |= {"grid.z": {"start": 3, "step": 6, "count": 5}}
    (warning,) = about_cells(load(path, coarse).problem)
    assert "the grid's own error" in warning


def test_cells_shrink_until_their_error_is_harmless_or_they_are_too_many(monkeypatch):
    monkeypatch.setattr(cells, "grid_error", lambda grid, *_: 0.001 * grid.x.step**2)
    survey = surface_survey(line()[::6], line(), lambda x: diving_time(x, 400, 60))
    ground = guess_ground(survey)
    assert cells.choose_grid(survey, ground, 0.0006, None, bent=True)[0].x.step == 0.5
    with pytest.warns(InputWarning, match="--cell"):
        grid, _ = cells.choose_grid(survey, ground, 1e-9, None, bent=True)
    assert 10_000 < grid.size <= 20_000


@pytest.fixture
def unmeasured(monkeypatch):
    """Spares the compilations that measure a grid's error."""
    monkeypatch.setattr(cells, "grid_error", lambda *_: None)


@pytest.mark.usefixtures("unmeasured")
def test_a_walkaway_profile_gets_bent_rays_and_its_trend(tmp_path):
    path = init(tmp_path / "a", picks=FILES / "walkaway_vsp.csv")
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    assert tables["data"]["picks"]["forward"]["type"] == "eikonal"
    expected = {"top": 1600, "gradient": 0.6}
    assert tables["prior"]["velocity"]["mean"] == pytest.approx(expected, rel=0.02)
    told = init(tmp_path / "b", picks=FILES / "walkaway_vsp.csv", survey="crosshole")
    assert "seismic profile" in describe(path) and "crosshole" in describe(told)


@pytest.mark.usefixtures("unmeasured")
def test_times_at_no_offset_are_warned_of(tmp_path):
    problem = load(init(tmp_path, picks=FILES / "duplicate_sensors.sgt")).problem
    (warning,) = warnings_for(
        problem, {"velocity": np.geomspace(200, 3000, problem.grid.size)[None]}
    )
    assert "time zero" in warning and "0.008" in warning
    axes, picks = Figure().subplots(), problem.data["picks"]
    pairs = Spread(problem.grid, *map(np.asarray, (picks.forward.sources, picks.forward.receivers)))
    draw_shots(axes, pairs, picks.value, picks.value, problem.labels, "picks")
    drawn = [
        time for curve in axes.lines if curve.get_marker() == "." for time in curve.get_ydata()
    ]
    assert sorted(drawn) == sorted(picks.value)


@pytest.mark.usefixtures("unmeasured")
@pytest.mark.parametrize("name", ["utm_line.sgt", "utm_crosshole.csv"])
def test_a_survey_at_an_azimuth_gets_a_section_that_keeps_its_distances(tmp_path, name):
    problem = load(init(tmp_path, picks=FILES / name)).problem
    picks, forward = read_picks(FILES / name), problem.data["picks"].forward
    assert problem.grid.names == ("z", "x")
    assert problem.grid.section.azimuth == pytest.approx(55, abs=0.05)
    on_map = problem.grid.section.on_map(forward.receivers[:, 0])
    np.testing.assert_allclose(on_map, picks.receivers[:, :2], rtol=0, atol=0.01)
    with pytest.warns(InputWarning, match="too short"):
        load(tmp_path, {"grid.section.azimuth": 75})


@pytest.mark.usefixtures("unmeasured")
def test_a_level_line_on_the_map_is_not_stood_on_end(tmp_path):
    text = re.sub(r" 25\d\.\d\d\n", " 0\n", (FILES / "utm_line.sgt").read_text())
    (tmp_path / "a.sgt").write_text(text)
    grid = load(init(tmp_path / "new", picks=tmp_path / "a.sgt", elevation=True)).problem.grid
    assert grid.section is not None and not grid.air.any()


@pytest.mark.usefixtures("unmeasured")
def test_a_pillar_is_a_plan(tmp_path):
    problem = load(init(tmp_path, picks=FILES / "pillar.sgt")).problem
    assert problem.grid.names == ("y", "x")
    assert problem.data["picks"].forward.receivers.max(axis=0).tolist() == [5, 8]


@pytest.mark.usefixtures("unmeasured")
def test_depths_and_times_are_a_problem_in_one_dimension(tmp_path):
    path = init(tmp_path / "a", picks=FILES / "checkshot.csv", offset=2)
    problem = load(path).problem
    assert len(problem.priors["velocity"].shape) == 1
    assert problem.data["picks"].forward.sources[0].tolist() == [2, 0]
    mean = tomllib.loads(path.read_text(encoding="utf-8"))["prior"]["velocity"]["mean"]
    assert mean == pytest.approx({"top": 180, "gradient": 12}, rel=0.05)
    with pytest.warns(InputWarning, match="--offset"):
        assert load(init(tmp_path / "b", picks=FILES / "checkshot.csv")).problem.grid.x.count == 2


@pytest.mark.usefixtures("unmeasured")
def test_tables_of_stations_go_into_the_project(tmp_path):
    (tmp_path / "stations.csv").write_text("id,x\n" + "".join(f"{i},{2 * i}\n" for i in range(9)))
    rows = "".join(f"0,{i},{diving_time(2 * i, 400, 50)}\n" for i in range(1, 9))
    (tmp_path / "times.csv").write_text("shot,geophone,time\n" + rows)
    stations = dict.fromkeys(("sources", "receivers"), tmp_path / "stations.csv")
    path = init(tmp_path / "new", picks=tmp_path / "times.csv", **stations)
    (tmp_path / "stations.csv").unlink()
    assert load(path).problem.data["picks"].forward.receivers[-1].tolist() == [16, 0]
