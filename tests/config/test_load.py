import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from jaxinv._config.build import keywords
from jaxinv._config.load import load
from jaxinv._core.component import arguments
from jaxinv._core.errors import InputError, InputWarning
from jaxinv._registry import FORWARDS, PRIORS, SAMPLERS, type_name
from tests.mangling import mangled
from tests.projects import PICKS, PROBLEM, changed, write_project

GRID, _, DATA = PROBLEM.split("\n\n")
FORWARD = '{ type = "straight_ray", velocity = "velocity" }'


def noise_of(config):
    return arguments(config.problem.data["radar"])["noise"]


def test_a_problem_file_gives_its_problem_and_names_its_files(tmp_path):
    config = load(write_project(tmp_path))
    radar = config.problem.data["radar"]
    assert config.problem.grid.shape == (6, 4)
    np.testing.assert_allclose(radar.value, PICKS[:, 4])
    np.testing.assert_allclose(radar.forward.receivers, PICKS[:, 2:4])
    np.testing.assert_allclose(radar.likelihood.std, 0.5)
    assert type_name(config.sampler) == "auto"
    assert [file.name for file in config.files] == ["problem.toml", "picks.csv"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_problem_file_is_read_in_any_usual_encoding(tmp_path, encoding):
    path = write_project(tmp_path)
    path.write_bytes(PROBLEM.replace("radar", '"Arrenæs"').replace("\n", "\r\n").encode(encoding))
    assert list(load(path).problem.data) == ["Arrenæs"]


FAULTS = [
    ("covariance", "covarience", r"line 8: prior.velocity: unknown key.*mean 'covariance'"),
    ("Sph(3)", "Sph(3", "line 8: prior.velocity: covariance"),
    ("Sph(3)", "Sph(3, 30)", "line 8: prior.velocity: covariance"),
    ('covariance = "0.0001 Sph(3)"', "", "line 5: prior.velocity: the key 'covariance' is missing"),
    ('"fftma"', '"ffmta"', "line 6: prior.velocity: .*Did you mean 'fftma'"),
    ('type = "fftma"', 'tpye = "fftma"', "line 6: .*Did you mean 'type'"),
    ("0.125", '"level"', "prior.velocity: there is no prior named 'level'"),
    ("0.125", '"mean.npy"', "line 7: prior.velocity: mean: .*mean.npy does not exist"),
    ("0.125", "0,125", "line 7: .*decimal point"),
    ("0.125", "2021-01-01", "line 7: prior.velocity.mean: dates"),
    ('"picks.csv"', '"pick.csv"', "line 11: data.radar: file: .*Did you mean 'picks.csv'"),
    ('"picks.csv"', '"C:\\data\\picks.csv"', "line 11: .*backslash"),
    ("[grid]", "[gird]", "line 1: unknown key 'gird'. Did you mean 'grid'"),
    ("count = 6", "cuont = 6", "line 3: grid.z: unknown key 'cuont'"),
    ("step = 1.0, count = 4", "step = 0, count = 4", "line 2: grid.x: step must be above 0"),
    ("count = 6", "count = 60000000", "grid: .*exceed the limit.*of memory"),
    ("count = 6", "count = 5", r"picks.csv, line \d+: \w+ \(.*5.5\) is below the grid.*grid.z"),
    (GRID, "", "needs a grid"),
    ("[prior.velocity]", "[prior]", r"prior.type: .*\[prior.NAME\]"),
    ('= "velocity"', '= "velocty"', "data.radar: .*Did you mean 'velocity'"),
    (FORWARD, '"eikonal"', "line 12: data.radar.forward: this must be a table"),
    (FORWARD, FORWARD + "\nnoise = { std = 0 }", "line 13: data.radar.noise: std is 0"),
    (FORWARD, FORWARD + "\nnoise = { sdt = 1 }", "line 13: data.radar.noise: unknown key 'sdt'"),
    (FORWARD, FORWARD + "\n[sampler]\nseed = 1\nchains = 0", "line 15: sampler: chains must be"),
    (FORWARD, FORWARD + "\n[sampler]\nstart = { v = 1 }", "line 14: sampler: start: there is no"),
    (FORWARD, FORWARD + "\n[truth]\nvelocity = [1, 2]", "line 14: truth: velocity has shape"),
]


@pytest.mark.parametrize(("sound", "faulty", "message"), FAULTS)
def test_a_fault_is_refused_with_its_file_line_and_key(tmp_path, sound, faulty, message):
    with pytest.raises(InputError, match=f"problem.toml.*{message}"):
        load(write_project(tmp_path, PROBLEM.replace(sound, faulty)))


@pytest.mark.parametrize(
    ("picks", "message"),
    [
        (changed(12, 3, 13.4), r"line 14: receiver \(4.0, 13.4\) is below the grid"),
        (changed(3, 5, 0), "line 5: std is 0, but must be above 0"),
        (changed(3, 5, -1), "line 5: std is -1"),
        (changed(7, 4, np.nan), r"line 9, column 5 \(value\): NaN"),
        (PICKS * [1, -1, 1, -1, 1, 1], "line 2: .*set elevation = true"),
    ],
)
def test_a_faulty_pick_is_refused_with_its_line(tmp_path, picks, message):
    with pytest.raises(InputError, match=f"data.radar.*picks.csv, {message}"):
        load(write_project(tmp_path, picks=picks))


def test_loading_starts_no_backend_so_nothing_can_compile(tmp_path):
    code = (
        "import sys, jax._src.xla_bridge as bridge; from jaxinv._config.load import load; "
        "load(sys.argv[1]); sys.exit(bridge.backends_are_initialized())"
    )
    subprocess.run([sys.executable, "-c", code, write_project(tmp_path)], check=True)


def test_a_stated_noise_overrides_the_column_and_its_faults(tmp_path):
    path = write_project(tmp_path, PROBLEM + "noise = { std = 2 }", changed(3, 5, np.nan))
    np.testing.assert_allclose(load(path).problem.data["radar"].likelihood.std, 2)


def test_arrays_for_each_row_stay_with_their_rows_when_some_are_left_out(tmp_path):
    std = np.arange(1.0, len(PICKS) + 1)
    np.save(tmp_path / "cov.npy", np.diag(std**2))
    noise = 'noise = { covariance = "cov.npy", use = [1, 2, 4] }'
    with pytest.warns(InputWarning, match="left out 1"):
        config = load(write_project(tmp_path, PROBLEM + noise, changed(1, 4, -9999)))
    likelihood = config.problem.data["radar"].likelihood
    np.testing.assert_allclose(likelihood.target, PICKS[[0, 3], 4])
    np.testing.assert_allclose(likelihood.std[likelihood.used], [1, 4])


def test_text_is_a_prior_if_there_is_one_of_that_name_and_otherwise_a_file(tmp_path):
    level = '[prior."level.npy"]\ntype = "gaussian"\nmean = 0.125\nstd = 0.01'
    problem = PROBLEM.replace("mean = 0.125", 'mean = "level.npy"')
    velocity = load(write_project(tmp_path, problem + level)).problem.priors["velocity"]
    assert velocity.needs == ("level.npy",)
    np.save(tmp_path / "level.npy", np.full((6, 4), 0.125))
    velocity = load(write_project(tmp_path, problem)).problem.priors["velocity"]
    assert arguments(velocity)["mean"].shape == (6, 4)


def test_a_fault_in_hard_data_is_refused_with_its_line(tmp_path):
    (tmp_path / "log.txt").write_text("# a log\nx z v\n1 1 0.12\n\n1 9 0.12\n")
    path = write_project(tmp_path, PROBLEM.replace("mean =", 'hard_data = "log.txt"\nmean ='))
    with pytest.raises(InputError, match=r"line 7: .*log.txt, line 5: .*below the grid"):
        load(path)


def test_truth_and_start_are_read_from_files(tmp_path):
    model = np.linspace(0.1, 0.15, 24).reshape(6, 4)
    np.savetxt(tmp_path / "model.txt", model)
    more = '[truth]\nvelocity = "model.txt"\n[sampler]\nstart = { velocity = "model.txt" }'
    config = load(write_project(tmp_path, PROBLEM + more))
    np.testing.assert_array_equal(config.problem.truth["velocity"], model)
    np.testing.assert_array_equal(config.sampler.start["velocity"], model)


@pytest.mark.parametrize("surface", ['"sensors"', '"top.csv"', "[[0, 0.5], [4, 0.5]]"])
def test_the_surface_comes_from_points_a_file_or_the_highest_sensors(tmp_path, surface):
    (tmp_path / "top.csv").write_text("x,elevation\n0,-0.5\n4,-0.5\n")
    path = write_project(tmp_path, PROBLEM.replace("[grid]", f"[grid]\nsurface = {surface}"))
    assert load(path).problem.grid.surface == ((0, 0.5), (4, 0.5))


def test_overrides_replace_the_keys_of_the_file(tmp_path):
    path = write_project(tmp_path)
    config = load(path, {"sampler.type": "metropolis", "data.radar.noise.std": 3.0})
    assert (type_name(config.sampler), noise_of(config).std) == ("metropolis", 3)
    assert load(config.problem, {"sampler.seed": 7}).sampler.seed == 7
    with pytest.raises(InputError, match=r"as overridden: prior.velocity: unknown key 'meen'"):
        load(path, {"prior.velocity.meen": 1})


def test_the_users_own_prior_and_function_are_found_beside_the_file(tmp_path):
    (tmp_path / "own.py").write_text(
        "from jaxinv import Gaussian\n"
        "class Narrow(Gaussian):\n"
        "    def __init__(self, grid, *, centre):\n"
        "        super().__init__(grid, mean=centre, std=0.001)\n"
        "def twice(level):\n"
        "    return level * 2 + 0 * __import__('numpy').zeros(2)\n"
    )
    problem = (
        '[prior.level]\ntype = "own:Narrow"\ncentre = 3\n'
        '[data.d]\nfile = "picks.csv"\nforward = { type = "python", function = "own:twice" }'
    )
    path = write_project(tmp_path, problem, [[1, 1], [2, 1]], "value,std")
    loaded = load(path).problem
    assert arguments(loaded.priors["level"])["centre"] == 3
    assert loaded.predict({"level": 3.0})["d"].tolist() == [6, 6]
    with pytest.raises(InputError, match="not a subclass"):
        load(path, {"prior.level.type": "own:twice"})


def test_a_matrix_needs_one_row_for_each_datum(tmp_path):
    np.save(tmp_path / "G.npy", np.ones((len(PICKS), 24)))
    problem = PROBLEM.replace(FORWARD, '{ type = "matrix", file = "G.npy", field = "velocity" }')
    assert load(write_project(tmp_path, problem)).problem.data["radar"].forward.size == len(PICKS)
    with pytest.raises(InputError, match="34 values, but the file has 33 rows"):
        load(write_project(tmp_path, problem, PICKS[1:]))


def test_modelling_error_is_the_difference_of_two_forward_models(tmp_path):
    for name, factor in (("cheap", 1), ("accurate", 3)):
        np.save(tmp_path / f"{name}.npy", np.full((2, 1), factor))
    problem = """
        [prior.m]
        type = "gaussian"
        mean = 5
        std = 1
        [data.radar]
        file = "picks.csv"
        forward = { type = "matrix", file = "cheap.npy", field = "m" }
        noise.modelling_error = { forward = { type = "matrix", file = "accurate.npy" } }
    """
    path = write_project(tmp_path, problem, [[1, 1], [2, 1]], "value,std")
    assert noise_of(load(path, modelling_error=False)).modelling_mean is None
    noise = noise_of(load(path))  # the difference, 2m, is N(10, 4); 4 standard errors of 500 draws
    np.testing.assert_allclose(noise.modelling_mean, 10, atol=4 * 2 / 500**0.5)
    np.testing.assert_allclose(noise.modelling_covariance, 4, rtol=4 * (2 / 500) ** 0.5)


@pytest.mark.parametrize(("name", "size"), [("am13", 702), ("am1234", 1404)])
def test_the_arrenaes_problem_files_fit_their_data(shared, name, size):
    path = Path(__file__).parents[2] / "examples" / "arrenaes" / f"{name}.toml"
    data = shared(f"data/arrenaes/{name.upper()}_data.eas")
    assert len(load(path, {f"data.{name}.file": data}).problem.data[name].value) == size


@pytest.mark.parametrize("family", [PRIORS, FORWARDS, SAMPLERS])
def test_every_built_in_type_has_a_closed_list_of_keys(family):
    assert [name for name in family if keywords(family[name])[1]] == []


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return write_project(tmp_path_factory.mktemp("project"))


@pytest.mark.filterwarnings("ignore::jaxinv._core.errors.InputWarning")
@settings(max_examples=150)
@given(content=mangled(PROBLEM.encode()))
def test_a_mangled_problem_file_loads_or_is_refused_by_name(project, content):
    path = project.with_name("mangled.toml")
    path.write_bytes(content)
    try:
        assert load(path).problem.priors
    except InputError as error:
        assert "mangled.toml" in str(error)


KEYS = [
    *("grid", "grid.x", "grid.z.step", "grid.surface", "prior", "truth", "truth.velocity"),
    *(f"prior.velocity.{key}" for key in ("type", "mean", "covariance", "hard_data", "histogram")),
    *(
        f"data.radar.{key}"
        for key in ("file", "columns", "columns.sx", "elevation", "forward.type")
    ),
    *(f"data.radar.noise.{key}" for key in ("std", "use", "scale", "covariance", "norm")),
    *("data.radar.noise.modelling_error", "data.radar.forward.velocity"),
    *(f"sampler.{key}" for key in ("type", "until", "start", "start.velocity", "chains")),
]
VALUES = [0, -1, 1.5, True, "", "x", "picks.csv", "a:b", float("nan"), [], [[]], ["a"], [1, [2]]]


@pytest.mark.filterwarnings("ignore::jaxinv._core.errors.InputWarning")
@pytest.mark.parametrize("key", KEYS)
def test_a_value_of_any_kind_loads_or_is_refused(project, key):
    refused = len(values := [*VALUES, {}, {"a": 1}, [{"a": 1}]])
    for value in values:
        with contextlib.suppress(InputError):
            load(project, {key: value})
            refused -= 1
    assert refused > len(values) / 2
