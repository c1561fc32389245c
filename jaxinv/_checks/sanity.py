"""Slips that give a plausible wrong answer: units, swapped columns, elevation for depth."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._checks.prior_draws import typical_draws
from jaxinv._checks.survey_kinds import (
    apparent_velocity,
    distances,
    lies_on_a_surface,
    sensors_of,
    surrounds_an_area,
)
from jaxinv._forward.traveltime import FixedRays, Traveltime
from jaxinv._problem import Data, Problem

_CELLS = 2000  # of a field: enough to see its range
_REPEATS = 400  # of each category, so that quantiles land on them
_MARGIN = 1.2  # beyond the prior's range, which a few draws understate
_FEW = 8  # picks, below which no trend can be judged
_SLIPS = {
    3: "times in ms against s (or ns against µs), or lengths in km against m",
    6: "times in µs against s, or in ns against ms",
    9: "times in ns against s",
    2: "lengths in cm against m",
}
_RANGE_QUANTILES = (0.005, 0.995)  # of the velocities that a prior allows
_TOO_PRECISE = 1e-4  # noise, as a share of the values
_LARGE_IN_LOGARITHMS = 0.5  # a std that was more likely meant in the unit of the data
_NEGATIVE_SHARE = 0.002  # of a prior's values, from which rejections matter
_VARIED_DISTANCES = 0.08  # std of their logarithm: more than geology could make up for
_LEAST_CORRELATION = 0.3  # of log time with log distance
_LATE_START = 0.05  # of the median time, from which a time at no distance is remarked on
_WILD = 3  # factor beyond the prior's range, at which a single pick is remarked on
_OUTSIDE_SHARE = 0.2  # of the picks, from which milder ones are


def warnings_for(problem: Problem, draws: Mapping[str, Any] | None = None) -> list[str]:
    """Sentences for the user. Given `draws` of each prior, (draw, *shape), nothing is compiled."""
    found: list[str] = []
    if problem.derived:
        draws = typical_draws(problem) if draws is None else draws
        found += _about_derived(problem, draws)
    samples = prior_samples(problem, draws)
    for name, dataset in problem.data.items():
        sentences = list(_about_noise(dataset))
        if isinstance(forward := dataset.forward, Traveltime):
            sentences += _about_geometry(forward)
            sample = samples[forward.field]
            key = f"{'prior' if forward.field in problem.priors else 'derived'}.{forward.field}"
            sentences += _about_prior(key, sample)
            if dataset.value is not None:
                sentences += _about_times(forward, key, dataset.value, sample)
        found += [f"data.{name}: {sentence}" for sentence in sentences]
    return found


def prior_samples(
    problem: Problem, draws: Mapping[str, Any] | None = None
) -> dict[str, Float[np.ndarray, " sample"]]:
    """Values in the ground of each prior that a traveltime model reads."""
    forwards = [dataset.forward for dataset in problem.data.values()]
    samples = {}
    for name in {forward.field for forward in forwards if isinstance(forward, Traveltime)}:
        prior, ground = problem.priors.get(name), _ground(problem, name)
        cells = ground[np.linspace(0, len(ground) - 1, min(_CELLS, len(ground))).astype(int)]
        if prior is not None and prior.categories is not None:
            values = np.repeat(prior.categories, _REPEATS)
        else:
            draws = typical_draws(problem) if draws is None else draws
            values = np.reshape(draws[name], (len(draws[name]), -1))[:, cells]
        values = np.asarray(values, float).ravel()
        samples[name] = values[np.isfinite(values)]
    return samples


def velocity_range(forward: Traveltime, sample: np.ndarray) -> tuple[float, float] | None:
    """Where nearly all of the prior's positive values lie, as velocities."""
    positive = sample[sample > 0]
    if not len(positive):
        return None
    low, high = np.quantile(positive if forward.is_velocity else 1 / positive, _RANGE_QUANTILES)
    return float(low), float(high)


def _ground(problem: Problem, name: str) -> np.ndarray:
    """The flat cells of a value that are not air."""
    domain = problem.network.domains[name]
    if problem.grid and domain == problem.network.whole:
        return np.flatnonzero(~problem.grid.air)
    return np.arange(math.prod(domain.shape))


def _about_derived(problem: Problem, draws: Mapping[str, Any]) -> Iterator[str]:
    for name in problem.derived:
        values = np.reshape(draws[name], (len(draws[name]), -1))[:, _ground(problem, name)]
        if (share := np.mean(~np.isfinite(values))) > 0:
            yield (
                f"derived.{name}: {100 * share:.3g}% of its values in prior draws are not finite, "
                "as the root of a negative number is not. A model is rejected if the data depend "
                "on such a value. Bound the priors, or use clip."
            )


def _about_noise(dataset: Data) -> Iterator[str]:
    if dataset.value is None or dataset.likelihood is None or dataset.likelihood.scale:
        return
    size, std = np.nanmedian(np.abs(dataset.value)), np.nanmedian(dataset.likelihood.std)
    if dataset.likelihood.log:
        if std >= _LARGE_IN_LOGARITHMS:
            yield (
                f"with log = true, std is that of the logarithms, and its median of {std:.3g} is "
                "a very large error. For 5%, give std = 0.05."
            )
    elif isinstance(dataset.forward, Traveltime) and std >= size:
        yield (
            f"the noise (median std {std:.3g}) is as large as the times (median {size:.3g}). Are "
            "value and std swapped, or in different units?"
        )
    elif std < _TOO_PRECISE * size:
        yield (
            f"the noise (median std {std:.3g}) is under 0.01% of the values (median {size:.3g}), "
            "which hardly any model can fit. Are they in the same unit?"
        )


