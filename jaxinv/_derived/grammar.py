"""From the text of an expression to a list of steps. No part of it is ever run as Python.

sum      = product { ("+" | "-") product }
product  = signed { ("*" | "/") signed }
signed   = ("+" | "-") signed | power
power    = atom [ ("**" | "^") signed ]
atom     = number | name | function "(" sum { "," sum } ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from jaxinv._core.errors import InputError, suggest

LONGEST, DEEPEST = 2000, 50
"""In characters; and in brackets, signs and powers within one another."""

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`]+`)"
    r"|(?P<symbol>\*\*|[-+*/^(),])"
    r"|(?P<stray>\S)"
)
_CURES = {
    "−": "Write a minus as -.",
    "×": "Write a product with *.",
    "·": "Write a product with *.",
    "=": "Write only the right-hand side.",
    "{": "Write a name without braces.",
}
_ALLOWED = "An expression holds numbers, names, + - * / **, brackets and functions such as exp."


@dataclass(frozen=True)
class Operation:
    """Takes the last `count` values, and leaves one."""

    name: str
    count: int


Step = float | str | Operation
"""In postfix order, a number, a name, or what is done to the values before it."""


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse(text: str, functions: Mapping[str, int]) -> tuple[Step, ...]:
    """`functions` gives the number of arguments of each. A sign is the operation `negative`."""
    if len(text) > LONGEST:
        raise InputError(
            f"it is too long, or nested too deeply: it has {len(text):,} characters, and the limit "
            f"is {LONGEST:,}. Give its parts names of their own."
        )
    return tuple(_Parser(text, functions).whole())


class _Parser:
    def __init__(self, text: str, functions: Mapping[str, int]) -> None:
        found = [_Token(m.lastgroup or "", m[0], m.start() + 1) for m in _TOKEN.finditer(text)]
        self.tokens = [_Token("end", "", len(text) + 1), *reversed(found)]
        self.functions, self.depth = functions, 0

    def whole(self) -> Iterator[Step]:
        yield from self._sum()
        if self.tokens[-1].kind != "end":
            raise self._unexpected("an operator such as *")

    def _sum(self) -> Iterator[Step]:
        yield from self._product()
        while symbol := self._take("+", "-"):
            yield from self._product()
            yield Operation(symbol, 2)

    def _product(self) -> Iterator[Step]:
        yield from self._signed()
        while symbol := self._take("*", "/"):
            yield from self._signed()
            yield Operation(symbol, 2)

    def _signed(self) -> Iterator[Step]:
        self.depth += 1
        if self.depth > DEEPEST:
            cause = f"it is nested more than {DEEPEST} deep. Give its parts names of their own."
            raise _fault(self.tokens[-1], cause)
        if sign := self._take("+", "-"):
            yield from self._signed()
            yield from [Operation("negative", 1)] * (sign == "-")
        else:
            yield from self._atom()
            if self._take("**", "^"):
                yield from self._signed()
                yield Operation("**", 2)
        self.depth -= 1

    def _atom(self) -> Iterator[Step]:
        token = self.tokens[-1]
        if self._take("("):
            yield from self._sum()
            self._close()
        elif token.kind == "number":
            if not math.isfinite(float(self.tokens.pop().text)):
                raise _fault(token, f"{token.text:.30} is too large a number.")
            yield float(token.text)
        elif token.kind == "name":
            self.tokens.pop()
            yield from self._call(token) if self._take("(") else [token.text.strip("`")]
        else:
            raise self._unexpected("a number, a name or (")

    def _call(self, function: _Token) -> Iterator[Step]:
        name, count = function.text, 1
        if name not in self.functions:
            cure = suggest(name, self.functions)
            raise _fault(function, f"there is no function named '{name}'. {cure}")
        yield from self._sum()
        while self._take(","):
            yield from self._sum()
            count += 1
        self._close()
        if count != (wanted := self.functions[name]):
            cause = f"{name} takes {wanted} argument{'s' * (wanted > 1)}, but is given {count}."
            raise _fault(function, cause)
        yield Operation(name, count)

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected("an operator or )")

    def _take(self, *symbols: str) -> str | None:
        return self.tokens.pop().text if self.tokens[-1].text in symbols else None

    def _unexpected(self, wanted: str) -> InputError:
        token = self.tokens[-1]
        if token.kind == "stray":
            cure = _CURES.get(token.text, _ALLOWED)
            return _fault(token, f"{token.text!r} has no meaning here. {cure}")
        found = "it ends" if token.kind == "end" else f"there is {token.text!r:.40}"
        return _fault(token, f"{found} where {wanted} should be.")


def _fault(token: _Token, cause: str) -> InputError:
    return InputError(f"character {token.column}: {cause}")
