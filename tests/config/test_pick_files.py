"""Files of picks as users have them, from `init` to the problem that it wrote."""

import tomllib

import numpy as np
import pytest

from jaxinv._commands.init import init
from jaxinv._config.first_guess import cells
from jaxinv._config.load import load
from jaxinv._core.errors import InputError, InputWarning
from jaxinv._io.read.picks import read_picks
from tests.support import FILES

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

LEVEL = (FILES / "numbered-sensors.sgt").read_text()
CROSSHOLE = np.loadtxt(FILES / "pick-error.csv", delimiter=",", skiprows=1)[:, :5]
RAYS = """
[grid]
x = { start = 0.5, step = 1, count = 4 }
z = { start = 0.5, step = 1, count = 5 }
[prior.m]
type = "fftma"
covariance = "1 Sph(3)"
[data.d]
file = "a.csv"
forward = { type = "straight_ray", %s = "m" }
"""


@pytest.fixture(autouse=True)
def unmeasured(monkeypatch):
    """Spares the compilations that measure a grid's error."""
    monkeypatch.setattr(cells, "grid_error", lambda *_: None)


@pytest.fixture
def proposed(tmp_path):
    def proposed(file, **options):
        return load(init(tmp_path / "new", picks=FILES / file, **options)).problem

    return proposed


@pytest.fixture
def saved(tmp_path):
    def saved(header, *columns):
        rows = np.column_stack(columns)
        np.savetxt(tmp_path / "a.csv", rows, "%.12g", ",", header=header, comments="")
        return tmp_path / "a.csv"

    return saved


def depths(problem):
    forward = problem.data["picks"].forward
    return np.concatenate([forward.sources, forward.receivers])[:, -1]


@pytest.mark.parametrize(
    ("name", "count"), [("numbered-sensors.sgt", 33), ("level-line-extra-column.csv", 31)]
)
def test_a_line_with_an_extra_column_is_level(proposed, name, count):
    assert depths(proposed(name)).tolist() == [0] * 2 * count


@pytest.mark.parametrize(
    ("name", "columns", "count"),
    [
        ("unpicked-negative.csv", None, 31),
        ("unpicked-negative.pck", {"value": 1, "sx": 3, "rx": 5}, 31),
        ("zero-error-at-shot.sgt", None, 33),
    ],
)
def test_traces_with_no_pick_are_left_out(proposed, name, columns, count):
    with pytest.warns(InputWarning, match="left out"):
        problem = proposed(name, columns=columns)
        assert len(read_picks(FILES / name, columns)) == count
    assert len(problem.data["picks"].value) == count
    assert problem.data["picks"].value.min() > 0 and not depths(problem).any()


def test_negative_delays_are_data_but_no_velocity_gives_a_negative_time(saved, tmp_path):
    file = saved("sx,sz,rx,rz,t,std", CROSSHOLE[:, :4], np.linspace(-1, 4, 16), np.ones(16))
    file.with_name("problem.toml").write_text(RAYS % "slowness")
    assert len(load(tmp_path).picks["d"]) == 16
    file.with_name("problem.toml").write_text(RAYS % "velocity")
    with pytest.warns(InputWarning, match="4 with no time above 0"):
        assert len(load(tmp_path).picks["d"]) == 12
    assert len(load(tmp_path, {"data.d.traveltimes": False}).picks["d"]) == 16


def test_init_refuses_an_error_of_0_that_check_would(saved, proposed):
    with pytest.raises(InputError, match="line 2: this pick has an error of 0"):
        proposed(saved("sx,sz,rx,rz,t,std", CROSSHOLE, np.arange(16)))


@pytest.mark.parametrize("columns", [None, {"value": 1, "sx": 3, "sz": 5, "rx": 6, "rz": 8}])
def test_eight_columns_of_reflex_have_heights(proposed, columns):
    problem = proposed("eight-columns.tom", columns=columns)
    assert problem.data["picks"].forward.receivers[[0, 10]].tolist() == [[3, -310.3], [33, -313.3]]
    assert (depths(problem).min(), depths(problem).max()) == (-313.3, -310)


def test_times_too_long_for_seconds_are_asked_about(proposed):
    with pytest.raises(InputError, match="--time-unit ms"):
        proposed("milliseconds.sgt")
    problem = proposed("milliseconds.sgt", time_unit="ms")
    picks = problem.data["picks"]
    velocity = np.abs(picks.forward.sources - picks.forward.receivers)[:, 0] / picks.value
    assert (velocity.min(), velocity.max()) == pytest.approx((500, 1089), abs=1.5)
    assert problem.labels.unit("velocity") == "m/s"


@pytest.mark.parametrize(
    ("name", "std"),
    [
        ("percent-errors.csv", 0.03 * CROSSHOLE[:, 4]),
        ("picoseconds.csv", 0.4),
        ("pick-error.csv", 0.6),
    ],
)
def test_errors_are_in_the_unit_of_the_times(proposed, name, std):
    problem = proposed(name)
    np.testing.assert_allclose(problem.data["picks"].likelihood.std, std, rtol=1e-6)
    assert list(problem.priors) == ["velocity"]


