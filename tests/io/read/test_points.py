import itertools

import numpy as np
import pytest

from jaxinv._core.errors import InputError, InputWarning
from jaxinv._io.read.points import Wanted, read_points
from jaxinv._io.read.samples import read_sample
from tests.support import FILES

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

POINTS = np.array([[0.25, 1.25, 0.12], [0.25, 2.25, 0.14], [4.75, 3.25, 0.135]])
LAS = """~Version
VERS. 2.0 : the version
WRAP. {wrap} :
~Well
STRT.M 1.0 :
NULL. -1.000 : no value
~Curves
#MNEM.UNIT
DEPT .M : 1 depth
GR .GAPI : 2 gamma
DT .US/M 60 520 32 00 : 3 sonic
~A DEPT GR DT
1.0{gap}-1.000 510
1.5{gap}40 -1.000
2.0{gap}45 490
"""


@pytest.fixture
def table(tmp_path):
    def write(header, rows):
        np.savetxt(tmp_path / "a.csv", rows, "%.10g", ",", header=",".join(header), comments="")
        return tmp_path / "a.csv"

    return write


def test_depth_before_distance_is_not_read_as_x():
    np.testing.assert_array_equal(read_points(FILES / "depthdist.csv", "xz")[0], POINTS)


@pytest.mark.parametrize(
    "header",
    [
        ("Distance along line (m)", "Depth below surface (m)", "k"),
        ("chainage", "TVD", "k"),
        ("offset_m", "depth_m", "k"),
        ("Xlocation", "Zlocation", "Primary"),
        ("UTM_X", "SampleDepth", "d"),
        ("Entfernung", "z", "Vp (m/ns)"),
        ("x", "h", "porosity"),
    ],
)
def test_columns_are_found_by_name_in_any_order(table, header):
    for order in map(list, itertools.permutations(range(3))):
        file = table([header[index] for index in order], POINTS[:, order])
        np.testing.assert_array_equal(read_points(file, "xz")[0], POINTS)


@pytest.mark.parametrize("header", [(), ("a", "b", "c"), ("a", "depth", "c"), ("x", "d", "v")])
def test_unnamed_columns_are_in_axis_order(table, header):
    np.testing.assert_array_equal(read_points(table(header, POINTS), "xz")[0], POINTS)


def test_points_that_pandas_has_numbered_are_in_axis_order(table):
    file = table(("", "0", "1", "2"), np.c_[0:3, POINTS])
    np.testing.assert_array_equal(read_points(file, "xz")[0], POINTS)


def test_an_index_is_the_axis_if_nothing_else_can_be(table):
    with pytest.warns(InputWarning, match="'index' as x"):
        rows = read_points(table(("index", "value"), POINTS[:, 1:]), "x")[0]
    np.testing.assert_array_equal(rows, POINTS[:, 1:])


def test_a_height_on_a_map_is_a_value(table):
    np.testing.assert_array_equal(read_points(table(("E", "N", "height"), POINTS), "xy")[0], POINTS)


@pytest.mark.parametrize(
    ("header", "order", "guess"),
    [(("depth", "a", "b"), [1, 0, 2], "'a' as x"), (("y", "x", "v"), [1, 0, 2], "'y' as z")],
)
def test_a_guess_at_an_axis_is_said_aloud(table, header, order, guess):
    with pytest.warns(InputWarning, match=guess):
        rows = read_points(table(header, POINTS[:, order]), "xz")[0]
    np.testing.assert_array_equal(rows, POINTS)


def test_the_number_of_a_borehole_is_neither_an_axis_nor_a_value(table):
    with pytest.raises(InputError, match="none for x"):
        read_points(table(("Well no", "depth", "vp"), POINTS), "xz")
    file = table(("well", "x", "elevation", "vp"), np.c_[1:4, POINTS * [1, -1, 1]])
    np.testing.assert_array_equal(read_points(file, "xz")[0], POINTS)


def test_points_are_put_in_axis_order_by_their_header(tmp_path):
    log = "well;Porosität;Depth (m);y;X\nB1;0,25;2;0;1\nB1;-997799;3;0;1\nB2;0,5;4;0;5\n"
    (tmp_path / "log.csv").write_text(log, "cp1252")
    with pytest.warns(InputWarning, match="left out 1 of 3"):
        rows, places, *_ = read_points(tmp_path / "log.csv", "xz")
    assert rows.tolist() == [[1, 2, 0.25], [5, 4, 0.5]]
    assert places[1].endswith("log.csv, line 4")


