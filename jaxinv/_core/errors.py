"""Errors and warnings meant for the user, and the checks that raise them."""

import difflib
import errno
import math
import numbers
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import psutil

FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""No space, no quota left, or a limit on the size of a file."""

_LIBRARIES = ("jaxinv", "equinox", "jax", "contextlib", "functools")


class InputError(ValueError):
    """The input is bad. The message says what is wrong, where, and how to mend it.

    Example:
        >>> try:
        ...     jaxinv.Grid()
        ... except jaxinv.InputError as error:
        ...     print(error)
        a grid needs at least one of the axes x, y and z.
    """


class RowError(InputError):
    """A fault in one datum. Whoever read its file can turn `row` into a line number.

    Attributes:
        row: counted from 0.
        cause: what is wrong and how to mend it, with no word of where.
        concerns_depth: whether elevations that were read as depths could explain the fault.
        places: the keys that it lies under, outermost first.
    """

    def __init__(
        self, row: int, cause: str, concerns_depth: bool = False, places: tuple[str, ...] = ()
    ) -> None:
        super().__init__(": ".join([*places, f"datum {row + 1}", cause]))
        self.row, self.cause, self.concerns_depth, self.places = row, cause, concerns_depth, places

    def __reduce__(self) -> tuple[type, tuple]:
        """Pickle the error with its data, so that it can come back from a worker process."""
        return RowError, (self.row, self.cause, self.concerns_depth, self.places)


class UnknownNameError(InputError):
    """A word that names nothing. Its suggestion may name keys that are not at fault."""

    def __init__(self, cause: str, suggestion: str) -> None:
        super().__init__(f"{cause} {suggestion}")
        self.cause, self.suggestion = cause, suggestion

    def __reduce__(self) -> tuple[type, tuple]:
        return UnknownNameError, (self.cause, self.suggestion)


class WriteError(OSError, InputError):
    """A file that could not be written, as on a full disk. It takes OSError's arguments."""

    def __str__(self) -> str:
        cure = f"{cure_for(self)}, or choose another place."
        return f"could not write {self.filename}: {self.strerror}. {cure}"


def cure_for(error: OSError) -> str:
    """What mends a failure to write, as the start of a sentence."""
    if error.errno in FULL_DISK:
        return "Make room"
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        return "Make the folder writable"
    return "Check the path and its disk"


class InputWarning(UserWarning):
    """The input is legal, but probably not what was meant.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", jaxinv.InputWarning)  # stop at doubtful input
        ...     loaded = jaxinv.load(problem)
    """


def warn(message: str) -> None:
    """Python shows the line that a warning is about, which should be the user's and not ours."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except RowError as error:
        places = (place, *error.places)
        raise RowError(error.row, error.cause, error.concerns_depth, places) from None
    except UnknownNameError as error:
        raise UnknownNameError(f"{place}: {error.cause}", error.suggestion) from None
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    known = list(known)
    near = difflib.get_close_matches(str(word).lower(), known, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(known)}." if known else "There are none to choose from."


def refuse_unknown(table: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for key in table:
        if key not in known:
            raise UnknownNameError(f"unknown key '{key}'.", suggest(key, known))


def known_name(what: str, name: Any, known: Collection[str]) -> str:
    if name not in known:
        raise UnknownNameError(f"there is no {what} named '{name}'.", suggest(name, known))
    return name


def choice(key: str, value: Any, known: Iterable[str]) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise UnknownNameError(f"{key} = {value!r} is not known.", suggest(value, known))
    return value


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} must be true or false, not {value!r}.")
    return bool(value)


def number(
    key: str,
    value: Any,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{key} must be a finite number, not {value!r}.")
    result = float(value)
    if result <= above:
        raise InputError(f"{key} must be above {above:g}, not {result:g}.")
    if result < least:
        raise InputError(f"{key} must be at least {least:.10g}, not {result:.10g}.")
    if result > most:
        raise InputError(f"{key} must be at most {most:.10g}, not {result:.10g}.")
    return result


def integer(key: str, value: Any, *, least: int = 1, most: int = 2**31 - 1) -> int:
    result = number(key, value, least=least, most=most)
    if not result.is_integer():
        raise InputError(f"{key} must be a whole number, not {value!r}.")
    return int(result)


def array(key: str, value: Any) -> np.ndarray:
    """`value` as finite float64 numbers."""
    refuse_masked(key, value)
    return masked_array(key, value).data


def masked_array(key: str, value: Any) -> np.ma.MaskedArray:
    """`value` as float64 numbers, which are finite wherever it has no mask."""
    try:
        result = with_mask(value)
    except (TypeError, ValueError):
        raise InputError(
            f"{key} must be numbers in rows of one length, not {value!r:.60}."
        ) from None
    if not (np.isfinite(result.data) | result.mask).all():
        raise InputError(f"{key} holds NaN or infinite values. Replace them with numbers.")
    return result


def with_mask(value: Any) -> np.ma.MaskedArray:
    """Like `np.asarray(value, float)`, which would drop a mask and show what lies under it."""
    if isinstance(value, list | tuple) and is_masked(value):
        return np.ma.stack([with_mask(entry) for entry in value])
    given = np.asanyarray(value, dtype=np.float64)
    return np.ma.MaskedArray(np.asarray(given), np.ma.getmask(given))


def is_masked(value: Any) -> bool:
    """Whether any entry is masked, of an array or of a list of them."""
    if isinstance(value, list | tuple):
        return any(map(is_masked, value))
    if hasattr(value, "set_auto_mask"):  # a variable of netCDF4, which is masked once it is read
        value = value[...]
    return isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value)


def refuse_masked(key: str, value: Any) -> None:
    if is_masked(value):
        raise InputError(
            f"{key} has masked entries, but needs a number in each. Fill them, as with "
            ".filled(NUMBER), or leave them out."
        )


def size_text(size: float) -> str:
    """Bytes as people say them."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size / 1e3:.0f} kB"


def require_memory(what: str, size: float, cure: str) -> None:
    """Refuse at once what cannot fit in this machine's memory."""
    total = psutil.virtual_memory().total
    if size > total:
        raise InputError(
            f"{what} would need {size_text(size)} of memory, and this machine has "
            f"{size_text(total)}. {cure}"
        )
