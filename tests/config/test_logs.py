"""Logs as hard data, sections on the map, and sparse matrices, as a problem file names them."""

import json
import re
import shutil

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from jaxinv._commands.fit_sample import as_points
from jaxinv._config.load import load
from jaxinv._core.component import arguments
from jaxinv._core.errors import InputError, InputWarning
from jaxinv._core.grid import Axis, Grid
from jaxinv._forward.matrix import Matrix
from jaxinv._io.write.grids import write_cell_table, write_gslib, write_mat
from jaxinv._io.write.vtk import write_legacy_vtk, write_vti
from jaxinv._store.inputs import _Decoder, _Encoder
from jaxinv._store.manifest import grid_from_json
from tests.support import FILES

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

POINTS = [[0.25, 1.25, 0.12], [0.25, 2.25, 0.14], [4.75, 3.25, 0.135]]
AXIS = "{ start = 0.25, step = 0.5, count = 20 }"
GAUSSIAN = 'type = "fftma"\ncovariance = "1 Sph(1)"'
SECTION = "section = { easting = 400000, northing = 5000000, azimuth = 30 }"
LAS = "~V\nWRAP. NO :\n~C\nDEPT.M :\nGR. :\nVP. :\n~A\n1.25 7 0.12\n2.25 8 0.14\n"


@pytest.fixture
def hard_data(tmp_path):
    def hard_data(given, *, second="z", prior=GAUSSIAN, grid="", overrides=None):
        for name in re.findall(r'"([\w.-]+)', given):
            if (FILES / name).exists():
                shutil.copy(FILES / name, tmp_path)
        text = f"[grid]\nx = {AXIS}\n{second} = {AXIS}\n{grid}\n"
        text += f"[prior.v]\n{prior}\nhard_data = {given}"
        (tmp_path / "problem.toml").write_text(text)
        priors = load(tmp_path, overrides).problem.priors
        return arguments(priors["v" if "v" in priors else "v_facies"])["hard_data"]

    return hard_data


@pytest.mark.parametrize("name", ["numlabel.csv", "mixedlabel.csv", "twologs.csv:vp"])
def test_labels_and_other_logs_are_passed_over(hard_data, name):
    assert hard_data(f'"{name}"').tolist() == POINTS


def test_two_logs_are_refused_with_the_way_to_choose(hard_data):
    with pytest.raises(InputError, match=r"'porosity', 'vp'.*twologs\.csv:vp"):
        hard_data('"twologs.csv"')


def test_a_std_is_not_dropped_in_silence(hard_data):
    with pytest.warns(InputWarning, match="'std' is not used"):
        assert hard_data('"withstd.csv"').tolist() == POINTS


@pytest.mark.parametrize("second", "yz")
def test_a_constant_third_coordinate_is_dropped(hard_data, second):
    assert hard_data('"xyz_hard.dat"', second=second).tolist() == [[2, 3, 1], [7, 5, 0], [4, 8, 1]]


def test_a_fine_log_is_averaged_in_each_cell(hard_data):
    with pytest.warns(InputWarning, match="20 points .* 4 cells.*their mean"):
        rows = hard_data('"dense.csv"')
    np.testing.assert_allclose(rows[:, -1], [0.132, 0.137, 0.142, 0.147])


def test_a_fine_log_of_facies_gives_the_commonest(hard_data, tmp_path):
    (tmp_path / "a.csv").write_text("x,z,facies\n1,1.1,0\n1,1.2,2\n1,1.3,2\n1,2.1,1\n")
    prior = 'type = "truncated_gaussian"\ncovariance = "1 Sph(1)"\nvalues = [0, 1, 2]'
    with pytest.warns(InputWarning, match="commonest"):
        assert hard_data('"a.csv"', prior=prior)[:, -1].tolist() == [2, 1]


def test_logs_are_placed_at_their_boreholes(hard_data, tmp_path):
    (tmp_path / "a.las").write_text(LAS)
    (tmp_path / "b.csv").write_text("depth,vp\n3.25,0.135\n")
    given = '[{ file = "a.las:VP", x = 0.25 }, { file = "b.csv", x = 4.75 }]'
    assert hard_data(given).tolist() == POINTS
    with pytest.raises(InputError, match=r"a\.las, line 8: .*right of the grid"):
        hard_data('{ file = "a.las:VP", x = 50 }')
    with pytest.raises(InputError, match=r"x = \.\.\."):
        hard_data('"a.las:VP"')


