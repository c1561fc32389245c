"""The units of length and time that a header states, and conversion between them."""

import re
import unicodedata
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from jaxtyping import Float

BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")

LENGTHS = {
    "m": Fraction(1),
    "km": Fraction(1000),
    "dm": Fraction(1, 10),
    "cm": Fraction(1, 100),
    "mm": Fraction(1, 1000),
    "ft": Fraction(3048, 10_000),
}
"""In metres."""
TIMES = {unit: Fraction(1, 1000**power) for power, unit in enumerate(("s", "ms", "us", "ns", "ps"))}
"""In seconds."""

_PREFIXES = {"k": "kilo", "d": "deci", "c": "centi", "m": "milli", "u": "micro", "n": "nano"}
_PREFIXES |= {"p": "pico", "": ""}
_WORDS = {"m": "m metre meter metres meters", "s": "s sec secs second seconds"}
_SYMBOLS = {
    start + word: prefix + base
    for base, words in _WORDS.items()
    for prefix, spelt in _PREFIXES.items()
    for start in (prefix, spelt)
    for word in words.split()
    if prefix + base in LENGTHS | TIMES
}
_SYMBOLS |= dict.fromkeys(("ft", "f", "feet", "foot"), "ft")
_SYMBOLS |= dict.fromkeys(("%", "percent", "pct"), "%") | {"samples": "samples"}
_SIMPLE = "|".join(word for word in _SYMBOLS if word != "f")  # x_f is seldom in feet
_SUFFIXES = (
    re.compile(rf"(?:[_ ]| in )((?:{_SIMPLE})/(?:{_SIMPLE}|f))$"),
    re.compile(rf"(?:[/_ ]| in |(?=%))({_SIMPLE})$"),
)


def fold(name: str) -> str:
    """A name without its letter case and its odd spaces."""
    return " ".join(unicodedata.normalize("NFKC", name[:200]).casefold().split())


def symbol(text: str) -> str | None:
    """`ft` for "Feet" and `us/m` for "µs / m"; None if it is no unit that is known here."""
    parts = [_SYMBOLS.get(part.strip(), "") for part in _plain(text).split("/")]
    return "/".join(parts) if all(parts) and len(parts) <= 2 else None


def unit_of(name: str) -> str | None:
    """The unit in a header such as `t (ns)`, `depth_ft`, `x/m` or `vp in km/s`."""
    name = _plain(name)
    texts = [text[1:-1].removeprefix("in ") for text in BRACKETS.findall(name)[::-1]]
    texts += [found[1] for suffix in _SUFFIXES if (found := suffix.search(name))]
    texts += ["%"] * name.startswith("%")
    return next(filter(None, map(symbol, texts)), None)


def bare_names(name: str) -> list[str]:
    """A header without its brackets; then also without each unit that it may end in."""
    bare = BRACKETS.sub("", _plain(name)).strip()
    return [bare, *(suffix.sub("", bare) for suffix in _SUFFIXES[::-1] if suffix.search(bare))]


def first_length(units: Iterable[str | None]) -> str | None:
    return next((unit for unit in units if unit in LENGTHS), None)


def ratio(unit: str | None, wanted: str | None) -> Fraction | None:
    """How many of `wanted` make one `unit`; None unless both measure the same thing."""
    if not unit or not wanted or unit.count("/") != wanted.count("/"):
        return None
    found = Fraction(1)
    for power, given, asked in zip((1, -1), unit.split("/"), wanted.split("/"), strict=False):
        sizes = next((each for each in (LENGTHS, TIMES) if {given, asked} <= each.keys()), None)
        if sizes is not None:
            found *= (sizes[given] / sizes[asked]) ** power
        elif given != asked:
            return None
    return found


def converted(
    values: Float[np.ndarray, "*shape"], unit: str | None, wanted: str | None
) -> Float[np.ndarray, "*shape"]:
    """The values in `wanted`, or as they are if there is no `ratio`."""
    factor = ratio(unit, wanted) or Fraction(1)
    return values * factor.numerator / factor.denominator


def _plain(text: str) -> str:
    return fold(text).replace("μ", "u")
