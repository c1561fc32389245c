import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io

from jaxinv._core.errors import InputError, InputWarning
from jaxinv._io.read import picks as picks_module
from jaxinv._io.read import text
from jaxinv._io.read.picks import read_picks
from tests.support import FILES

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

ROWS = np.array(
    [
        [0, 2, 5, 1.25, 39.967, 0.8],
        [0, 2.5, 5, -1, 1040.5, 0.8],
        [0, 2.5, 5, -1, 41.25, 0.75],
    ]
)
HEADER = "sx,sz,rx,rz,value,std"
BODY = "0,2,5,1.25,39.967,0.8\n0,2.5,5,-1,1040.5,0.8\n0,2.5,5,-1,41.25,0.75\n"
CLEAN = f"{HEADER}\n{BODY}"
SPACED = BODY.replace(",", "  ")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
POSITIONS = {"sx": 1, "sz": 2, "rx": 3, "rz": 4, "value": 5, "std": 6}
SGT = "3 # sensors\n#x y\n0 0.5\n1 -0.25\n2 0\n2 # picks\n#s g t\n1 2 0.004\n3 1 0.006\n"


def as_rows(picks):
    parts = (picks.sources, picks.receivers, picks.value, picks.std)
    return np.column_stack([part for part in parts if part is not None])


