"""Each script of the gallery runs, gives a verdict and draws a picture, which the manual shows."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from PIL import Image

import jaxinv

ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = sorted(ROOT.glob("examples/*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_a_quick_run_gives_a_verdict_and_a_picture(script, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    said = "".join(capsys.readouterr().out.split())  # its lines are wrapped, at hyphens too
    runs = [jaxinv.Result(summary.parent) for summary in Path("results").rglob("summary.json")]
    assert runs
    for run in runs:  # a few draws are too few, and each script must say so
        assert not run.converged and "has not converged" in run.summary["verdict"]
        assert "".join(run.summary["verdict"].split()) in said
    pixels = np.asarray(Image.open(f"results/{script.stem}.png").convert("RGB"))
    assert (np.ptp(pixels, axis=-1) > 50).sum() > 100  # empty axes have no colour


@pytest.mark.optimised
def test_the_gravity_example_finds_the_excess_mass(tmp_path):
    as_a_user = os.environ | {"XLA_FLAGS": "", "PYTHONUTF8": "1"}
    command = [sys.executable, ROOT / "examples/gravity.py"]
    said = subprocess.check_output(command, cwd=tmp_path, env=as_a_user, encoding="utf-8")
    mean, std, truth = map(int, re.search(r"(\d+) ± (\d+) t .*\n.* (\d+) t", said).groups())
    assert jaxinv.Result(tmp_path / "results/gravity").converged
    assert abs(mean - truth) < 3 * std < mean


def test_the_gallery_shows_every_script():
    page = (ROOT / "docs/how-to/examples.md").read_text("utf-8")
    shown = re.findall(r"(?s)examples/(\w+)\.py\).*?images/gallery-(\w+)\.png", page)
    assert sorted(shown) == [(script.stem, script.stem) for script in SCRIPTS]
