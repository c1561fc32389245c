"""A figure that a notebook shows although pyplot does not know of it."""

import io

from matplotlib.figure import Figure

_DPI = 90


class ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=_DPI)
        return png.getvalue()
