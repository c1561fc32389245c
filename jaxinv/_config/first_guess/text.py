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
from jaxinv._config.first_guess.cells import choose_grid, trend_on
from jaxinv._config.first_guess.ground import Ground, bends_rays, guess_ground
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


def propose(survey: Survey, reading: Mapping[str, Any], cell: float | None = None) -> str:
    """The text of a problem file. `reading` holds the keys that say how to read the picks."""
    cell = None if cell is None else number("cell", cell, above=0)
    ground = guess_ground(survey)
    noise = guess_noise(survey, ground.trend.scatter)
    bent = bends_rays(survey, ground, noise.std)
    grid, error = choose_grid(survey, ground, noise.std, cell, bent=bent)
    lines: list[CommentedLine] = [
        (f"{HEADING}{KINDS[survey.kind]}.", ""),
        ("# Units are those of the picks. The prior's numbers were estimated from the picks:", ""),
        ("# replace them with what you know of the site, or the data count twice.", ""),
        _BLANK,
        *_labels(survey, reading["file"]),
        _BLANK,
        *_grid(survey, grid, error),
        _BLANK,
        *_velocity(survey, ground, grid),
        _BLANK,
        *_noise_factor(noise, error),
        ("[data.picks]", ""),
        *((f"{key} = {_toml(value)}", "") for key, value in reading.items()),
        (
            f'forward = {{ type = "{"eikonal" if bent else "straight_ray"}", '
            'velocity = "velocity" }',
            "bent rays" if bent else 'or "eikonal", for bent rays',
        ),
        *_noise(noise),
        _BLANK,
        ("[sampler]", "with no type, the fastest that fits is chosen"),
        ("seed = 1", "of the random numbers"),
    ]
    commented = (
        f"{text:<{_COMMENT_COLUMN - 2}}  # {note}" if note else text for text, note in lines
    )
    return "\n".join(commented) + "\n"


def _labels(survey: Survey, file: str) -> list[CommentedLine]:
    length, time = (unit.replace("u", "µ") for unit in survey.units)
    units = {"velocity": f"{length}/{time}" if length and time else "", "picks": time}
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
        lines.append((text, "depth, positive down" if name == "z" else ""))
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
    if error is not None:
        lines.append((f"# These cells put an error of about {error:.2g} RMS in the times.", ""))
    return lines


def _velocity(survey: Survey, ground: Ground, grid: Grid) -> list[CommentedLine]:
    trend, size = trend_on(grid, survey, ground), np.ptp(survey.sensors, axis=0)
    mean = (f"mean = {_short(trend.top, 3)}", "the median of distance / time")
    if trend.gradient:
        keys = f"top = {_short(trend.top, 3)}, gradient = {_short(trend.gradient)}"
        keys += f", limit = {_short(trend.limit)}" if math.isfinite(trend.limit) else ""
        mean = (f"mean = {{ {keys} }}", "top + gradient × depth")
    shape, note = _short(size.max() / 2), "of its logarithm: variance and range"
    if survey.kind in ("surface", "vsp"):
        shape = _short(survey.distance.max() / 2) + _LAYERED[grid.ndim]
        note = "of its logarithm, with level layers"
    elif survey.kind == "downhole":
        shape = _short(size[-1] / 3)
    return [
        ("[prior.velocity]", "what is known before the data"),
        ('type = "fftma"', "a Gaussian field"),
        *[('axes = ["z"]', "which varies with depth alone")] * (survey.kind == "downhole"),
        ("log = true", "log-normal, so it is always above 0"),
        mean,
        (f'covariance = "{_short(ground.log_std**2)} Sph({shape})"', note),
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
