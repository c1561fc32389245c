"""Whatever it holds and wherever it stands, a column that nothing asks for changes nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxinv._commands.fit_sample import as_points
from jaxinv._io.read.picks import read_picks
from jaxinv._io.read.points import read_points
from jaxinv._io.read.samples import read_sample

pytestmark = pytest.mark.filterwarnings("error::jaxinv._core.errors.InputWarning")

COUNT = 8
RANDOM = np.random.default_rng(0)
A, B, C, D, TIMES = RANDOM.uniform(1, 9, (5, COUNT)).round(2)
STATIONS = np.arange(1, COUNT + 1)
NAMES = "trace number amplitude snr quality zone year gain thickness phase flag deviation yield"

columns = st.tuples(
    st.sampled_from(NAMES.split()),
    st.sampled_from(["", "(ms)", "(ft)", "(%)"]),
    st.one_of(
        st.lists(cells, min_size=COUNT, max_size=COUNT)
        for cells in (
            st.floats(-1e7, 1e7).map("{:.4f}".format),
            st.sampled_from(["0", "1", "-1", "-999.25", "-9999999", "NaN"]),
            st.sampled_from(["good", "poor", "NA", "7"]),
        )
    ),
).map(lambda made: (made[0] + made[1], made[2]))


def lines(table, gap):
    return "".join(gap.join(map(str, row)) + "\n" for row in zip(*table.values(), strict=True))


def csv(table):
    return ",".join(table) + "\n" + lines(table, ",")


def geo_eas(table):
    return f"Wells\n{len(table)}\n" + "\n".join(table) + "\n" + lines(table, " ")


def las(table):
    curves = "".join(f"{name.split('(')[0]}.m :\n" for name in table)
    return f"~V\nWRAP. NO :\n~W\nNULL. -999.25 :\n~C\n{curves}~A\n" + lines(table, " ")


def gimli(sensors=None, picks=None):
    blocks = sensors or {"x": A, "y": B}, picks or {"s": STATIONS, "g": STATIONS[::-1], "t": TIMES}
    return "".join(f"{COUNT}\n# {' '.join(table)}\n{lines(table, ' ')}" for table in blocks)


def picks(path, **options):
    found = read_picks(path, **options)
    parts = found.sources, found.receivers, found.value, found.std
    return *(None if part is None else part.tolist() for part in parts), found.axes, found.units


def by_stations(path):
    file = path.with_name("picks")
    file.write_text(csv({"shot": STATIONS, "receiver": STATIONS[::-1], "t": TIMES}))
    return picks(file, sources=path, receivers=path)


def fitted(path, name):
    rows, axes, weights = as_points(f"{path}:{name}", None, path)
    return rows.tolist(), axes, weights


READERS = {
    "crosshole": ({"sx": A, "sz": B, "rx": C, "rz": D, "t(ms)": TIMES}, csv, picks),
    "level line": ({"shot x": A, "receiver x": C, "time": TIMES}, csv, picks),
    "downhole": ({"depth": A, "time": TIMES}, csv, lambda path: picks(path, offset=1)),
    "sensors of pyGIMLi": ({"x": A, "y": B}, gimli, picks),
    "picks of pyGIMLi": (
        {"s": STATIONS, "g": STATIONS[::-1], "t": TIMES},
        lambda t: gimli(None, t),
        picks,
    ),
    "stations": ({"station": STATIONS, "x": A, "elevation": B}, csv, by_stations),
    "map": ({"Xlocation": A, "Ylocation": B, "Vp": C}, geo_eas, lambda path: fitted(path, "Vp")),
    "profile": ({"distance": A, "Vp": C}, csv, lambda path: fitted(path, "Vp")),
    "log": ({"INDEX": A, "DT": C}, las, lambda path: fitted(path, "DT")),
    "hard data": (
        {"x": A, "depth": B, "value": C},
        csv,
        lambda path: read_points(path, "xz", values="exact").rows.tolist(),
    ),
    "surface": (
        {"x": A, "elevation": B},
        csv,
        lambda path: read_points(path, "xz", values="none").rows.tolist(),
    ),
    "histogram": ({"depth": A, "value": C}, csv, lambda path: read_sample(path).tolist()),
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("unused") / "table.txt"


@pytest.mark.parametrize("kind", READERS)
@settings(max_examples=25)
@given(extras=st.lists(st.tuples(st.integers(0, 5), columns), min_size=1, max_size=2))
def test_an_unused_column_changes_nothing(file, kind, extras):
    table, write, read = READERS[kind]
    file.write_text(write(table))
    clean, items = read(file), list(table.items())
    for place, column in extras:
        items.insert(max(place, write is las), column)  # a log's index comes first
    file.write_text(write(dict(items)))
    assert read(file) == clean


@pytest.mark.parametrize("name", ["y", "x", "offset", "error code", "x error"])
def test_a_stray_coordinate_beside_the_sensors_changes_nothing(file, name):
    for kind in ("crosshole", "level line"):
        file.write_text(csv(table := READERS[kind][0]))
        clean = picks(file)
        file.write_text(csv(table | {name: [*D[1:], -9999999]}))
        assert picks(file) == clean
