"""An animated GIF of prior and posterior realisations, side by side on one scale."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxinv._io.write.outputs import replacing
from jaxinv._report.figures.fields import FieldFigures
from jaxinv._report.figures.maps import Panel, plot_panels, show


def write_movie(figures: FieldFigures, path: Path, frames: int, fps: float) -> None:
    """A folder keeps few prior draws, which repeat in a longer movie."""
    from PIL import Image

    groups, view = figures.draws(frames), figures.views[0]
    scale = figures.scale(*groups.values())
    figure = plot_panels([view], [Panel(t, draws[0], scale) for t, draws in groups.items()], 2)
    panels = [axes for axes in figure.axes if axes.get_title("left")]
    canvas: Any = figure.canvas
    images: list[Image.Image] = []
    for frame in range(max(map(len, groups.values()))):
        for axes, draws in zip(panels, groups.values(), strict=True):
            show(axes, view, draws[frame % len(draws)], scale)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # One palette for all frames, or the colour bar would flicker.
        palette = images[0] if images else image.quantize(method=Image.Quantize.MAXCOVERAGE)
        images.append(image.quantize(palette=palette, dither=Image.Dither.NONE))
    with replacing(path) as partial:
        first, *rest = images
        first.save(partial, "GIF", save_all=True, append_images=rest, duration=1000 / fps, loop=0)
