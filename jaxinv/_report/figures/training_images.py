"""Training images as their priors use them: on the grid's axes, turned and stretched."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxinv._core.component import arguments, is_built_in
from jaxinv._core.grid import Axis, Grid
from jaxinv._priors.multiple_point.trends import varies
from jaxinv._priors.training_image import prepare_image
from jaxinv._problem import Problem
from jaxinv._report.figures import layout
from jaxinv._report.figures.layout import BOTTOM, LEFT, TOP, WIDTH
from jaxinv._report.figures.maps import Panel, Scale, draw_bar, draw_curve, draw_map
from jaxinv._report.figures.views import View, views_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TALLEST = 3.0  # inches
_BAR = 0.75


@dataclass(frozen=True)
class ImageRow:
    """One image: whole, or in 3-D as three slices."""

    views: list[View]
    panel: Panel

    @property
    def sizes(self) -> list[tuple[float, float]]:
        room = (WIDTH - _BAR) / len(self.views) - LEFT
        widths = (min(room, _TALLEST / view.aspect) for view in self.views)
        return [(w, w * view.aspect) for w, view in zip(widths, self.views, strict=True)]

    @property
    def height(self) -> float:
        return max(height for _, height in self.sizes) + TOP + BOTTOM

    def draw(self, figure: "Figure", top: float) -> None:
        for index, (view, (width, height)) in enumerate(zip(self.views, self.sizes, strict=True)):
            left = LEFT + index * (WIDTH - _BAR) / len(self.views)
            axes = layout.add_axes(figure, left, top, width, height)
            if len(view.shown) == 1:
                draw_curve(axes, view, self.panel)
            else:
                draw_map(axes, view, self.panel, first=True)
        if axes.images:
            bar = layout.add_axes(figure, left + width + 0.08, top, 0.09, height)
            draw_bar(bar, axes.images[0], self.panel.scale)


def image_rows(problem: Problem) -> list[ImageRow]:
    rows = []
    for name, prior in problem.priors.items():
        keys, grid = arguments(prior) or {}, problem.network.domains[name].cells(problem.grid)
        if grid is None or "training_image" not in keys or not is_built_in(type(prior)):
            continue
        turns = ["rotation"] * (not varies(grid, keys.get("rotation", 0)))
        used = ("training_image", "values", "scaling", *turns)
        image = prepare_image(grid, **{key: keys[key] for key in used if key in keys})
        values = image.cells
        if image.values is not None:
            values = np.where(image.known, np.take(image.values, image.cells), math.nan)
        x, y, z = (
            Axis(axis.step / 2, axis.step, values.shape[grid.names.index(along)]) if axis else None
            for along, axis in zip("xyz", (grid.x, grid.y, grid.z), strict=True)
        )
        scale = Scale.spanning(
            values, label=name, categories=tuple(sorted({*(image.values or ())}))
        )
        panel = Panel(f"{name}: training image", values, scale)
        rows.append(ImageRow(views_of(Grid(x=x, y=y, z=z), problem.labels), panel))
    return rows
