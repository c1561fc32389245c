"""Users' names, made fit for a file format without losing any of them."""

import re
from collections.abc import Iterable

CONTROL = r"\x00-\x1f\x7f-\x9f\u2028\u2029"
"""Characters that no format takes in a name, for use inside a regular expression's brackets."""


def fit_names(
    names: Iterable[str],
    forbidden: str,
    *,
    first: str = ".",
    reserved: Iterable[str] = (),
    longest: int = 200,
) -> dict[str, str]:
    """Each name with `_` for whatever matches `forbidden`, and a number if it would then clash.

    One that does not start as `first` says gets a `v` in front. One that is already fit is never
    the one to change.
    """
    cleaned = {name: re.sub(forbidden, "_", name) for name in names}
    cleaned = {n: (c if re.match(first, c) else f"v{c}")[:longest] for n, c in cleaned.items()}
    taken, fitted = set(reserved), {}
    for name in sorted(cleaned, key=lambda name: cleaned[name] != name):
        candidate, count = cleaned[name], 1
        while candidate in taken:
            count += 1
            candidate = f"{cleaned[name][: longest - 1 - len(str(count))]}_{count}"
        taken.add(candidate)
        fitted[name] = candidate
    return {name: fitted[name] for name in cleaned}
