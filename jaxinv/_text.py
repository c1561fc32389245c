"""Numbers and tables, for people to read."""

from collections.abc import Sequence

LINE_WIDTH = 100
"""The column at which text for a terminal is wrapped."""


def as_text(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows))
    return "\n".join(lines)


def figure(value: float | None) -> str:
    """Three significant figures, or a dash for what is not defined."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value:.3g}"
