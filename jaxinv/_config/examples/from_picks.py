"""A first problem file for a user's picks: a grid, a prior and a noise level that suit them."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._checks.sanity import apparent_velocity, distances, lies_on_a_surface
from jaxinv._errors import InputError, number
from jaxinv._grid import Axis, Grid
from jaxinv._io.read.picks import Picks

CommentedLine = tuple[str, str]
"""A line of the file, and its comment."""

# By the number of axes: few enough for a first run of minutes. Bent rays cost far more.
_CELLS = {"straight_ray": {2: 2000, 3: 6000}, "eikonal": {2: 750, 3: 2500}}
_BENT_CAP: list[CommentedLine] = [
    ("iterations = 400", "at most, per chain; `jaxinv resume` adds more"),
    ("until = { rhat = 1.05, ess = 100 }", "stop sooner if every cell has converged"),
]
_ROUND_SIZES = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_STRAIGHT_BELOW = 0.1  # the spread of log apparent velocity up to which rays hardly bend
_COMMENT_COLUMN = 48
_ONE_SIGMA = (0.84, 0.16)  # quantiles
_SURFACE_NOISE, _BOREHOLE_NOISE = 0.04, 0.01  # as a share of the time, if the file gives none
_LOG_STD = (0.05, 0.5)  # the bounds of the proposed prior's spread of log velocity
_DEPTH_DIVISORS = (6, 3)  # the grid reaches down between these parts of the longest offset
_FITTED_PICKS = 2000  # about as many are used to fit a gradient
_BENDS = np.geomspace(0.1, 30, 200)  # k / 2v₀ times the longest offset, as tried
_THINNEST = 10  # in sizing cells, no side counts as less than one part in so many of the longest


def propose(picks: Picks, reading: Mapping[str, Any], cell: float | None = None) -> str:
    """The text of a problem file. `reading` holds the keys that say how to read the picks."""
    axes, sources, receivers, times = _survey(picks)
    cell = None if cell is None else number("cell", cell, above=0)
    sensors = np.concatenate([sources, receivers])
    distance = distances(sources, receivers)
    velocity = apparent_velocity(distance, times)
    sound = np.isfinite(velocity)
    if sound.mean() < 0.5:
        raise InputError(
            f"{picks.path}: most picks have no distance or no time above 0. Check its columns."
        )
    on_surface = axes.endswith("z") and lies_on_a_surface(sources, receivers)
    if on_surface:
        grid, prior = _under_a_surface(axes, sensors, distance[sound], times[sound], cell)
        forward = "eikonal"
    else:
        spread = float(np.subtract(*np.quantile(np.log(velocity[sound]), _ONE_SIGMA))) / 2
        forward = "eikonal" if spread > _STRAIGHT_BELOW else "straight_ray"
        cell = cell or _cell(np.ptp(sensors, axis=0), forward)
        grid, prior = _between_sensors(axes, sensors, np.median(velocity[sound]), spread, cell)
    bent = forward == "eikonal"
    lines: list[CommentedLine] = [
        (f"# A first guess for {'surface refraction' if on_surface else 'crosshole'} picks.", ""),
        ("# Units are those of the picks. The prior's numbers were estimated from the picks:", ""),
        ("# replace them with what you know of the site, or the data count twice.", ""),
        ("", ""),
        ("[grid]", "start is the first cell's centre"),
        *grid,
        ("", ""),
        ("[prior.velocity]", "what is known before the data"),
        ('type = "fftma"', "a Gaussian field"),
        ("log = true", "log-normal, so it is always above 0"),
        *prior,
        ("", ""),
        ("[data.picks]", ""),
        *((f"{key} = {_toml(value)}", "") for key, value in reading.items()),
        (
            f'forward = {{ type = "{forward}", velocity = "velocity" }}',
            "bent rays" if bent else 'or "eikonal", for bent rays',
        ),
        _noise(picks, times[sound], _SURFACE_NOISE if on_surface else _BOREHOLE_NOISE),
        ("", ""),
        ("[sampler]", "with no type, the fastest that fits is chosen"),
        ("seed = 1", "the same seed gives the same draws"),
        *(_BENT_CAP if bent else ()),
    ]
    commented = (
        f"{text:<{_COMMENT_COLUMN - 2}}  # {note}" if note else text for text, note in lines
    )
    return "\n".join(commented) + "\n"


def _survey(picks: Picks) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    """The survey's axes and positions, without a horizontal axis along which no sensor moves."""
    if picks.sources is None or picks.receivers is None or picks.value is None:
        found = ", ".join(picks.columns)
        raise InputError(
            f"{picks.path} needs columns for sources, receivers and times, but only {found} were "
            "found. Name them, as in --columns sx=1,sz=2,rx=3,rz=4,value=5."
        )
    moves = np.ptp(np.concatenate([picks.sources, picks.receivers]), axis=0) > 0
    kept = [index for index, axis in enumerate(picks.axes) if axis == "z" or moves[index]]
    if len(kept) < 2:
        raise InputError(
            f"{picks.path}: the sensors need two coordinates, such as x and z, and must be apart "
            "horizontally. For a level line, add columns sz and rz of zeros."
        )
    axes = "".join(picks.axes[index] for index in kept)
    return axes, picks.sources[:, kept], picks.receivers[:, kept], picks.value