@pytest.mark.parametrize(
    ("header", "given", "std"),
    [
        ("t (ms),std (µs)", 400, 0.4),
        ("time_us,Picking uncertainty [nanoseconds]", 400, 0.4),
        ("t/s,time standard deviation in msec", 400, 0.4),
        ("t,err%", 2, 0.02 * CROSSHOLE[:, 4]),
        ("t,error_pct", 2, 0.02 * CROSSHOLE[:, 4]),
        ("t,relative error", 0.02, 0.02 * CROSSHOLE[:, 4]),
        ("value (%),error (%)", 2, 2),
    ],
)
def test_errors_are_read_under_other_names_and_units(saved, header, given, std):
    picks = read_picks(saved(f"sx,sz,rx,rz,{header}", CROSSHOLE, np.full(16, given)))
    np.testing.assert_allclose(picks.std, std)


@pytest.mark.parametrize(
    ("name", "cause"), [("error (m)", "cannot be converted to ns"), ("rel_err", r"add \(%\)")]
)
def test_errors_in_no_fitting_unit_are_refused(saved, name, cause):
    with pytest.raises(InputError, match=cause):
        read_picks(saved(f"sx,sz,rx,rz,t (ns),{name}", CROSSHOLE, np.full(16, 3)))


def test_a_column_of_errors_that_was_left_empty_gives_none(tmp_path):
    (tmp_path / "a.csv").write_text("sx,rx,pick error,t\n0,1,,2\n0,2,NA,4\n")
    assert read_picks(tmp_path / "a.csv").std is None


def test_per_cent_is_the_error_of_a_logarithm_too(saved, tmp_path):
    saved("sx,sz,rx,rz,t,error (%)", CROSSHOLE, np.full(16, 3))
    (tmp_path / "problem.toml").write_text(RAYS % "velocity" + "noise = { log = true }")
    np.testing.assert_allclose(load(tmp_path).problem.data["d"].likelihood.std, 0.03, rtol=1e-6)


def test_coordinates_take_the_unit_of_the_problem_or_else_their_first(saved, tmp_path):
    file = saved("sx (cm),sz_ft,rx [m],rz/mm,t", CROSSHOLE * [100, 1 / 0.3048, 1, 1000, 1])
    picks = read_picks(file)
    np.testing.assert_allclose(np.c_[picks.sources, picks.receivers], 100 * CROSSHOLE[:, :4])
    text = RAYS % "velocity" + 'noise = { std = 1 }\n[labels]\nlength = "metres"'
    (tmp_path / "problem.toml").write_text(text)
    picks = load(tmp_path).picks["d"]
    np.testing.assert_allclose(np.c_[picks.sources, picks.receivers], CROSSHOLE[:, :4])


def test_tables_of_stations_keep_their_units(tmp_path):
    (tmp_path / "s").write_text("line,shot no,x (m),elevation (ft)\n7,1,0,10\n7,2,4,20\n")
    (tmp_path / "p").write_text("shot,receiver,t\n1,2,3\n")
    (tmp_path / "r").write_text("line,station,Distance (cm),depth\n7,2,400,1\n")
    picks = read_picks(tmp_path / "p", sources=tmp_path / "s", receivers=tmp_path / "r")
    assert (picks.sources.tolist(), picks.receivers.tolist()) == ([[0, -3.048]], [[4, 1]])


def test_a_checkshot_is_at_its_vertical_depth(saved):
    file = saved("depth,TVD,time", [[10, 9, 0.01], [20, 17, 0.02]])
    assert read_picks(file, offset=0).receivers[:, 1].tolist() == [9, 17]


def test_a_crosshole_survey_with_unknown_names_is_no_level_line(saved):
    with pytest.raises(InputError, match="'a' may hold heights"):
        read_picks(saved("sx,a,rx,b,t", CROSSHOLE))


@pytest.mark.parametrize("header", ["#x y\n", "# x z\n", ""])
def test_topography_is_the_surface_between_and_beyond_the_sensors(tmp_path, header):
    (tmp_path / "a.sgt").write_text(f"{LEVEL}3\n{header}-3 -2\n1.5 4\n36 1\n")
    path = init(tmp_path, picks=tmp_path / "a.sgt", cell=0.5)
    grid = load(path).problem.grid
    at = np.array([[-3, 0], [0, 0], [1.5, 0], [15, 0], [36, 0]])
    assert grid.depth_of(at).tolist() == [-2, 0, 4, 0, 1]
    assert grid.bounds["z"][0] <= -4
    path.write_text(path.read_text().replace('surface = "sensors"', ""))
    assert load(path).problem.grid == grid
    assert load(path, {"grid.surface": False, "grid.draped": False}).problem.grid.surface is None


def test_buried_sensors_make_no_dent_in_the_topography(tmp_path):
    dense = "".join(f"{x} 1\n" for x in np.arange(-1.5, 36, 3))
    (tmp_path / "a.sgt").write_text(f"{LEVEL}13\n#x y\n{dense}")
    holes = (FILES / "gimli_saved.sgt").read_text().replace("# x y z", "# x z").removesuffix("0\n")
    (tmp_path / "b.sgt").write_text(f"{holes}2\n# x y z\n-9 1 0\n9 1 0\n")
    for name in "ab":
        grid = load(init(tmp_path / name, picks=tmp_path / f"{name}.sgt")).problem.grid
        assert {z for _, z in grid.surface} == {-1}


@pytest.mark.parametrize("error", [None, 1e-6])
def test_only_the_error_of_the_grid_is_a_floor_to_the_noise(tmp_path, monkeypatch, error):
    monkeypatch.setattr(cells, "grid_error", lambda *_: error)
    tables = tomllib.loads(init(tmp_path, picks=FILES / "numbered-sensors.sgt").read_text())
    floor = tables["prior"]["noise_factor"].get("low", 0) * tables["data"]["picks"]["noise"]["std"]
    assert floor == pytest.approx(error or 0, rel=0.1)
