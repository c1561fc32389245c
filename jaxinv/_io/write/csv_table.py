"""Writing CSV in which text stays text when a spreadsheet opens it."""

import csv
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def write_csv(
    path: str | os.PathLike[str], header: Iterable[str], rows: Iterable[Iterable[Any]]
) -> None:
    """Numbers are written as they are; None and NaN as empty cells."""
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run a cell that starts with one of these as a formula.
        formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
        return f"'{value}" if formula else value
    return value if value == value else None
