"""Well logs in the Log ASCII Standard (LAS), versions 1.2 and 2.0."""

import re
from collections import defaultdict
from pathlib import Path

from jaxinv._errors import InputError, UnknownNameError, suggest
from jaxinv._io.read.nulls import declared_nulls
from jaxinv._io.read.text import read_text

_Lines = list[tuple[int, str]]
_ENTRY = re.compile(r"([^.]*)\.([^\s:]*)(.*)")  # the mnemonic, its unit, and the rest


def las_rows(
    path: Path, curve: str | None
) -> tuple[list[tuple[int, list[str]]], tuple[str, ...], tuple[float, ...]]:
    """The numbered rows, the curves' names and the null value. `curve` keeps one, and the index."""
    sections = _sections(path)
    if not sections["C"] or not sections["A"]:
        raise InputError(f"{path} lacks the sections ~C and ~A. Save it as LAS 2.0, or as CSV.")
    curves = [_entry(path, *line) for line in sections["C"]]
    version = {name.upper(): rest for name, _, rest in (_entry(path, *v) for v in sections["V"])}
    if version.get("VERS", "").startswith("3"):
        raise InputError(f"{path} is LAS 3, which is not read. Save it as LAS 2.0, or as CSV.")
    wrapped = version.get("WRAP", "").upper().startswith("Y")
    rows: list[tuple[int, list[str]]] = []
    for number, line in sections["A"]:
        if wrapped and rows and len(rows[-1][1]) < len(curves):
            rows[-1][1].extend(line.split())
        else:
            rows.append((number, line.split()))
    for number, cells in rows:
        if len(cells) != len(curves):
            raise InputError(
                f"{path}, line {number}: this row has {len(cells)} values for {len(curves)} "
                "curves. Mend it, or start the line with # to leave it out."
            )
    kept = list(range(len(curves)))
    if curve is not None:
        mnemonics = [name.lower() for name, _, _ in curves[1:]]
        if curve.lower() not in mnemonics:
            raise UnknownNameError(f"{path} has no curve '{curve}'.", suggest(curve, mnemonics))
        kept = [0, 1 + mnemonics.index(curve.lower())]
    names = [f"{name} [{unit}]" if unit else name for name, unit, _ in curves]
    return (
        [(number, [cells[index] for index in kept]) for number, cells in rows],
        tuple(names[index] for index in kept),
        declared_nulls(line for _, line in sections["W"]),
    )


def _sections(path: Path) -> dict[str, _Lines]:
    """The numbered lines of each section, by the letter after its ~."""
    sections: dict[str, _Lines] = defaultdict(list)
    letter = ""
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), start=1):
        if line.startswith("~"):
            letter = line[1:2].upper()
        elif line and not line.startswith("#"):
            sections[letter].append((number, line))
    return sections


def _entry(path: Path, number: int, line: str) -> tuple[str, str, str]:
    found = _ENTRY.match(line)
    if not found:
        raise InputError(f"{path}, line {number}: expected `NAME.UNIT value : text`. Mend it.")
    return found[1].strip(), found[2], found[3].strip()
