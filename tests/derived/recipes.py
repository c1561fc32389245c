"""The example recipes as projects, with crosshole data made from a draw of their priors."""

import tomllib
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._synthetic.surveys import crosshole

_FOLDER = Path(__file__).resolve().parents[2] / "examples/recipes"
RECIPES = {path.stem: path.read_text("utf-8") for path in sorted(_FOLDER.glob("*.toml"))}
SENSORS = np.hstack(crosshole(5, np.arange(0.5, 10)))
GRID = """[grid]
x = { start = 0.25, step = 0.5, count = 10 }
z = { start = 0.25, step = 0.5, count = 20 }
"""


def write_recipe(folder, name, predicted=None):
    """`predicted` gives each data set's exact values, which get 1% of noise. Default: all 1."""
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng(0)
    for key, table in tomllib.loads(RECIPES[name])["data"].items():
        exact = np.ones(len(SENSORS)) if predicted is None else predicted[key]
        std = np.full(len(exact), exact.mean() / 100)
        rows = np.column_stack([SENSORS, random.normal(exact, std), std])
        np.savetxt(folder / table["file"], rows, "%.8g", ",", header="sx,sz,rx,rz,value,std")
    (folder / "problem.toml").write_text(GRID + RECIPES[name], "utf-8")
    return folder / "problem.toml"


def run_recipe(folder, name, seed):
    """The result, and the truth of every name."""
    path = write_recipe(folder, name)
    truth = {key: draws[0] for key, draws in jaxinv.draw(path, 1, seed=seed).items()}
    write_recipe(folder, name, jaxinv.predict(path, truth))
    return jaxinv.run(path, folder / "run", progress=False), truth
