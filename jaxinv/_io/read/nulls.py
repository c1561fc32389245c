"""The numbers that programs write where they have no value."""

import re
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Float

MISSING_CODES = (-9966699.0, -997799.0, -9999999.0)
"""Those of SGeMS and SIPPI, which are never taken for values."""
LOG_NULLS = (-999.0, -999.25, -9999.0, -9999.25, -99999.0)
"""Those of LAS and GSLIB. In a column of measurements they are never taken for values."""

_NINES = [
    10.0**digits - 1 + part for digits in range(3, 10) for part in (0, 0.25, 0.9, 0.99, 0.999)
]
_INTEGER_LIMITS = [2.0**bits - less for bits in (15, 31) for less in (0, 1)]
_LONG_CODES = np.array(_NINES + _INTEGER_LIMITS)
# Single precision cannot tell most of these from a power of ten, so they must match exactly.
_MORE_DECIMALS = [
    float(f"{'9' * digits}.{'9' * decimals}") for digits in range(3, 10) for decimals in range(4, 9)
]
_SHORT_CODES = np.array([-float(f"99.{'9' * decimals}") for decimals in range(6)])
_APART = 2  # how many times further from 0 a code must lie than the values on its side
_FAR_APART = 10  # the same for −99, −99.9… and +999, which are likelier as values
_VAST = 0.99e20  # GSLIB trims at ±1e21, and other programs fill with 1e20, 1e30 or 3.4e38
_VAST_APART = 1e6
_DECLARATION = re.compile(
    r"[#%/!\s\"]*(?:null|no[ _-]?data|(?:null|no[ _-]?data|missing)[ _-]?value)[\s.:=,;\"]*?"
    r"[\s:=,;\"]([+-]?\d+(?:\.\d*)?(?:e[+-]?\d+)?)[\s,;\"]*(?::.*)?",
    re.IGNORECASE | re.ASCII,
)


def declared_nulls(lines: Iterable[str]) -> tuple[float, ...]:
    """The codes of lines such as `NULL. -999.25 : …`, `NODATA_value -9999` or `# null = -1`."""
    return tuple(float(found[1]) for line in lines if (found := _DECLARATION.fullmatch(line[:200])))


def stray_codes(
    values: Float[np.ndarray, "*shape"], *, eager: bool = True
) -> Bool[np.ndarray, "*shape"]:
    """Where a customary code stands so far from the other values that it cannot be one of them.

    Without `eager`, −99 and positive runs of nines count as values, as they may be in a matrix.
    """
    found = np.zeros(values.shape, bool)
    suspect = (values >= 999) | (values <= -99)
    if not suspect.any():
        return found
    usable = np.isfinite(values) & ~np.isin(values, MISSING_CODES)
    suspect = np.array(suspect & usable)  # a single number too
    large = np.abs(values[suspect])
    with np.errstate(over="ignore"):  # a code may have passed through single precision
        nines = np.isin(large.astype(np.float32), _LONG_CODES.astype(np.float32))
    nines |= np.isin(large, [*_MORE_DECIMALS, float(np.float32(_MORE_DECIMALS[0]))])
    is_short = np.isin(values[suspect], [*_SHORT_CODES, *_SHORT_CODES.astype(np.float32)])
    suspect[suspect] = nines | (large >= _VAST) | is_short
    codes, others = np.unique(values[suspect]), values[usable & ~suspect]
    if not len(codes):
        return found
    low, high = others.min(initial=np.inf), others.max(initial=-np.inf)
    vast = codes[np.abs(codes) >= _VAST]
    # Many different vast numbers are a quantity, such as a viscosity.
    if len(vast) <= 2 and len(others):
        found |= np.isin(values, vast[np.abs(vast) / _VAST_APART > max(-low, high)])
    for code in codes[np.abs(codes) < _VAST]:
        apart = _FAR_APART if -100 < code < 0 or code == 999 else _APART
        if code < 0:
            stray = (eager or code < -100) and code / apart < low
        else:
            stray = eager and low < high < code / apart
        if stray:
            found |= values == code
    return found


def listed(codes: Float[np.ndarray, " n"]) -> str:
    """The different codes, for a message."""
    return ", ".join(f"{code:.8g}" for code in np.unique(codes[np.isfinite(codes)])[:4])