def _between_sensors(
    axes: str, sensors: np.ndarray, median: float, spread: float, cell: float
) -> tuple[list[CommentedLine], list[CommentedLine]]:
    size = np.ptp(sensors, axis=0)
    low, high = sensors.min(axis=0) - cell, sensors.max(axis=0) + cell
    # Rays average over the field, so it varies more than their apparent velocities do.
    variance = np.clip(2 * spread, *_LOG_STD) ** 2
    return _grid(axes, low, high, cell), [
        (f"mean = {_short(median, 3)}", "the median of distance / time"),
        (
            f'covariance = "{_short(variance)} Sph({_short(size.max() / 2)})"',
            "of its logarithm: variance and range",
        ),
    ]


def _under_a_surface(
    axes: str, sensors: np.ndarray, distance: np.ndarray, times: np.ndarray, cell: float | None
) -> tuple[list[CommentedLine], list[CommentedLine]]:
    top, gradient = fit_gradient(distance, times)
    longest = distance.max()
    turning = top / gradient * (math.hypot(1, gradient * longest / (2 * top)) - 1)
    low, high = sensors.min(axis=0), sensors.max(axis=0)
    high[-1] += np.clip(turning, *(longest / part for part in _DEPTH_DIVISORS))
    cell = cell or _cell(high - low, "eikonal")
    low[:-1], high[:-1] = low[:-1] - cell / 2, high[:-1] + cell / 2
    layers = "90, 0.3" if len(axes) == 2 else "0, 0, 0, 1, 0.3"
    surface = ('surface = "sensors"', "the ground runs through them; no path is in the air")
    return [*_grid(axes, low, high, cell), surface], [
        (
            f"mean = {{ top = {_short(top)}, gradient = {_short(gradient)} }}",
            "at the surface, and its rise per unit of depth",
        ),
        (
            f'covariance = "0.1 Sph({_short(longest / 2)}, {layers})"',
            "of its logarithm, with level layers",
        ),
    ]


def fit_gradient(
    distance: Float[np.ndarray, " data"], times: Float[np.ndarray, " data"]
) -> tuple[float, float]:
    """v₀ and k of v = v₀ + k·depth, in which a diving wave takes (2/k) asinh(k·x / 2v₀)."""
    stride = max(1, len(times) // _FITTED_PICKS)
    distance, times = distance[::stride], times[::stride]
    bend = _BENDS[:, None] / distance.max()  # k / 2v₀
    log_top = np.log(np.arcsinh(bend * distance) / bend / times)  # as each pick would have it
    middle = np.median(log_top, axis=1, keepdims=True)
    best = np.abs(log_top - middle).mean(axis=1).argmin()
    top = math.exp(middle[best, 0])
    return top, 2 * top * float(bend[best, 0])


def _cell(size: Float[np.ndarray, " axis"], forward: str) -> float:
    size = np.maximum(size, size.max() / _THINNEST)
    exact = (size.prod() / _CELLS[forward][len(size)]) ** (1 / len(size))
    power = 10.0 ** math.floor(math.log10(exact))
    return float(f"{next(n for n in _ROUND_SIZES if n * power >= exact * 0.999) * power:.3g}")


def _grid(axes: str, low: np.ndarray, high: np.ndarray, cell: float) -> list[CommentedLine]:
    made = {}
    for name, first, last in zip(axes, low, high, strict=True):
        half_cells = math.floor(2 * first / cell + 1e-9)  # so that the numbers are round
        count = max(2, math.ceil(last / cell - half_cells / 2 - 1e-9))
        made[name] = Axis(float(f"{(half_cells + 1) * cell / 2:.13g}"), cell, count)
    Grid(x=made.get("x"), y=made.get("y"), z=made.get("z"))  # refuses too many cells
    return [
        (
            f"{name} = {{ start = {axis.start!r}, step = {axis.step!r}, count = {axis.count} }}",
            "depth, positive down" if name == "z" else "",
        )
        for name, axis in made.items()
    ]


def _noise(picks: Picks, times: np.ndarray, share: float) -> CommentedLine:
    guess = f"noise = {{ std = {_short(share * np.median(times))}, relative = 0.01 }}"
    if picks.std is not None and picks.std.any():
        return f"# {guess}", "would override the file's std column"
    return guess, "a guess: each pick's std is this plus 1% of its time"


def _short(value: Any, digits: int = 2) -> str:
    return np.format_float_positional(float(value), digits, fractional=False, trim="-")


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False, default=int)
