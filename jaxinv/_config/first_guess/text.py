"""A first problem file for a user's picks: a grid, a prior and a noise level that suit them."""

import json
import math
import textwrap
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import PurePath
from typing import Any

import numpy as np

from jaxinv._checks.survey_kinds import KINDS
from jaxinv._checks.trend import Trend
from jaxinv._config.first_guess.cells import choose_grid, trend_on
from jaxinv._config.first_guess.ground import Ground, bends_rays, guess_ground
from jaxinv._config.first_guess.layers import LevelLayers, guess_layers
from jaxinv._config.first_guess.noise import NoiseGuess, guess_noise
from jaxinv._config.first_guess.survey import Survey
from jaxinv._core.errors import number
from jaxinv._core.grid import Grid
from jaxinv._core.text import LINE_WIDTH

CommentedLine = tuple[str, str]
"""A line of the file, and its comment."""

HEADING = "# A first guess for "

_COMMENT_COLUMN, _LONGEST_TITLE = 48, 80
_LAYERED = {2: ", 90, 0.3", 3: ", 0, 0, 0, 1, 0.3"}  # angles and ratios, by the number of axes
_BLANK = ("", "")
_DETAIL_SILL, _DETAIL_RANGE = 1 / 3, 1 / 4  # as shares of those of the coarser scale
_SILL_OF_COVER, _SILL_OF_ROCK, _SILL_OF_A_THICKNESS = 0.025, 0.05, 0.15  # of their logarithms
# In units of the noise, as are the first guesses below.
_TIME_ZERO = 2.0
_SHIFTS = {
    "shot_shift": (2.0, "the std by which whole shots are late or early"),
    "segment_shift": (0.5, "and that of four neighbouring picks"),
}


def propose(
    survey: Survey, reading: Mapping[str, Any], cell: float | None = None, layers: int | None = None
) -> str:
    """The text of a problem file. `reading` holds the keys that say how to read the picks."""
    cell = None if cell is None else number("cell", cell, above=0)
    ground = guess_ground(survey)
    level = None if layers is None else guess_layers(survey, layers, ground.depth)
    ground = ground if level is None else ground._replace(depth=level.depth)
    noise = guess_noise(survey, ground.trend.scatter)
    bent = bends_rays(survey, ground, noise.std)
    grid, error = choose_grid(survey, ground, noise.std, cell, bent=bent)
    lines: list[CommentedLine] = [
        (f"{HEADING}{KINDS[survey.kind]}.", ""),
        ("# Units are those of the picks. The prior's numbers were estimated from the picks:", ""),
        ("# replace them with what you know of the site, or the data count twice.", ""),
        _BLANK,
        *_labels(survey, reading["file"], layers),
        _BLANK,
        *_grid(survey, grid, error),
        _BLANK,
        *(_velocity(survey, ground, grid) if level is None else _layers(survey, level, grid)),
        _BLANK,
        *_noise_factor(noise, error),
        *_shifts(noise) * (survey.kind == "surface"),
        ("[data.picks]", ""),
        *((f"{key} = {_toml(value)}", "") for key, value in reading.items()),
        (
            f'forward = {{ type = "{"eikonal" if bent else "straight_ray"}", '
            'velocity = "velocity" }',
            "bent rays" if bent else 'or "eikonal", for bent rays',
        ),
        *(_noise_of_a_line(noise) if survey.kind == "surface" else _noise(noise)),
        _BLANK,
        ("[sampler]", "with no type, the fastest that fits is chosen"),
        ("seed = 1", "of the random numbers"),
    ]
    commented = (
        f"{text:<{_COMMENT_COLUMN - 2}}  # {note}" if note else text for text, note in lines
    )
    return "\n".join(commented) + "\n"


