"""A figure that a notebook shows although pyplot does not know of it."""

import io
import warnings
from typing import Any

from matplotlib.figure import Figure

_DPI = 90


class ShownFigure(Figure):
    def draw(self, renderer: Any) -> None:
        """A name in a script that the font lacks is drawn as boxes. That is no cause for alarm."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=_DPI)
        return png.getvalue()