def test_fit_takes_the_chosen_column():
    rows, axes, _ = as_points(f"{FILES}/twologs.csv:vp", None, FILES / "twologs.csv")
    assert (rows.tolist(), axes) == (POINTS, "xz")


def test_logs_on_the_map_are_put_on_the_section(hard_data, tmp_path):
    north = 5e6 + 4 * np.cos(np.pi / 6)
    (tmp_path / "a.csv").write_text(f"easting,northing,depth,vp\n400002,{north},1,0.5\n")
    (tmp_path / "b.csv").write_text("depth,vp\n1,0.5\n")
    (tmp_path / "c.csv").write_text("distance,depth,vp\n4,1,0.5\n")
    for given in ('"a.csv"', f'{{ file = "b.csv", x = 400002, y = {north} }}', '"c.csv"'):
        np.testing.assert_allclose(hard_data(given, grid=SECTION), [[4, 1, 0.5]])
    with pytest.warns(InputWarning, match="moved onto it"):
        hard_data('{ file = "b.csv", x = 400005, y = 5000000 }', grid=SECTION)


def test_a_section_is_stored_and_exported_in_map_coordinates(tmp_path):
    section = {"easting": 4e5, "northing": 5e6, "azimuth": 30}
    grid = Grid(x=Axis(2, 4, 2), z=Axis(0.5, 1, 3), section=section)
    assert grid_from_json(json.loads(json.dumps(grid.to_json()))) == grid
    assert "section" not in Grid(x=grid.x).to_json()
    for name, write in {
        "csv": write_cell_table,
        "gslib": write_gslib,
        "mat": write_mat,
        "vtk": write_legacy_vtk,
        "vti": write_vti,
    }.items():
        write(tmp_path / f"a.{name}", grid, {"v": np.zeros(grid.shape)})
    second_centre = pytest.approx([400003, 5e6 + 3 * 3**0.5], abs=1e-3)
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True, encoding="utf-8-sig")
    assert [table["easting"][1], table["northing"][1]] == second_centre
    assert np.loadtxt(tmp_path / "a.gslib", skiprows=5)[1, 1:].tolist() == second_centre
    mat = scipy.io.loadmat(tmp_path / "a.mat")
    assert [mat["easting"][1, 0], mat["northing"][1, 0]] == second_centre
    far_corner = pytest.approx([400004, 5e6 + 4 * 3**0.5, 3], abs=1e-3)
    corners = (tmp_path / "a.vtk").read_bytes().split(b"POINTS 12 double\n")[1]
    assert np.frombuffer(corners, ">f8", 36)[-3:].tolist() == far_corner
    found = dict(re.findall(r'(Origin|Direction)="(.*?)"', (tmp_path / "a.vti").read_text()))
    origin, turn = (np.array(found[key].split(), float) for key in ("Origin", "Direction"))
    assert (origin + turn.reshape(3, 3) @ [8, 0, 3]).tolist() == far_corner


@pytest.mark.parametrize("kind", [scipy.sparse.coo_matrix, scipy.sparse.csr_array])
def test_a_sparse_matrix_is_applied_and_stored_as_it_was_given(tmp_path, kind):
    dense = np.eye(3, 40, 5) + 2 * np.eye(3, 40)
    given, model = kind(dense), {"m": np.arange(40.0)}
    forward, encode = Matrix(given, field="m"), _Encoder(tmp_path)
    given.data[:] = np.nan
    recipe = json.loads(json.dumps(encode(forward)))
    (tmp_path / "arrays").mkdir()
    for name, content in encode.files.items():
        (tmp_path / name).write_bytes(content)
    for each in (forward, _Decoder(tmp_path, None)(recipe)):
        np.testing.assert_allclose(each(model), dense @ model["m"])
    with pytest.raises(InputError, match="NaN"):
        Matrix(given, field="m")


