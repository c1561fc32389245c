"""Whatever the bytes, a parser gives sound numbers or an InputError."""

import contextlib

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from jaxinv._core.errors import InputError
from jaxinv._io.read.arrays import read_array
from jaxinv._io.read.images import read_image
from jaxinv._io.read.picks import read_picks
from jaxinv._io.read.points import read_points
from jaxinv._io.read.tables import read_table
from tests.mangling import mangled

pytestmark = pytest.mark.filterwarnings("ignore::jaxinv._core.errors.InputWarning")

SOUND = {
    "a.csv": b"Title\nsx,sz,rx,rz,t (ns),std,valid\n0,1,5,2,40.5,0.8,1\n0,2,5,2,41,0.8,0\n",
    "b.csv": b'x;z;value;note\n0,5;1;2,5;"a"\n1.000,5;2;3;b\n',
    "a.eas": b"title\n6\nSx\nSy\nSz\nRx\nRy\nRz\n0 1 5 2 40 1\n0 1 5 4 45 1\n0 1 5 6 50 1\n",
    "a.sgt": b"2\n#x y z\n0 1 0\n1 2 0\n2\n#s g t/ms err/% valid\n1 2 4 3 1\n2 1 5 3 1\n0\n",
    "a.vs": b"1996 0 3.0\n0 1 2.0\n-1 2 0\n0 4.5 1\n2 9 1\n0 0\n0\n0 0\n",
    "a.tom": b"40 1 0 1 5 2\n41 1 0 2 5 2\n",
    "a.las": b"~V\nWRAP. NO :\n~W\nNULL. -1 :\n~C\nDEPT.M :\nX.M :\nDT. :\n~A\n1 0 5\n2 0 -1\n",
    "a.dat": b"3 2 1\n1\nfacies\n0\n1\n1\n0\n-997799\n1\n",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers")


@pytest.mark.parametrize("name", SOUND)
@settings(max_examples=150)
@given(data=st.data())
def test_mangled_input_gives_finite_numbers_or_a_clear_error(folder, name, data):
    path = folder / name
    path.write_bytes(data.draw(mangled(SOUND[name]) | st.binary(max_size=60)))
    with contextlib.suppress(InputError):
        picks = read_picks(path)
        for part in (picks.sources, picks.receivers, picks.points, picks.value, picks.std):
            assert part is None or (np.isfinite(part).all() and len(part) == len(picks))
    with contextlib.suppress(InputError):
        assert np.isfinite(read_array(path)).all()
    with contextlib.suppress(InputError):
        assert np.isfinite(read_points(path, "xz")[0]).all()
    with contextlib.suppress(InputError):
        assert not np.isinf(read_image(path)).any()


finite = st.floats(-1e9, 1e9) | st.integers(-2000, 2000).map(float)


@given(
    rows=st.integers(2, 6).flatmap(
        lambda n: st.lists(st.lists(finite, min_size=n, max_size=n), min_size=1, max_size=6)
    ),
    style=st.sampled_from([",.", ";.", ";,", "\t.", " .", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    header=st.booleans(),
)
def test_a_written_table_is_read_back_exactly(folder, rows, style, encoding, ending, header):
    delimiter, mark = style
    lines = [delimiter.join(repr(number).replace(".", mark) for number in row) for row in rows]
    names = [delimiter.join("æbcdef"[: len(rows[0])])] * header
    (folder / "table.txt").write_bytes(ending.join(names + lines).encode(encoding))
    table = read_table(folder / "table.txt")
    assert table.values.tolist() == rows
    assert table.lines.tolist() == [1 + header + row for row in range(len(rows))]


@pytest.mark.parametrize(
    ("cell", "others", "number"),
    [
        ("1,234", ["0,5"], 1.234),
        ("1,234", ["2,345.5"], 1234),
        ("1.234", ["2.345,5"], 1234),
        ("1.234", ["7"], 1.234),
        ("1,234", ["7"], None),
        ("1,234", ["0.5"], None),
        ("1.234", ["0,5"], None),
    ],
)
def test_an_ambiguous_number_is_settled_by_the_others_or_not_read(folder, cell, others, number):
    (folder / "doubt.txt").write_text("\t".join([cell, *others, "1"]))
    if number is None:
        with pytest.raises(InputError, match=r"line 1, column 1: .*thousands separator"):
            read_array(folder / "doubt.txt")
    else:
        assert read_array(folder / "doubt.txt")[0, 0] == number


@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=2, max_size=6),
    marks=st.sampled_from([",.", ".,", "'.", "\u00a0,"]),
    gap=st.sampled_from(";\t"),
)
def test_numbers_with_thousands_separators_are_read_back_exactly(folder, cents, marks, gap):
    cells = [f"{each / 100:,.2f}".translate(str.maketrans(",.", marks)) for each in cents]
    (folder / "grouped.csv").write_text("\n".join(f"1{gap}{cell}" for cell in cells), "utf-8")
    assert read_table(folder / "grouped.csv").values[:, 1].tolist() == [
        each / 100 for each in cents
    ]


@pytest.mark.parametrize("text", ["1,5\t\n2,6\t\n", "1.0,\t5\n2.0,\t6\n"])
def test_a_tab_beside_commas_is_no_delimiter(folder, text):
    (folder / "tabs.csv").write_text(text)
    assert read_array(folder / "tabs.csv").tolist() == [[1, 5], [2, 6]]


def test_a_label_with_an_underscore_is_no_number(folder):
    (folder / "label.csv").write_text("a,b,c\n1,2,3\n4,5,1_2\n")
    with pytest.raises(InputError, match="line 3, column 3: '1_2' is not a number"):
        read_array(folder / "label.csv")


@given(
    name=st.text("aæøåäößéèñµ°²€–", min_size=1, max_size=8),
    rows=st.sampled_from([2, 30]),
    encoding=st.sampled_from(["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    padding=st.sampled_from(["", "\x1a", "\0" * 99]),
)
def test_a_name_keeps_its_letters_in_any_encoding(folder, name, rows, encoding, padding):
    text = f"depth,k{name}k\n" + "1.5,2\n" * rows + padding
    content = text.encode(encoding)
    # A few pairs of Windows letters, such as ß°, are one letter of UTF-8 too.
    assume(encoding != "cp1252" or "\ufffd" in content.decode("utf-8", "replace"))
    (folder / "names.csv").write_bytes(content)
    assert read_table(folder / "names.csv").names == ("depth", f"k{name}k")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_letter_at_the_end_of_a_long_file_is_kept(folder, encoding):
    text = "x,z,rock\n" + "1,2,clay\n" * 30_000 + "1,2,grès\n"
    (folder / "late.csv").write_text(text, encoding)
    assert read_table(folder / "late.csv").words[2][30_000] == "grès"


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis"])
def test_a_title_in_another_code_page_moves_no_number(folder, encoding):
    (folder / "other.csv").write_text("Глубина…\n1.5,2\n3,4\n", encoding)
    assert read_array(folder / "other.csv").tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize("letter", ["1", "1,", " ", '"', "(", "1 ", "#", "a\n", "1\na\n"])
def test_a_long_run_of_one_thing_is_no_table_of_picks(folder, letter):
    (folder / "long.csv").write_text(f"sx,sz\n{letter * 50_000}\n")
    with pytest.raises(InputError):
        read_picks(folder / "long.csv")
