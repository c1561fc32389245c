"""Draws the pictures of docs/reference/priors.md from that page's own tables.

Usage: prior_pictures.py [NAME ...], where NAME picks the picture prior-NAME.png. Default: all.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import jaxinv

PAGE = Path(__file__).resolve().parents[1] / "docs/reference/priors.md"
TABLE = r"```toml\n([^`]*)```"
PICTURE = r"\s*!\[[^\]]*\]\((\.\./images/prior-([\w-]+)\.png)\)"


def plot_fields(figure: Figure, name: str, fields: np.ndarray) -> None:
    levels = np.unique(fields)
    panels = figure.subplots(1, len(fields))
    for panel, field in zip(panels, fields, strict=True):
        image = panel.imshow(field, vmin=levels[0], vmax=levels[-1], interpolation="nearest")
        panel.set_axis_off()
    ticks = levels if len(levels) < 6 else None
    figure.colorbar(image, ax=panels, label=name, ticks=ticks, pad=0.02, aspect=12, shrink=0.9)


def plot_scalar(figure: Figure, name: str, values: np.ndarray) -> None:
    panel = figure.subplots()
    panel.hist(values, 60, weights=np.full(len(values), 1 / len(values)), color="#31688e")
    panel.set(xlabel=name, ylabel="share of draws")
    panel.spines[["top", "right"]].set_visible(False)


def picture(problem: Path) -> Image.Image:
    """Of the problem's field, or else of its scalar."""
    figure = Figure(figsize=(7.6, 1.5), dpi=100, layout="constrained")
    name, draws = max(jaxinv.draw(problem, 3).items(), key=lambda item: item[1].ndim)
    if draws.ndim > 1:
        plot_fields(figure, name, draws)
    else:
        plot_scalar(figure, name, jaxinv.draw(problem, 50_000)[name])
    figure.savefig(buffer := io.BytesIO(), format="png")
    return Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)


def main(names: list[str]) -> None:
    page = PAGE.read_text(encoding="utf-8")
    grid = re.findall(TABLE, page)[0]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(
            "\n".join(re.findall(r"```python\n([^`]*)```", page)), {}
        )  # the files that tables read
        for table, path, name in re.findall(TABLE + PICTURE, page):
            if name in names or not names:
                Path("problem.toml").write_text(grid + table, encoding="utf-8")
                picture(Path("problem.toml")).save(PAGE.parent / path, optimize=True)
                print(path, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