@pytest.mark.parametrize("name", ["G.npz", "G.mat"])
def test_a_sparse_file_stays_sparse_and_loses_the_rows_left_out(tmp_path, name):
    matrix = scipy.sparse.csc_array(np.eye(3, 20))
    scipy.sparse.save_npz(tmp_path / "G.npz", matrix)
    scipy.io.savemat(tmp_path / "G.mat", {"G": matrix})
    (tmp_path / "d.csv").write_text("value,std,valid\n1,1,1\n1,1,0\n1,1,1\n")
    (tmp_path / "problem.toml").write_text(
        f'[grid]\nx = {AXIS}\n[prior.v]\n{GAUSSIAN}\n[data.d]\nfile = "d.csv"\n'
        f'forward = {{ type = "matrix", file = "{name}", field = "v" }}'
    )
    with pytest.warns(InputWarning, match="left out 1"):
        found = arguments(load(tmp_path).problem.data["d"].forward)["matrix"]
    np.testing.assert_array_equal(found.toarray(), np.eye(3, 20)[::2])


METRES = '[labels]\nlength = "m"'
LEVELS = np.arange(0.5, 8)


@pytest.mark.parametrize(
    ("name", "depths"),
    [
        ("deviated-with-tvd.las", 0.8 * LEVELS),
        ("index-as-depth.las", LEVELS),
        ("depth-in-feet.las", 0.3048 * LEVELS),
    ],
)
def test_a_log_is_at_its_vertical_depth_in_the_unit_of_the_problem(hard_data, name, depths):
    keys = {"grid.z.step": 0.25, "grid.z.count": 40, "prior.v.covariance": "1e6 Sph(1)"}
    rows = hard_data(f'{{ file = "{name}:DT", x = 2 }}', grid=METRES, overrides=keys)
    np.testing.assert_allclose(rows[:, :2], np.c_[[2] * 8, depths])


def test_values_are_converted_to_the_unit_of_their_field(hard_data, tmp_path):
    (tmp_path / "a.csv").write_text("x,depth,value (km/s),std (m/s)\n1,1,1.5,20\n")
    (tmp_path / "b.las").write_text(LAS.replace("VP.", "VP.ft/s"))
    data = '[data.d]\nfile = "a.csv"\nforward = { type = "point", field = "v" }'
    labels = f'{METRES}\nunits = {{ v = "m/s" }}\n{data}'
    rows = hard_data('{ file = "b.las:VP", x = 2 }', grid=labels)
    np.testing.assert_allclose(rows[:, -1], [0.12 * 0.3048, 0.14 * 0.3048])
    picks = load(tmp_path).picks["d"]
    assert (picks.value.tolist(), picks.std.tolist()) == ([1500], [20])


def test_files_in_different_units_need_that_of_the_grid(hard_data):
    given = '[{ file = "index-as-depth.las:DT", x = 1 }, { file = "depth-in-feet.las:DT", x = 4 }]'
    with pytest.raises(InputError, match=r'is in m, but .* is in ft.*length = "m"'):
        hard_data(given)
    with pytest.raises(InputError, match="values in us/m and in us/ft"):
        hard_data(given, grid=METRES)


NAMED = "".join(
    f'[prior.{name}]\ntype = "gaussian"\nmean = 1\nstd = 1\n' for name in ("clay", "sand")
)
TRUNCATED = 'type = "truncated_gaussian"\ncovariance = "1 Sph(1)"\nvalues = ["sand", "clay"]'


def test_facies_may_be_given_by_name(hard_data, tmp_path):
    rows = hard_data('"facies-in-words.csv"', prior=TRUNCATED, grid=NAMED)
    assert rows[:, -1].tolist() == [1, 1, 0, 0, 1, 1, 0, 1]
    (tmp_path / "a.csv").write_text("well,x,z,rock,vp\nA,1,1,Clay,3\nA,1,2,silt,4\n")
    with pytest.raises(InputError, match="line 3: 'silt' is none of the prior's values"):
        hard_data('"a.csv"', prior=TRUNCATED, grid=NAMED)
    with pytest.raises(InputError, match="give those names as the prior's values"):
        hard_data('"facies-in-words.csv"')
