"""Files that are known by their content, and picks that come in other shapes than one table."""

import shutil

import numpy as np
import openpyxl
import pytest
import scipy.io
import tifffile
from PIL import Image

from jaxinv._core.errors import InputError, InputWarning
from jaxinv._io.read.arrays import read_array
from jaxinv._io.read.picks import read_picks
from jaxinv._io.read.points import read_points
from jaxinv._io.read.samples import read_sample
from tests.support import FILES

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

MATRIX = np.arange(12, dtype=np.uint8).reshape(2, 6)
VS = (FILES / "seisimager.vs").read_text()


def as_rows(picks):
    return np.column_stack([picks.sources, picks.receivers, picks.value]).tolist()


def save_workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


@pytest.fixture
def saved(tmp_path):
    def saved(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return saved


@pytest.mark.parametrize("suffix", [".txt", ".sgt", ".vs", ".xls", ""])
@pytest.mark.parametrize(
    ("name", "count"),
    [("gimli_spaces.dat", 9), ("backslash_header.sgt", 6), ("seisimager.vs", 12)],
)
def test_picks_are_known_under_any_suffix(tmp_path, name, count, suffix):
    assert len(read_picks(shutil.copy(FILES / name, tmp_path / f"a{suffix}"), axes="xz")) == count


@pytest.mark.parametrize("suffix", [".sgt", ".vs", ".las", ".xls", ".mat"])
def test_a_table_is_one_under_the_suffix_of_another_format(saved, suffix):
    file = saved(f"a{suffix}", "sx,sz,rx,rz,t\n0,1,5,2,40\n")
    assert as_rows(read_picks(file)) == [[0, 1, 5, 2, 40]]


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", np.save),
        ("a.npz", np.savez),
        ("a.mat", lambda path, values: scipy.io.savemat(path, {"m": values})),
        ("a.tif", tifffile.imwrite),
        ("a.png", lambda path, values: Image.fromarray(values).save(path)),
        ("a.xlsx", lambda path, values: save_workbook(path, values.tolist())),
    ],
)
def test_an_array_is_known_under_any_suffix(tmp_path, name, save):
    save(tmp_path / name, MATRIX)
    for suffix in (".dat", ".png"):
        copy = shutil.copy(tmp_path / name, tmp_path / f"b{suffix}")
        np.testing.assert_array_equal(read_array(copy), MATRIX)


