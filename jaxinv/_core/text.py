"""Numbers, tables and commands, for people to read."""

import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

LINE_WIDTH = 100
"""The column at which text for a terminal is wrapped."""


def as_text(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows))
    return "\n".join(lines)


def as_typed(path: str | os.PathLike[str]) -> str:
    """The path as one word of a command that is pasted into a shell, in the present directory."""
    given, here = Path(path), Path.cwd()
    text = str(given.relative_to(here) if given.is_relative_to(here) else given)
    text = f".{os.sep}{text}" if text.startswith("-") else text  # or it would be taken for a flag
    if os.name == "nt":  # cmd.exe knows only double quotes, which no path there can hold
        return text if re.fullmatch(r"[\w.:\\/-]+", text) else f'"{text}"'
    return shlex.quote(text)


def figure(value: float | None) -> str:
    """Three significant figures, or a dash for what is not defined."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value:.3g}"
