"""Numbers as people, spreadsheets and Fortran write them."""

import re
from collections.abc import Iterable

BLANKS = frozenset({"", "na", "n/a", "#n/a", "-", "--", "null", "none", "missing"})
"""What people put in a cell that has no value. NaN is not among them: it is a failed sum."""

_PLAIN = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf|infinity)", re.A)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.A)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.A)  # 1,234: a fraction or a thousand
_OTHER = {".": ",", ",": "."}
_TO_ASCII = str.maketrans("−–－．０１２３４５６７８９", "---.0123456789")
_LONGEST = 400  # characters; the patterns are not run on more


def is_numeral(cell: str) -> bool:
    cell = _tidy(cell)
    return len(cell) < _LONGEST and bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def count_numerals(cells: Iterable[str]) -> int:
    return sum(map(is_numeral, cells))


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


class Numerals:
    """Reads the cells of one table. A cell such as 1,234 is settled by the others, or not read."""

    def __init__(self, cells: Iterable[str], *, decimal_comma: bool = False) -> None:
        """`decimal_comma`: what to believe where no cell shows its decimal mark."""
        decimal: set[str] = set()
        self.thousands: set[str] = set()
        for cell in map(_tidy, cells):
            if _EITHER.fullmatch(cell) or not is_numeral(cell):
                continue
            grouped = _GROUPED.fullmatch(cell)
            if grouped and grouped[1] in _OTHER:
                self.thousands.add(grouped[1])
                decimal.add(_OTHER[grouped[1]])
            else:
                decimal.update(mark for mark in _OTHER if mark in cell)
        self.decimal = decimal or ({".", ","} if decimal_comma else {"."})
        if len(decimal) == 2:
            self.decimal, self.thousands = set(), set()

    def __call__(self, cell: str) -> float | None:
        cell = _tidy(cell)
        if len(cell) >= _LONGEST:
            return None
        either = _EITHER.fullmatch(cell)
        if either and either[1] not in self.decimal:
            return float(cell.replace(either[1], "")) if either[1] in self.thousands else None
        if _PLAIN.fullmatch(cell):
            return float(cell.replace(",", ".").replace("d", "e"))
        grouped = _GROUPED.fullmatch(cell)
        return float(cell.replace(grouped[1], "").replace(",", ".")) if grouped else None


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_TO_ASCII)).lower()