def test_seisimager_gives_each_pick_its_shot_and_seconds():
    picks = read_picks(FILES / "seisimager.vs")
    assert as_rows(picks)[1] == pytest.approx([-1.5, 0, 3, 0, 0.012857143])
    assert as_rows(picks)[6] == pytest.approx([16.5, 0, 0, 0, 0.0243125])
    assert picks.place(6).endswith("line 11")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0 2 3.0", "0 3 3.0", "line 17: expected three numbers"),
        ("-1.500000 6", "-1.500000 5", "line 9: expected three numbers"),
        ("16.500000 6", "16.500000 7", "line 17: expected a geophone"),
        ("16.500000 6", "16.500000 60", "ends in shot 2"),
        ("18.687500", "x", "line 6"),
    ],
)
def test_a_miscounted_seisimager_file_is_refused(saved, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_picks(saved("a.vs", VS.replace(old, new, 1)))


def test_shots_beyond_the_count_are_not_dropped_in_silence(saved):
    with pytest.warns(InputWarning, match="line 10"):
        read_picks(saved("a.vs", VS.replace("0 2 3.0", "0 1 3.0")))


def test_a_line_without_heights_is_level_unless_a_column_is_unknown(saved):
    assert as_rows(read_picks(saved("a.csv", "shot x,geophone x,t\n0,4,9\n"))) == [[0, 0, 4, 0, 9]]
    with pytest.raises(InputError, match="no column sz"):
        read_picks(saved("a.csv", "sx,h,rx,k,t\n0,1,4,2,9\n"), axes="xz")


@pytest.mark.parametrize(
    ("picks", "shots", "geophones", "options"),
    [
        (
            "Shot No,Geophone,t\n7,102,0.5\n8,101,0.25\n",
            "station,x,elevation\n8,9,20\n7,-1,21\n",
            "Receiver X,Receiver Elevation,Receiver\n0,22,101\n2,23,102\n",
            {},
        ),
        (
            "tx,rx,time\nS7,g2,0.5\nS8,G1,0.25\n",
            "name,distance,depth\nS7,-1,-21\nS8,9,-20\n",
            "name,x,z\nG1,0,-22\nG2,2,-23\n",
            {},
        ),
        (
            "1 2 0.5\n2 1 0.25\n",
            "1 -1 0 21\n2 9 0 20\n",
            "1 0 0 22\n2 2 0 23\n",
            {"elevation": True},
        ),
        (
            "t,a,b\n0.5,1,2\n0.25,2,1\n",
            "1 -1 21\n2 9 20\n",
            "1 0 22\n2 2 23\n",
            {"elevation": True, "columns": {"source": "a", "receiver": 3}},
        ),
    ],
)
def test_stations_are_looked_up_in_their_tables(saved, picks, shots, geophones, options):
    tables = {"sources": saved("s", shots), "receivers": saved("r", geophones)}
    found = read_picks(saved("p", picks), axes="xz", **tables, **options)
    assert as_rows(found) == [[-1, -21, 2, -23, 0.5], [9, -20, 0, -22, 0.25]]


def test_the_bounds_of_a_pick_give_its_std(saved):
    stations = dict.fromkeys(("sources", "receivers"), saved("s.geo", "1 0 0 0\n2 4 0 0\n"))
    assert read_picks(saved("p", "1 2 8 7 10\n"), **stations).std.tolist() == [1.5]


@pytest.mark.parametrize(
    ("stations", "cause"),
    [
        (None, "seem to be stations"),
        ("no,x\n1,0\n3,4\n", "line 2: .* has no receiver '2'"),
        ("no,x\n1,0\n2,4\n2,5\n", "line 4: station '2' is also at line 3"),
        ("no,x,z\n1,0,1\n2,4,\n3,5,1\n", "line 3: this station has no z"),
    ],
)
def test_a_station_without_one_place_is_refused(saved, stations, cause):
    tables = dict.fromkeys(("sources", "receivers"), stations and saved("s", stations))
    with pytest.raises(InputError, match=cause):
        read_picks(saved("p", "shot,receiver,t\n1,2,3\n"), **tables)


def test_any_column_can_be_chosen(saved, tmp_path):
    gslib = saved("multi.gslib", "2 2 1\n2\nfacies\nporosity\n0 .1\n1 .2\n1 .3\n0 .4\n")
    assert read_array(f"{gslib}:facies").tolist() == [[0, 1], [1, 0]]
    with pytest.raises(InputError, match=r"multi\.gslib:facies"):
        read_array(gslib)
    with pytest.raises(InputError, match="Did you mean 'porosity'"):
        read_array(f"{gslib}:porosty")
    rows = [["depth", "Vp (m/s)", "water depth"], [1, 900, 5], [2, 950, 6]]
    saved("a.csv", "\n".join(",".join(map(str, row)) for row in rows))
    save_workbook(tmp_path / "a.xlsx", rows)
    for name in ("a.csv:vp", "a.csv:2", "a.xlsx::vp", "a.xlsx:Sheet:vp"):
        assert read_points(tmp_path / name, "z")[0].tolist() == [[1, 900], [2, 950]]
        assert read_sample(tmp_path / name).tolist() == [900, 950]
    assert read_points(tmp_path / "a.csv:water depth", "z")[0].tolist() == [[1, 5], [2, 6]]


@pytest.mark.parametrize(
    "text",
    [
        "~V\nVERS. 1.2 :\n~W\nNULL. -9.5 :\n~C\nDEPT.M :\nGR. :\nDT. :\n~A\n1.0-9.5 7\n2.0 3.0 8\n",
        "~Version\nVERS. 3.0 :\nDLM. COMMA :\n~Well\nNULL. -9.5 :\n~Log_Definition\nDEPT.M :\n"
        "GR. :\nDT. :\n~Log_Data | Log_Definition\n1.0,-9.5,7\n2.0,3.0,8\n~Tops_Data\nA,1\n",
    ],
)
def test_las_logs_of_other_versions_are_read(saved, text):
    log = saved("log.txt", text)
    assert read_points(log.with_name("log.txt:dt"), "z")[0].tolist() == [[1, 7], [2, 8]]
    with pytest.warns(InputWarning, match="left out 1 of 2"):
        assert read_sample(log.with_name("log.txt:GR")).tolist() == [3]