@pytest.mark.parametrize(
    "code", [-99, -999, -999.25, -999.99, -9999, -9999.25, -999999, 999.25, 9999, -1e21, 1e30]
)
def test_rows_with_a_null_value_are_left_out_and_counted(table, tmp_path, code):
    rows = np.insert(POINTS, 1, [1, 2, code], axis=0)
    np.save(tmp_path / "a.npy", rows)
    for file in (table(("x", "z", "vp"), rows), tmp_path / "a.npy"):
        with pytest.warns(InputWarning, match="left out 1 of 4 rows.*written as"):
            np.testing.assert_array_equal(read_points(file, "xz")[0], POINTS)


def test_a_null_coordinate_is_told_from_a_far_one(table):
    with pytest.warns(InputWarning, match="left out 1 of 4"):
        rows = read_points(table((), [*POINTS, [1, -999, 0.1]]), "xz")[0]
    np.testing.assert_array_equal(rows, POINTS)
    assert len(read_points(table((), [[-999, 1, 2], [0, 1, 2], [999, 1, 2]]), "xz")[0]) == 3


@pytest.mark.parametrize("line", ["# NULL = 0.14", "NODATA_value,0.14,", "% missing value: 0.14"])
def test_a_null_that_the_file_declares_is_honoured(table, line):
    file = table(("x", "z", "vp"), POINTS)
    file.write_text(f"{line}\n{file.read_text()}")
    with pytest.warns(InputWarning, match="first at line 4"):
        np.testing.assert_array_equal(read_points(file, "xz")[0], POINTS[::2])


@pytest.mark.parametrize(("wrap", "gap"), [("NO", "\t"), ("YES", "\n")])
def test_a_las_curve_is_read_without_its_own_nulls(tmp_path, wrap, gap):
    (tmp_path / "a.las").write_text(LAS.format(wrap=wrap, gap=gap))
    with pytest.warns(InputWarning, match="left out 1 of 3"):
        assert read_points(tmp_path / "a.las:DT", "z")[0].tolist() == [[1, 510], [2, 490]]
    with pytest.raises(InputError, match="none for x"):
        read_points(tmp_path / "a.las", "xz")
    with pytest.raises(InputError, match="no curve 'RHOB'"):
        read_points(tmp_path / "a.las:RHOB", "z")


def test_a_histogram_from_a_log_holds_neither_depths_nor_nulls():
    with pytest.warns(InputWarning, match="left out 1 of 3"):
        assert read_sample(FILES / "null999.csv").tolist() == [0.12, 0.135]


@pytest.mark.parametrize("code", ["-999.9999", "-99.9", "-99.99", "-9999.99999"])
def test_nines_after_the_decimal_point_are_a_null_too(tmp_path, code):
    text = (FILES / "null-with-decimals.dat").read_text()
    (tmp_path / "a.dat").write_text(text.replace("-999.9999", code))
    with pytest.warns(InputWarning, match="left out 10 of 40"):
        rows = read_points(tmp_path / "a.dat", "xy").rows
    assert rows[:, 2].mean() == pytest.approx(1.849, abs=5e-4)


@pytest.mark.parametrize("values", [(-99.9, -80, -20), (99.9, 1, 2), (-1000, 1, 2), (1000, 1, 2)])
def test_numbers_near_a_null_code_are_values(table, values):
    rows = np.c_[POINTS[:, :2], values]
    np.testing.assert_array_equal(read_points(table(("x", "z", "v"), rows), "xz").rows, rows)


@pytest.mark.parametrize(
    "line", ["Vp km/s velocity of the bed", "Vp    the velocity", "Vp ppm", "Vp (km/s): first bed"]
)
def test_a_geo_eas_name_may_be_followed_by_a_description(tmp_path, line):
    text = f"Wells\n4\nDepth ft below the x mark\nX      east of the gate\n{line}\nVs\n10 2 3 4\n"
    (tmp_path / "a.dat").write_text(text)
    rows = read_points(tmp_path / "a.dat:Vp", "xz", Wanted(length="m")).rows
    assert rows.tolist() == [[2, 3.048, 3]]


@pytest.mark.parametrize(
    "header",
    [("depth", "TVD", "k"), ("MD", "tvd_m", "k"), ("Measured depth", "Vertical depth", "k")],
)
def test_a_vertical_depth_comes_before_a_measured_one(table, header):
    np.testing.assert_array_equal(read_points(table(header, POINTS), "z").rows, POINTS[:, 1:])


def test_a_histogram_from_a_file_has_its_weights():
    sample = read_sample(FILES / "clustered-with-weights.csv")
    assert sample.mean() == pytest.approx(1.32, abs=0.01)
