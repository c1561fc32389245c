import numpy as np
import pytest

from jaxinv._checks.sanity import warnings_for
from jaxinv._commands.init import init
from jaxinv._commands.predict import predict
from jaxinv._commands.run import run
from jaxinv._config.examples.projects import EXAMPLES
from jaxinv._config.load import load
from jaxinv._core.errors import InputError
from tests.projects import PICKS, write_project


def proposed(folder, picks, header, **options):
    write_project(folder, picks=picks, header=header)
    return load(init(folder / "new", picks=folder / "picks.csv", **options)).problem


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_truth_of_an_example_fits_its_picks_to_the_noise(tmp_path, example):
    problem = load(init(tmp_path, example=example)).problem
    predicted = predict(problem, problem.truth)
    residual = np.concatenate(
        [
            (predicted[name] - data.value) / data.likelihood.std
            for name, data in problem.data.items()
        ]
    )
    assert np.mean(residual**2) == pytest.approx(1, abs=4 * np.sqrt(2 / len(residual)))
    assert warnings_for(problem) == []


@pytest.mark.parametrize("name", ["problem.toml", "picks.csv"])
def test_init_overwrites_nothing_and_leaves_nothing_half_done(tmp_path, name):
    write_project(tmp_path)
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / name).write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        init(tmp_path / "new", picks=tmp_path / "picks.csv")
    assert {path.name: path.read_text() for path in (tmp_path / "new").iterdir()} == {name: "mine"}


def test_picks_may_already_be_in_the_folder_under_any_name(tmp_path):
    write_project(tmp_path, header="a,b,c,d,e,f").unlink()
    picks = (tmp_path / "picks.csv").rename(tmp_path / "Arrenæs #1 'x'.csv")
    columns = {"sx": 1, "sz": "b", "rx": 3, "rz": 4, "value": 5}
    problem = load(init(tmp_path, picks=picks, columns=columns, cell=0.5)).problem
    assert problem.grid.steps == (0.5, 0.5)
    np.testing.assert_allclose(problem.data["picks"].value, PICKS[:, 4])


@pytest.mark.parametrize("time_unit", [1, 1e-9])
def test_a_crosshole_prior_suits_the_picks_in_any_unit_and_place(tmp_path, time_unit):
    picks = PICKS[:, :5] * [1, 1, 1, 1, time_unit] + [6_543_210.3, 0, 6_543_210.3, 0, 0]
    problem = proposed(tmp_path, picks, "sx,sz,rx,rz,t")
    assert problem.grid.surface is None
    assert 500 < problem.grid.size < 3000
    assert warnings_for(problem) == []


def test_a_grid_has_y_only_if_the_sensors_leave_a_section(tmp_path):
    flat = np.insert(PICKS, [1, 3], 7, axis=1)
    header = "sx,sy,sz,rx,ry,rz,t,std"
    assert proposed(tmp_path, flat, header).grid.names == ("z", "x")
    flat[::2, 4] = 8
    (tmp_path / "3d").mkdir()
    assert proposed(tmp_path / "3d", flat, header).grid.names == ("z", "y", "x")


def test_am13_gives_identical_draws_from_eas_mat_and_a_european_spreadsheet(shared, tmp_path):
    eas = shared("data/arrenaes/AM13_data.eas")
    rows = (";".join(line.split()).replace(".", ",") for line in eas.read_text().splitlines()[8:])
    head = ["Arrenæs;;;;;", "Source X (m);Source Z (m);Receiver X (m);Receiver Z (m);Time (ns);Std"]
    (tmp_path / "am13.csv").write_bytes("\r\n".join([*head, *rows]).encode("cp1252"))
    positions = {"sx": 1, "sz": 2, "rx": 3, "rz": 4, "value": 5, "std": 6}
    files = {eas: positions, eas.with_suffix(".mat"): None, tmp_path / "am13.csv": None}
    sampler = {"type": "metropolis", "chains": 2, "warmup": 0, "iterations": 50, "thin": 10}
    draws = []
    for file, columns in files.items():
        path = init(tmp_path / file.suffix[1:], picks=file, columns=columns, cell=1)
        options = {"overrides": {"sampler": sampler}, "report": False, "progress": False}
        draws.append(run(path, path.with_name("run"), devices=1, **options).draws("velocity"))
    assert (draws[0][:, 0] != draws[0][:, -1]).any()
    np.testing.assert_array_equal(draws[1], draws[0])
    np.testing.assert_array_equal(draws[2], draws[0])