def _labels(survey: Survey, file: str, layers: int | None) -> list[CommentedLine]:
    length, time = (unit.replace("u", "µ") for unit in survey.units)
    units = {"velocity": f"{length}/{time}" if length and time else "", "picks": time}
    if layers and all(units.values()):
        units |= {f"velocity_{number + 1}": units["velocity"] for number in range(layers)}
        units |= {f"{n}_{i}": length for i in range(1, layers) for n in ("thickness", "depth")}
    title = "".join(filter(str.isprintable, PurePath(file).stem))[:_LONGEST_TITLE]
    return [
        ("[labels]", "files that state another length are converted"),
        (f"title = {_toml(title)}", ""),
        (f"length = {_toml(length)}", "" if length else 'such as "m"'),
        (f"units = {_toml(units)}", "" if all(units.values()) else 'such as "m/s" and "s"'),
    ]


def _grid(survey: Survey, grid: Grid, error: float | None) -> list[CommentedLine]:
    lines = [("[grid]", "start is the first cell's centre")]
    for name, axis in reversed(grid.axes.items()):
        text = f"{name} = {{ start = {axis.start!r}, step = {axis.step!r}, count = {axis.count} }}"
        down = "depth below the surface" if grid.draped else "depth, positive down"
        lines.append((text, down if name == "z" else ""))
    if survey.section is not None:
        lines.append(("# x runs from this place on the map, so many degrees east of north:", ""))
        lines.append((f"section = {_toml(asdict(survey.section))}", ""))
    if survey.surface is not None:
        lines.append(('surface = "sensors"', "and the topography that is listed with them"))
    elif survey.kind == "surface":
        lines.append(('surface = "sensors"', "the ground runs through them; no path is in the air"))
    elif grid.surface is not None:
        points = f"surface = {json.dumps(np.asarray(grid.surface).round(6).tolist())}"
        lines.append((textwrap.fill(points, LINE_WIDTH, subsequent_indent="  "), ""))
    if grid.draped:
        lines.append(("draped = true", "the cells follow that surface"))
    if error is not None:
        lines.append((f"# These cells put an error of about {error:.2g} RMS in the times.", ""))
    return lines


def _velocity(survey: Survey, ground: Ground, grid: Grid) -> list[CommentedLine]:
    trend, size = trend_on(grid, survey, ground), np.ptp(survey.sensors, axis=0)
    shape, note = _short(size.max() / 2), "of its logarithm: variance and range"
    if survey.kind in ("surface", "vsp"):
        shape = _short(survey.distance.max() / 2) + _LAYERED[grid.ndim]
        note = "of its logarithm, with level layers"
    elif survey.kind == "downhole":
        shape = _short(size[-1] / 3)
    covariance = f"{_short(ground.log_std**2)} Sph({shape})"
    if survey.kind == "surface":
        covariance = _two_scales(survey, ground.log_std**2, _LAYERED[grid.ndim])
    return [
        ("[prior.velocity]", "what is known before the data"),
        ('type = "fftma"', "a Gaussian field"),
        *[('axes = ["z"]', "which varies with depth alone")] * (survey.kind == "downhole"),
        ("log = true", "log-normal, so it is always above 0"),
        _mean(trend, "the median of distance / time"),
        (f'covariance = "{covariance}"', note),
    ]


def _two_scales(survey: Survey, sill: float, shape: str) -> str:
    """Picks hardly show the finer one, but without it the bands are too narrow for real ground."""
    reach = survey.distance.max() / 2
    terms = ((sill, reach), (sill * _DETAIL_SILL, reach * _DETAIL_RANGE))
    return " + ".join(f"{_short(part)} Sph({_short(length)}{shape})" for part, length in terms)


def _mean(trend: Trend, note: str) -> CommentedLine:
    """`note` is for one with no gradient."""
    if not trend.gradient:
        return f"mean = {_short(trend.top, 3)}", note
    keys = f"top = {_short(trend.top, 3)}, gradient = {_short(trend.gradient)}"
    keys += f", limit = {_short(trend.limit)}" if math.isfinite(trend.limit) else ""
    return f"mean = {{ {keys} }}", "top + gradient × depth"


