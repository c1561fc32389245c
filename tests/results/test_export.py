import csv
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from jaxinv._commands.export import export
from jaxinv._core.errors import InputError
from jaxinv._core.grid import Axis, Grid
from jaxinv._io.write.csv_table import write_csv
from jaxinv._io.write.names import fit_names
from tests.made_runs import SECTION, made_run, normal

GRIDS = {
    "3-D": Grid(x=Axis(500_000.25, 0.5, 5), y=Axis(-4, 2, 4), z=Axis(1.5, 3, 3)),
    "section": SECTION,
    "log": Grid(z=SECTION.z),
}
AWKWARD = '=1+1 <a b="é">/../%41'


def coordinates_run(path, grid):
    """Each prior's value is one coordinate of its cell, so that no reader can mix up the axes."""
    values = dict(zip(grid.names[::-1], np.moveaxis(grid.centres, -1, 0), strict=True))
    draws = {f"{AWKWARD}{axis}": np.broadcast_to(v, (2, 4, *v.shape)) for axis, v in values.items()}
    return made_run(path, draws, grid).path


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return {key: np.array([float(row[i] or "nan") for row in rows]) for i, key in enumerate(header)}


@pytest.mark.parametrize("z_up", [None, False, True])
@pytest.mark.parametrize("suffix", ["vti", "vtk"])
@pytest.mark.parametrize("kind", GRIDS)
def test_vtk_s_own_reader_finds_each_value_at_its_place(tmp_path, kind, suffix, z_up):
    pytest.importorskip("vtkmodules")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    grid = GRIDS[kind]
    path = export(coordinates_run(tmp_path, grid), tmp_path / f"out.{suffix}", z_up=z_up)
    reader = vtkXMLImageDataReader() if suffix == "vti" else vtkStructuredPointsReader()
    reader.SetFileName(str(path))
    reader.Update()
    image = reader.GetOutput()
    bounds = [image.GetCell(cell).GetBounds() for cell in range(image.GetNumberOfCells())]
    centres = np.reshape(bounds, (grid.size, 3, 2)).mean(axis=2) * [
        1,
        1,
        1 if z_up is False else -1,
    ]
    for axis in grid.names:
        for statistic in ("mean", "p95", "realisation_8"):
            values = vtk_to_numpy(image.GetCellData().GetArray(f"{AWKWARD}{axis}_{statistic}"))
            np.testing.assert_array_equal(values, centres[:, "xyz".index(axis)])


def test_csv_gslib_and_mat_have_their_axes_the_right_way_round(tmp_path):
    grid = GRIDS["3-D"]
    run, only = coordinates_run(tmp_path, grid), {"quantiles": [], "realisations": 0}
    table = read_csv(export(run, tmp_path / "out.csv", **only))
    for axis in "xyz":
        np.testing.assert_array_equal(table[f"'{AWKWARD}{axis}_mean"], table[axis])

    lines = export(run, tmp_path / "out.gslib", **only).read_text(encoding="utf-8").splitlines()
    assert lines[:2] == ["5 4 3 0.5 2.0 3.0 500000.0 -5.0 -9.0", "6"]
    assert all(len(name.split()) == 1 for name in lines[2:8])
    deepest_first = grid.centres[::-1].reshape(-1, 3)
    np.testing.assert_array_equal(np.loadtxt(lines[8:])[:, ::2], deepest_first)

    matlab = {k: v for k, v in loadmat(export(run, tmp_path / "out.mat")).items() if k[:2] != "__"}
    assert all(re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,62}", key) for key in matlab)
    (draws,) = (values for key, values in matlab.items() if key.endswith("y_realisations"))
    assert draws.shape == (3, 4, 5, 8)
    np.testing.assert_array_equal(draws[0, :, 0, 0], matlab["y"].ravel())


def test_facies_air_and_scalars_are_exported(tmp_path):
    grid = Grid(x=SECTION.x, z=SECTION.z, surface=[(0, 1), (30, 1)])
    facies = np.broadcast_to(np.array([1, 1, 1, 2])[:, None, None], (2, 4, 3, 5))
    draws = {"f": facies, "level": np.full((2, 4), 7)}
    run = made_run(tmp_path, draws, grid, categories={"f": [1, 2]}).path
    table = read_csv(export(run, tmp_path / "out.csv", quantiles=[0.025]))
    np.testing.assert_array_equal(table["f_probability_2"], [np.nan] * 5 + [0.25] * 10)
    np.testing.assert_allclose(table["f_entropy"][5:], 0.8113, rtol=1e-4)
    assert "f_p2.5" in table and "level_mean" not in table
    assert "-9966699" in export(run, tmp_path / "out.gslib").read_text()
    assert loadmat(export(run, tmp_path / "out.mat"))["level_mean"] == 7
    assert read_csv(export(run, tmp_path / "out.csv", priors=["level"]))["level_mean"] == [7]


def test_an_optimiser_exports_its_best_model_alone(tmp_path):
    run = made_run(tmp_path, {"v": normal(2, 4, 3, 5)}, kind="optimiser").path
    assert list(read_csv(export(run, tmp_path / "out.csv"))) == ["x", "z", "v_best"]


@pytest.mark.parametrize(
    ("out", "options", "words"),
    [
        ("out.txt", {}, "must end in .vti"),
        ("run/run.json/out.csv", {}, "cannot be written"),
        ("out.vti", {"priors": ["level"]}, "holds fields"),
        ("out.csv", {"priors": ["levl"]}, "Did you mean 'level'"),
        ("out.csv", {"quantiles": [50]}, "between 0 and 1"),
    ],
)
def test_a_bad_request_is_refused_and_writes_nothing(tmp_path, out, options, words):
    run = made_run(tmp_path / "run", {"v": normal(2, 4, 3, 5), "level": normal(2, 4)}).path
    with pytest.raises(InputError, match=words):
        export(run, tmp_path / out, **options)
    assert list(tmp_path.iterdir()) == [run]


def test_text_in_a_csv_is_never_a_formula_but_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "t.csv", ["=1+1", "a,b"], [["@x", -1.5], [" -2", None]])
    assert (tmp_path / "t.csv").read_text() == "'=1+1,\"a,b\"\n'@x,-1.5\n' -2,\n"


@given(st.sets(st.text("ab_2/ é", max_size=7), max_size=30))
def test_fitted_names_are_legal_and_distinct_and_legal_ones_are_kept(names):
    fitted = fit_names(sorted(names), "[^a-z0-9_]", first="[a-z]", reserved=["a"], longest=5)
    legal = re.compile("[a-z][a-z0-9_]{0,4}").fullmatch
    assert len({*fitted.values(), "a"}) == len(names) + 1 and all(map(legal, fitted.values()))
    assert all(fitted[name] == name for name in names - {"a"} if legal(name))
