import os
import re
import shutil
import subprocess
import tracemalloc
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from PIL import Image

from jaxinv._commands.export import export
from jaxinv._commands.report import report
from jaxinv._core.grid import Axis, Grid
from jaxinv._report import page
from jaxinv._results import convergence, pieces
from jaxinv._results.netcdf import write_posterior
from tests.made_runs import made_run, normal
from tests.report.gallery import RUNS

BAD = r"$\bad$"
"""Matplotlib fails on it as a formula."""
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, BROWSERS)), None)
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.headings, self.text = [], [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        if self.tags[-1:] == ["h2"]:
            self.headings.append(data)
        if self.tags[-1:] != ["style"]:
            self.text += f"{data}\n"


def read(path):
    return Page(path.read_text(encoding="utf-8"))


@pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome is on the PATH")
@pytest.mark.parametrize(
    ("kind", "verdict", "words"),
    [
        ("1-D", "Converged", "correlation"),
        ("2-D", "Converged", "-312.40 ± 0.21"),
        ("3-D", "Not converged", "jaxinv resume"),
        ("categorical", "Not converged", "Entropy"),
        ("tempered", "Converged", "and back: 37"),
    ],
)
def test_a_browser_shows_the_verdict_first_and_then_the_figures(tmp_path, kind, verdict, words):
    path, shot = report(RUNS[kind](tmp_path / "run").path), tmp_path / "shot.png"
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    options = [*QUIET.split(), *["--no-sandbox"] * as_root, f"--user-data-dir={tmp_path / 'p'}"]
    look = ["--window-size=1000,1200", f"--screenshot={shot}", "--dump-dom", path.as_uri()]
    done = subprocess.run([BROWSER, *options, *look], capture_output=True, timeout=300, check=True)
    shown = Page(done.stdout.decode())
    assert shown.headings[:2] == [verdict, "velocity"] and words in shown.text
    assert shown.tags.count("img") >= 5 and all(link.startswith("data:") for link in shown.links)
    pixels = np.asarray(Image.open(shot).convert("RGB"), int)
    red, green, _ = pixels[130, 23]  # the stripe beside the verdict
    assert green - red > 50 if verdict == "Converged" else red - green > 50
    assert (np.ptp(pixels[500:, 40:], axis=2) > 60).mean() > 0.005


def test_names_stay_text_and_never_become_paths_or_formulas(tmp_path):
    names = '<script>alert("x")</script>', "../$\\frac{$ 速度", "=1+1 <img src=x>"
    field, scalar, data = (f"{BAD}{name}{BAD}" for name in names)
    draws = {field: normal(2, 12, 3, 5), scalar: normal(2, 12)}
    labels = {"title": BAD, "length": BAD, "units": dict.fromkeys([field, scalar, data], BAD)}
    options = {"data": [data], "details": {"warnings": ["<i>"]}, "labels": labels}
    folder = made_run(tmp_path / "<b>run", draws, **options)
    before, settings = set(tmp_path.rglob("*")), repr(matplotlib.rcParams.copy())
    shown = read(page.write_report(folder))
    assert not {"script", "i"} & set(shown.tags) and "x" not in shown.links
    assert all(name in shown.text for name in (field, scalar, data, "<b>run", "<i>"))
    assert set(tmp_path.rglob("*")) - before == {folder.path / "report.html"}
    assert repr(matplotlib.rcParams.copy()) == settings


def test_figures_get_their_text_from_layout_alone():
    """Anywhere else, a name could be taken for a formula."""
    setter = re.compile(r"\.(set_(title|[xy]label)|sup\w+|text|annotate)\(|axes\.legend\(")
    files = Path(page.__file__).parent.rglob("*.py")
    assert [file.name for file in files if setter.search(file.read_text("utf-8"))] == ["layout.py"]


def test_an_optimiser_s_models_are_never_called_a_posterior(tmp_path, monkeypatch):
    titles = []

    def note(figure, caption):
        titles.extend(axes.get_title("left") for axes in (figure.axes if figure else ()))
        return figure and caption

    monkeypatch.setattr(page, "picture", note)
    draws = {"v": normal(4, 12, 3, 5), "level": normal(4, 12)}
    shown = read(page.write_report(made_run(tmp_path, draws, kind="optimiser")))
    words = " ".join([shown.text.replace("not a posterior", ""), *titles]).lower()
    assert "Best fit" in titles
    assert not any(word in words for word in ("posterior", "deviation", "r-hat", "mean"))


@pytest.mark.parametrize(
    ("shape", "options", "headings"),
    [
        ((2, 0, 3, 5), {"status": "running"}, ["v", "Log-likelihood", "Checks of v"]),
        ((2, 0), {"status": "running", "warmup_draws": 0, "grid": None}, ["Scalars"]),
        ((1, 1, 1), {"data": (), "grid": Grid(x=Axis(0, 1, 1))}, ["v"]),
        ((1, 1), {"kind": "independent"}, ["Scalars", "Data: picks", "Log-likelihood"]),
    ],
    ids=["in warm-up", "just begun", "no data", "one draw"],
)
def test_a_report_shows_what_there_is_so_far(tmp_path, shape, options, headings):
    shown = read(page.write_report(made_run(tmp_path, {"v": normal(*shape)}, **options)))
    assert shown.headings == ["Not converged", *headings, "The run"]


def test_memory_stays_flat_over_a_run_ten_times_as_long(tmp_path, monkeypatch):
    """With pieces scaled down as the runs are; rendering, which draws do not enter, is left out."""
    monkeypatch.setattr(pieces, "PIECE_VALUES", 2**16)
    monkeypatch.setattr(pieces, "SLAB_VALUES", 2**18)
    monkeypatch.setattr(convergence, "BLOCK_VALUES", 2**15)
    monkeypatch.setattr(convergence, "_MOST_THREADS", 1)
    monkeypatch.setattr(page, "picture", lambda figure, caption: None)
    grid = Grid(x=Axis(0, 1, 40), z=Axis(0, 1, 25))

    def peak(count):
        folder = made_run(tmp_path / str(count), {"v": normal(4, count, 25, 40)}, grid)
        tracemalloc.start()
        write_posterior(folder)
        export(folder.path, tmp_path / "out.vti")
        page.write_report(folder)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    added = 4 * 900 * grid.size * 4
    short = peak(100)  # also pays for any imports
    # Python's own tables grow by megabytes now and then, so each is the lesser of two.
    assert min(peak(1000), peak(1000)) - min(short, peak(100)) < added / 5