def _layers(survey: Survey, level: LevelLayers, grid: Grid) -> list[CommentedLine]:
    reach, shape = _short(survey.distance.max() / 2), _LAYERED[len(survey.axes)]
    lines: list[CommentedLine] = []
    velocities = [f"velocity_{count + 1}" for count in range(len(level.velocities))]
    thicknesses = [f"thickness_{count + 1}" for count in range(len(level.thicknesses))]

    def field(name: str, note: str, mean: CommentedLine, covariance: str) -> None:
        lines.extend([(f"[prior.{name}]", note), ('type = "fftma"', ""), ("log = true", ""), mean])
        lines.append((f'covariance = "{covariance}"', ""))

    # The rock has no finer scale, which would slow the run and hardly widen a depth's band.
    cover = _two_scales(survey, _SILL_OF_COVER, shape)
    priors = [(Trend(velocity, 0, math.inf, 0), cover) for velocity in level.velocities[:-1]]
    priors.append((level.last, f"{_SILL_OF_ROCK} Sph({reach}{shape})"))
    for name, (trend, covariance) in zip(velocities, priors, strict=True):
        field(name, "within a layer, from the slope of the picks", _mean(trend, ""), covariance)
        lines.append(_BLANK)
    for count, (name, thickness) in enumerate(zip(thicknesses, level.thicknesses, strict=True), 1):
        mean = f"mean = {_short(thickness)}", ""
        field(name, "from their intercept", mean, _two_scales(survey, _SILL_OF_A_THICKNESS, ""))
        lines += [(f"axes = {_toml(list(survey.axes[:-1]))}", ""), _BLANK]
        lines += [(f"[derived.depth_{count}]", "of the interface, below the surface")]
        lines += [(f'expression = "{" + ".join(thicknesses[:count])}"', ""), _BLANK]
    return [
        *lines,
        ("[derived.velocity]", ""),
        (f"layers = {_toml(velocities)}", "from the top down"),
        (f"thicknesses = {_toml(thicknesses)}", ""),
        (f"transition = {grid.steps[0]!r}", "one cell; a sharper interface is slower"),
    ]


def _shifts(noise: NoiseGuess) -> list[CommentedLine]:
    """Of the picks of a line. Their sizes are unknowns, as they differ from crew to crew."""
    lines = []
    for name, (share, note) in _SHIFTS.items():
        lines += [(f"[prior.{name}]", note), ('type = "gaussian"', ""), ("log = true", "")]
        lines += [(f"mean = {_short(share * noise.std)}", ""), ("std = 0.8", ""), _BLANK]
    return lines


def _noise_of_a_line(noise: NoiseGuess) -> list[CommentedLine]:
    level = [(f"std = {_short(noise.std)}", noise.basis), ('scale = "noise_factor"', "")]
    if not noise.doubt:
        level = [(f"# std = {_short(noise.std)}", "would override the file's errors")]
    return [
        _BLANK,
        ("[data.picks.noise]", ""),
        *level,
        ("degrees_of_freedom = 4", "Student's t, which discounts wild picks"),
        ('statics.source = "shot_shift"', ""),
        ('statics.segment = "segment_shift"', ""),
        (f"statics.survey = {_short(_TIME_ZERO * noise.std)}", "how far off time zero may be"),
    ]


def _noise_factor(noise: NoiseGuess, error: float | None) -> list[CommentedLine]:
    if not noise.doubt:
        return []
    least = (error or 0) / noise.std
    return [
        ("[prior.noise_factor]", "no errors were found, so their size is an unknown"),
        ('type = "gaussian"', ""),
        ("log = true", ""),
        (f"mean = {_short(max(1, least))}", ""),
        (f"std = {_short(noise.doubt)}", "of its logarithm"),
        *[(f"low = {_short(least)}", "or the model would fit the grid's own error")] * (least > 0),
        _BLANK,
    ]


def _noise(noise: NoiseGuess) -> list[CommentedLine]:
    if not noise.doubt:
        return [(f"# noise = {{ std = {_short(noise.std)} }}", "would override the file's errors")]
    return [(f'noise = {{ std = {_short(noise.std)}, scale = "noise_factor" }}', noise.basis)]


def _short(value: Any, digits: int = 2) -> str:
    return np.format_float_positional(float(value), digits, fractional=False, trim="-")


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False, default=int)