def _about_geometry(forward: Traveltime) -> Iterator[str]:
    grid = forward.grid
    if grid.z is None or forward.size < _FEW:
        return
    depths = np.concatenate([forward.sources, forward.receivers])[:, -1]
    top, bottom = grid.bounds["z"]
    cure = "z is depth, positive down: if the file gives elevations, set elevation = true."
    if grid.ndim == 2 and surrounds_an_area(sensors_of(forward.sources, forward.receivers)):
        return  # as around a pillar, which has no up or down
    if lies_on_a_surface(forward.sources, forward.receivers):
        if depths.min() - top > 2 * max(bottom - depths.max(), grid.z.step):
            yield f"the sensors lie along a surface, but most of the grid is above them. {cure}"
        if isinstance(forward, FixedRays) and grid.z.count > 2:
            yield (
                "the sensors lie along a surface, and straight paths between them reach no depth. "
                'Use forward = { type = "eikonal" }.'
            )
    elif depths.max() <= 0 and -depths.max() < np.ptp(depths) and grid.surface is None:
        yield f"the sensors run from z = {depths.max():g} to {depths.min():g}, upwards. {cure}"


def _about_prior(key: str, sample: np.ndarray) -> Iterator[str]:
    share = np.mean(sample <= 0) if len(sample) else 0
    if share > _NEGATIVE_SHARE:
        yield (
            f"{share:.1%} of the values of {key} are not above 0, and any model "
            "with one is rejected. Narrow the prior, or set log = true."
        )


def _about_times(
    forward: Traveltime, key: str, times: np.ndarray, sample: np.ndarray
) -> Iterator[str]:
    distance = distances(forward.sources, forward.receivers)
    if early := int(((times <= 0) & (distance > 0)).sum()):
        yield (
            f"{early} of {len(times)} times are not above 0. If they mark traces with no pick, "
            "remove them, or give them 0 in a column `valid`."
        )
    apparent = apparent_velocity(distance, times)
    sound = np.isfinite(apparent)
    if not sound.any():
        yield "no pick has both a distance and a time above 0. Check columns."
        return
    at_source = times[(distance == 0) & (times > 0)]
    if len(at_source) and np.median(at_source) > _LATE_START * np.median(times[sound]):
        yield (
            f"{len(at_source)} picks at no distance from their source have times of about "
            f"{np.median(at_source):.3g}, where any model gives 0. If time zero is wrong, correct "
            "it, or add statics = { survey = ... } to noise. If not, remove those picks."
        )
    yield from _about_columns(distance[sound], times[sound])
    if limits := velocity_range(forward, sample):
        yield from _about_units(forward, key, apparent[sound], *limits)


def _about_columns(distance: np.ndarray, times: np.ndarray) -> Iterator[str]:
    if len(times) < _FEW:
        return
    if np.ptp(times) == 0 and np.ptp(distance) > 0:
        yield f"every time is {times[0]:g}. Is value the right column?"
    elif np.log(distance).std() > _VARIED_DISTANCES:
        correlation = np.corrcoef(np.log(distance), np.log(times))[0, 1]
        if correlation < _LEAST_CORRELATION:
            yield (
                f"times do not grow with distance (correlation {correlation:.2f}), so columns may "
                "be swapped. Check columns, and look at `jaxinv check --plot`."
            )


def _about_units(
    forward: Traveltime, key: str, apparent: np.ndarray, low: float, high: float
) -> Iterator[str]:
    def possible(velocity: Any) -> Any:
        return (low / _MARGIN <= velocity) & (velocity <= high * _MARGIN)

    median, outside = float(np.median(apparent)), ~possible(apparent)
    prior = f"{key} allows velocities of about {low:.3g} to {high:.3g}"
    if possible(median):
        wild = (apparent < low / _WILD) | (apparent > high * _WILD)
        if outside.mean() > _OUTSIDE_SHARE or wild.any():
            yield (
                f"{outside.sum()} of {len(apparent)} picks have apparent velocities (distance / "
                f"time) outside the prior: they span {apparent.min():.3g} to {apparent.max():.3g}, "
                f"and {prior}. Look for bad picks with `jaxinv check --plot`, or widen the prior."
            )
        return
    powers = [p for p in _SLIPS if possible(median * 10**p) or possible(median / 10**p)]
    if possible(1 / median):
        given, meant = ("velocity", "slowness")[:: 1 if forward.is_velocity else -1]
        cause = f'The prior looks like a {meant}: write {meant} = "{forward.field}", not {given}.'
    elif powers:
        cause = f"A factor of {10 ** powers[0]:,} suggests a slip of units: {_SLIPS[powers[0]]}."
    else:
        factor = math.sqrt(low * high) / median
        cause = f"They differ {max(factor, 1 / factor):.3g}-fold. Check units, columns and prior."
    yield f"the median apparent velocity (distance / time) is {median:.3g}, but {prior}. {cause}"