@pytest.fixture
def read(tmp_path):
    def read(content, name="picks.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_picks(tmp_path / name, **options)

    return read


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows code page": f"Arrenæs, µs\n{CLEAN}".encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()
    ),
    "thousands": EUROPEAN.replace("1040,5", "1.040,5"),
    "spaced thousands": EUROPEAN.replace(";", "\t").replace("1040", "1\u00a0040"),
    "letter case and units": f"Source X (m),Source Depth [m],RX,rec_z,Time/ns,STD (ns)\n{BODY}",
    "units after spaces": f"xs (m) zs (m) xr (m) zr (m) t (ns) err (ns)\n{SPACED}",
    "a row of units": f"{HEADER}\nm,m,m,m,ns,ns\n{BODY}",
    "title rows": f"Survey 12,,,,,\nDate,2021,,,,\n,,,,,\n{CLEAN}",
    "a rule under the header": f"{HEADER.replace(',', ' ')}\n{'--- ' * 6}\n{SPACED}",
    "a count of the rows": f"3\n{CLEAN}",
    "comments": "# note\n" + CLEAN.replace("0.8\n", "0.8 # fine\n% more\n\n", 1),
    "header in a comment": f"# made by savetxt\n# {HEADER.replace(',', ' ')}\n{SPACED}",
    "fortran exponents": CLEAN.replace("39.967", "0.39967D+02").replace("-1", "−1"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "an index and labels": f',{HEADER},note\n0,{BODY.splitlines()[0]},"a,\nb"\n'
    + "".join(f"{i},{line},\n" for i, line in enumerate(BODY.splitlines()[1:], 1)),
    "files joined": CLEAN.replace("0.8\n", f"0.8\n{HEADER}\n", 1),
    "geo-eas": "A title, 2021\n6\n" + HEADER.replace(",", "\n") + f"\n{SPACED}",
    "geo-eas with no title": "\n6\n" + HEADER.replace(",", "\n") + f"\n{SPACED}",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_reads_as_the_clean_one(read, form):
    np.testing.assert_array_equal(as_rows(read(SAVED[form])), ROWS)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("1040.5", "NaN"), r"line 3, column 5 \(value\): NaN"),
        (CLEAN.replace("39.967", "39.9x"), r"line 2, column 5 .*'39.9x' is not a number"),
        (CLEAN.replace("0,2,5,1.25", "a,b,c,d"), r"line 2, column 1"),
        (CLEAN.replace("0,2,", "#DIV/0!,2,"), r"line 2, column 1"),
        (CLEAN.replace(",0.75", ","), r"line 4, column 6 \(std\): the cell is empty"),
        (CLEAN.replace("-1,1040", "1040"), "line 3: this row has 5 cells"),
        (CLEAN.replace("1040.5", '"1,040"'), "line 3.*thousands separator"),
        (CLEAN.replace(".", ","), "decimal commas"),
        (BODY, "columns are not known"),
        (HEADER, "no rows of numbers"),
        (CLEAN.replace("std", "time"), "both 'value' and 'time'"),
        (CLEAN.replace("rz", "what"), "no column rz"),
        (b"\x89PNG\x00\x00\x01\x02\x03", "not a text file"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place_and_cause(read, content, cause):
    with pytest.raises(InputError, match=f"picks.csv.*{cause}"):
        read(content)


def test_a_damaged_first_row_with_no_header_is_not_taken_for_a_title(read):
    with pytest.raises(InputError, match="line 2, column 1"):
        read("A title\n" + BODY.replace("0,2,5,1.25", "a,b,c,d"), columns=POSITIONS)


def test_invalid_and_missing_rows_are_dropped_and_counted_aloud(read):
    rows = ["1,30,1", "2,nan,0", "3,-9999999,1", "4,,1", "5,n/a,true", "6,31,FALSE", "7,32,yes"]
    counts = r"5 of 7 rows: 2 marked invalid \(first at line 3\), 3 with a missing value"
    with pytest.warns(InputWarning, match=counts):
        picks = read("x,value,valid\n" + "\n".join(rows))
    assert picks.points.tolist() == [[1], [7]]
    assert picks.place(1).endswith("line 8")


def test_columns_are_named_by_position_or_header(read):
    np.testing.assert_array_equal(as_rows(read(BODY, columns=POSITIONS)), ROWS)
    odd = read(f"sx,sz,rx,rz,Laufzeit (ns),Fehler\n{BODY}", columns={"value": "laufzeit", "std": 6})
    np.testing.assert_array_equal(as_rows(odd), ROWS)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"valeu": 5}, "Did you mean 'value'"),
        ({"value": 0}, "at least 1"),
        ({"value": 7}, "only 6 columns"),
        ({"value": "vlue"}, "Did you mean 'value'"),
        ({"sx": 1, "sz": 1}, "both sx and sz"),
    ],
)
def test_wrong_columns_are_refused(read, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(CLEAN, columns=columns)


def test_elevations_become_depths(read):
    by_header = read(f"sx,source elevation,rx,receiver elevation,t,std\n{BODY}")
    for picks in (by_header, read(CLEAN, elevation=True)):
        np.testing.assert_array_equal(as_rows(picks), ROWS * [1, -1, 1, -1, 1, 1])


def test_a_coordinate_that_the_grid_lacks_must_be_constant(read):
    content = "sx,sy,sz,rx,ry,rz\n0,7,1,5,7,2\n0,7,2,5,{},2\n"
    assert read(content.format(7), axes="xz").receivers.tolist() == [[5, 2], [5, 2]]
    with pytest.raises(InputError, match="sy and ry vary, but the grid has no y"):
        read(content.format(8), axes="xz")


def test_a_workbook_reads_as_the_clean_table_wherever_it_is_on_the_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Only a note"])
    sheet = book.create_sheet("picks")
    for row in ([" ", "Survey"], [], [None, *HEADER.split(",")], *([None, *r] for r in ROWS)):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    picks = read_picks(tmp_path / "book.xlsx", POSITIONS)
    np.testing.assert_array_equal(as_rows(picks), ROWS)
    assert picks.place(0).endswith("row 4")
    book.active.append([1, 2])
    book.save(tmp_path / "book.xlsx")
    np.testing.assert_array_equal(as_rows(read_picks(tmp_path / "book.xlsx:picks")), ROWS)
    with pytest.warns(InputWarning, match="2 sheets"), pytest.raises(InputError):
        read_picks(tmp_path / "book.xlsx")


@pytest.mark.parametrize("name", ["picks.xls", "picks.ods"])
def test_workbooks_of_old_excel_and_opendocument_are_read(name):
    assert as_rows(read_picks(FILES / name)).tolist() == [[0, 1, 5, 2, 40.5], [0, 1.234, 5, 3, 41]]


def test_a_formula_that_failed_is_no_empty_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in (HEADER.split(","), *ROWS.tolist(), [0, 1, 5, 1, "#DIV/0!", 1]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"row 5, column 5 .*'#DIV/0!' is not a number"):
        read_picks(tmp_path / "book.xlsx")


def test_sippi_variables_read_as_the_clean_table(tmp_path):
    variables = {"S": ROWS[:, :2], "R": ROWS[:, 2:4], "d_obs": ROWS[:, 4], "d_std": ROWS[:, 5]}
    scipy.io.savemat(tmp_path / "picks.mat", variables)
    np.testing.assert_array_equal(as_rows(read_picks(tmp_path / "picks.mat")), ROWS)
    scipy.io.savemat(tmp_path / "picks.mat", variables | {"R": ROWS[:2, 2:4]})
    with pytest.raises(InputError, match=r"R has shape \(2, 2\)"):
        read_picks(tmp_path / "picks.mat")


def test_reflex_has_time_first(read):
    content = "".join(f"{t} 1 {sx} {sz} {rx} {rz}\n" for sx, sz, rx, rz, t, _ in ROWS)
    np.testing.assert_array_equal(as_rows(read(content, "picks.TOM")), ROWS[:, :5])


@pytest.mark.parametrize(
    "content",
    [
        SGT,
        SGT + "0\n",
        SGT.replace("#s g t\n1 2 0.004\n3 1 0.006", "#t/ms G S err\n4 2 1 0\n6 1 3 0"),
        SGT.replace("#x y\n0 0.5\n1 -0.25\n2 0", "# x y z\n0 0.5 0\n1 -0.25 0\n2 0 0"),
        SGT.replace("#x y\n0 0.5\n1 -0.25\n2 0", "# x y z\n0 0 0.5\n1 0 -0.25\n2 0 0"),
        SGT.replace("#x y\n0 0.5\n1 -0.25\n2 0", "#x/mm z/m\n0\t0.5\n1000\t-0.25\n2000\t0"),
    ],
)
def test_gimli_gives_depth_and_seconds(read, content):
    expected = [[0, -0.5, 1, 0.25, 0.004], [2, 0, 0, -0.5, 0.006]]
    np.testing.assert_array_equal(as_rows(read(content, "line.sgt")), expected)


@pytest.mark.parametrize("name", ["err", "Err/s", "std", "error"])
def test_gimli_errors_are_read_under_each_of_their_names(read, name):
    content = SGT.replace("t\n1 2 0.004\n3 1 0.006", f"t/(ms) {name}\n1 2 4 1e-4\n3 1 6 2e-4")
    assert as_rows(read(content, "line.sgt"))[:, 4:].tolist() == [[0.004, 1e-4], [0.006, 2e-4]]


def test_a_file_as_gimli_saves_it_is_read():
    picks = read_picks(FILES / "gimli_saved.sgt", axes="xz")
    assert len(picks) == 9
    assert as_rows(picks)[0] == pytest.approx([8, 1, -8, 1, 16 / 900, 1e-4])


def test_a_column_of_gimli_sensors_that_is_no_axis_is_not_dropped_in_silence(read):
    with pytest.warns(InputWarning, match="'h' is not x, y or z"):
        read(SGT.replace("#x y", "#x h"), "line.sgt")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SGT.replace("3 1 0", "4 1 0"), "line 9: there is no sensor 4"),
        (SGT.replace("3 1 0", "0 1 0"), "line 9: there is no sensor 0"),
        (SGT.replace("2 # picks", "3"), "line 6: it counts 3 picks, but only 2"),
        (SGT.replace("2 # picks", "1"), "line 9: there are more picks"),
        (SGT.replace("3 # sensors", "2"), "line 5: expected the number of picks"),
        (SGT.replace("0.006", "nan"), "line 9.*NaN"),
    ],
)
def test_a_faulty_gimli_file_is_refused_with_its_line(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, "line.sgt")


