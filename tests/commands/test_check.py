import json
import shutil

import numpy as np
import pytest

from jaxinv._commands.check import check, describe
from tests.support import FILES

PROBLEM = """
[grid]
x = { start = 0.25, step = 0.5, count = 10 }
z = { start = 0.25, step = 0.5, count = 8 }
surface = "surface.csv"
[prior.velocity]
type = "fftma"
covariance = "1e-4 Exp(3)"
mean = "mean.npy"
hard_data = "null999.csv"
[prior.facies]
type = "enesim"
training_image = "aa_rgb.png"
values = [1, 2]
[data.radar]
file = "picks.csv"
forward = { type = "straight_ray", velocity = "velocity" }
noise = { std = "std.txt" }
[truth]
velocity = "mean.npy"
"""


@pytest.mark.filterwarnings("ignore::jaxinv._core.errors.InputWarning")
def test_it_prints_what_was_read_from_every_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("null999.csv", "aa_rgb.png"):
        shutil.copy(FILES / name, name)
    np.save("mean.npy", np.linspace(0.1, 0.15, 80).reshape(8, 10))
    np.savetxt("std.txt", [0.5, 0.7])
    (tmp_path / "surface.csv").write_text("elevation,distance\n0,0\n-0.1,5\n")
    (tmp_path / "picks.csv").write_text("sx,sz,rx,rz\n0,1,5,2\n0,3,5,2.5\n")
    (tmp_path / "problem.toml").write_text(PROBLEM)
    found = json.loads(json.dumps(check("problem.toml")))
    assert [reading["key"] for reading in found["files"]] == [
        "grid.surface",
        "prior.velocity.mean",
        "prior.velocity.hard_data",
        "prior.facies.training_image",
        "data.radar.noise.std",
        "truth.velocity",
    ]
    text = describe(found)
    for line in (
        "coordinates: sx 0, sz 1 to 3, rx 5, rz 2 to 2.5",
        "z = column 1 'elevation', negated: 0 to 0.1",
        "an array of 8 × 10 values\n  values: 0.1 to 0.15",
        "null999.csv, for prior.velocity.hard_data: 2 points, 1 row left out",
        "z = column 2 'depth': 1.25 to 3.25\n  value = column 3 'vp': 0.12 to 0.135",
        "colours: 0 is #784614, 1 is #fae65a",
    ):
        assert line in text
