"""Numbers as people, spreadsheets and Fortran write them. `float` reads each.

Only the decimal mark is settled here. A library must be told it, and then reads 1,5 as 15.
"""

import re
from collections.abc import Collection, Iterable

BLANKS = frozenset({"", "na", "n/a", "#n/a", "-", "--", "null", "none", "missing"})
"""What people put in a cell that has no value. NaN is not among them: it is a failed sum."""

_THOUSANDS = re.compile(r"[+−–－-]?(?!0)\d{1,3}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_FOR_FLOAT = str.maketrans("−–－．,dD_", "---..ee?")  # `float` would read the label 1_2 as 12
_OTHER_MARK = {".": ",", ",": "."}


def number(cell: str) -> float | None:
    """With either decimal mark, and no thousands separators."""
    try:
        return float(cell.translate(_FOR_FLOAT))
    except ValueError:
        return None


def is_numeral(cell: str) -> bool:
    return number(cell) is not None or bool(_THOUSANDS.fullmatch(cell))


def count_numerals(cells: Iterable[str]) -> int:
    return sum(map(is_numeral, cells))


def numbers_in(cells: Collection[str], *, decimal_comma: bool = False) -> dict[str, float]:
    """The cells that are numbers. One such as 1,234 is settled by the others, or left out.

    `decimal_comma`: what to believe where no cell shows its decimal mark.
    """
    found, doubtful, shown, separators = {}, [], set(), set()
    for cell in cells:
        value, grouped = number(cell), _THOUSANDS.fullmatch(cell)
        if grouped and value is None:
            found[cell] = float(cell.replace(grouped[1], "").translate(_FOR_FLOAT))
            separators.add(grouped[1])
            shown.add(_OTHER_MARK.get(grouped[1], grouped[2]))
        elif value is not None:
            found[cell] = value
            if grouped:
                doubtful.append(cell)
            else:
                shown.update(cell)
    marks = shown & {".", ","}
    believed = marks or ({".", ","} if decimal_comma else {"."})
    for cell in doubtful:
        mark = cell[-4]
        if len(marks) == 1 and mark in separators:
            found[cell] = float(cell.replace(mark, "").translate(_FOR_FLOAT))
        elif len(marks) == 2 or mark not in believed:
            del found[cell]
    return found


def fault(cell: str) -> str:
    """Why a cell gave no number, and the cure."""
    if not cell:
        return "the cell is empty. Fill it in, or remove the row."
    if is_numeral(cell):
        return (
            f"'{cell}' may have a decimal mark or a thousands separator. Save the file with one "
            "kind of decimal mark, and no thousands separators."
        )
    return f"{cell!r:.40} is not a number. Mend it, or start the line with # to leave it out."
