"""Telling a change in code from rounding, which differs with the compiler and the device."""

from collections.abc import Callable, Collection, Iterator

import numpy as np
from jaxtyping import Float

from jaxinv._run.probes import Rows

_EPSILON = float(np.finfo(np.float32).eps)
_LAST_PLACES = 4  # that any result may be off by, and by which inputs are shaken
_SHAKES = 2  # each of them both ways
_BEYOND_SHAKING = 6  # a difference counts from this many times what shaking the inputs causes
# A difference in a response is let pass if it is within both of these.
_OF_THE_NOISE, _OF_THE_RESPONSE = 1e-2, 1e-4
_FEW_DATA = 100  # more of them see a common shift more sharply, by the root of their number
_OF_THE_SPREAD = 1e-3  # the same for a prior's value
_FLIPPED = 1e-3  # the share of values that rounding may carry over a threshold
_DERAILED = 1 / 8  # the share of fields in which it may change more than that
_NO_ACCIDENT = 3  # fields that differ in one and the same cell
_SAME_NUMBERS = 0.5  # the correlation from which two samples come of the same random numbers
_FALSE_ALARM = 1e-6


def arrays(before: np.ndarray, now: np.ndarray) -> bool:
    """For what NumPy computes in float64."""
    return before.shape == now.shape and np.allclose(before, now, 1e-12, 0, equal_nan=True)


def first_difference(
    function: Callable[[Rows], np.ndarray],
    inputs: Rows,
    before: Float[np.ndarray, "row datum"],
    std: Float[np.ndarray, "#row #datum"] | float,
    leniency: float,
    exact: Collection[str] = (),
) -> tuple[int, float, float] | None:
    """The first datum for which `function(inputs)` is not what it was, and both its values.

    A function may be ill-conditioned, have steps, or be random. So a difference must also be well
    beyond what comes of shaking the inputs in their last places, but for those named `exact`.
    Those places are of the precision that the inputs and `before` were stored in.
    """
    now = function(inputs)
    rounding = _LAST_PLACES * max(float(np.finfo(a.dtype).eps) for a in (before, *inputs.values()))
    share = _OF_THE_NOISE * min(1, np.sqrt(_FEW_DATA / before.shape[1]))
    size = np.abs(np.where(np.isfinite(before), before, 0))
    allowed = leniency * np.fmin(share * std, _OF_THE_RESPONSE * size.max(axis=1)[:, None])
    allowed = allowed + rounding * size
    apart = distance(before, now)
    if (apart > allowed).any():
        shakes = _shaken(inputs, exact, rounding)
        shaken = np.max([distance(now, function(each)) for each in shakes], axis=0)
        allowed += _BEYOND_SHAKING * np.maximum(shaken, np.median(shaken, axis=0))
    for row, datum in np.argwhere(apart > allowed):
        return int(datum), float(before[row, datum]), float(now[row, datum])
    return None


def realisations(
    before: Float[np.ndarray, "row *shape"], now: Float[np.ndarray, "row *shape"], leniency: float
) -> bool:
    """Rounding may flip a few cells, and a flip may change all of one sequential simulation."""
    if before.shape != now.shape:
        return False
    before, now = before.reshape(len(before), -1), now.reshape(len(now), -1)
    finite = np.where(np.isfinite(before), before, 0)
    spread = np.median(np.abs(finite - np.median(finite, axis=0)))  # a heavy tail must not widen it
    allowed = leniency * (_OF_THE_SPREAD * spread + _LAST_PLACES * _EPSILON * np.abs(finite))
    differs = distance(before, now) > allowed + _OF_THE_SPREAD * np.abs(finite - finite.mean(0))
    if differs.shape[1] == 1:
        return bool(differs.mean() <= _FLIPPED)
    derailed = differs.mean(axis=1) > _FLIPPED
    most = max(1, len(derailed) * min(0.5, leniency * _DERAILED))
    return bool(derailed.sum() <= most and differs[~derailed].sum(axis=0).max() < _NO_ACCIDENT)


def in_distribution_alone(
    before: Float[np.ndarray, "row *shape"], now: Float[np.ndarray, "row *shape"]
) -> bool:
    """Whether two samples look like those of one distribution from different random numbers."""
    from scipy.stats import ks_2samp, spearmanr

    pair = [np.nan_to_num(each.reshape(len(each), -1)) for each in (before, now)]
    if abs(spearmanr(*((each - each.mean(axis=0)).ravel() for each in pair))[0]) > _SAME_NUMBERS:
        return False
    tests = (ks_2samp(*(moment(each, axis=1) for each in pair)) for moment in (np.mean, np.std))
    return all(test.pvalue > _FALSE_ALARM for test in tests)


def distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """0 where neither is finite, and infinite where one alone is."""
    both, neither = np.isfinite(a) & np.isfinite(b), ~np.isfinite(a) & ~np.isfinite(b)
    with np.errstate(invalid="ignore"):
        return np.where(both, np.abs(a.astype(float) - b), np.where(neither, 0, np.inf))


def _shaken(inputs: Rows, exact: Collection[str], rounding: float) -> Iterator[Rows]:
    random = np.random.default_rng(0)

    def shake(name: str, values: np.ndarray) -> np.ndarray:
        """A function may test facies for equality, also those that a prior does not declare."""
        facies = name in exact or 4 * len(np.unique(values[0])) <= values[0].size
        size = np.where(facies | (values == np.round(values)), 0, rounding * values)
        return (size * random.choice([-1, 1], values.shape)).astype(values.dtype)

    for _ in range(_SHAKES):
        shakes = {name: shake(name, values) for name, values in inputs.items()}
        yield {name: inputs[name] + shakes[name] for name in inputs}
        yield {name: inputs[name] - shakes[name] for name in inputs}