def test_too_many_picks_are_refused_with_the_memory(read, monkeypatch):
    monkeypatch.setattr(picks_module, "MAX_PICKS", 2)
    with pytest.raises(InputError, match=r"3 rows, above the limit of 2.*of memory"):
        read(CLEAN)


def test_a_huge_file_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 * text.MAX_TEXT_BYTES)  # sparse: it takes no room
    with pytest.raises(InputError, match=r"above the limit.*12.0 GB of memory"):
        read_picks(tmp_path / "huge.csv")


def test_a_workbook_is_judged_by_its_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 1_000_000)
    with pytest.raises(InputError, match=r"1.0 MB of text, above the limit"):
        read_picks(tmp_path / "bomb.xlsx")


def test_am13_is_not_misread_under_its_misleading_header(shared):
    with pytest.raises(InputError, match=r"like a traveltime.*sx = 1, sz = 2, rx = 3"):
        read_picks(shared("data/arrenaes/AM13_data.eas"))


def test_the_public_surveys_have_their_known_sizes(shared):
    eas = read_picks(shared("data/arrenaes/AM13_data.eas"), POSITIONS)
    assert as_rows(eas).shape == (702, 6)
    np.testing.assert_array_equal(
        as_rows(eas), as_rows(read_picks(shared("data/arrenaes/AM13_data.mat")))
    )
    assert as_rows(read_picks(shared("data/arrenaes/AM1234_data.eas"))).shape == (1404, 8)
    assert as_rows(read_picks(shared("data/refraction/koenigsee.sgt"))).shape == (714, 5)
