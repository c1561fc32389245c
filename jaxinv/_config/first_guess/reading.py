"""Reading a user's picks before there is a grid to say which axes they have."""

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxinv._checks.survey_kinds import sensors_of, surrounds_an_area
from jaxinv._config.first_guess.survey import Survey, survey_of
from jaxinv._core.errors import InputError, InputWarning, warn
from jaxinv._io.read.formats import format_of
from jaxinv._io.read.picks import read_picks
from jaxinv._io.read.text import split_part


def read_survey(
    path: str | os.PathLike[str], kind: str | None, keys: dict[str, Any]
) -> tuple[Survey, dict[str, Any]]:
    """The survey, and the keys of `read_picks` that its problem file needs."""
    keys = {key: value for key, value in keys.items() if value is not None}
    if format_of(split_part(Path(path))[0]) == ".sgt":
        if keys.get("elevation") is True:  # which the format says already
            del keys["elevation"]
        kind = "plan" if kind is None and _is_plan(path, keys) else kind
    picks = read_picks(path, axes="xy" if kind == "plan" else None, traveltimes=True, **keys)
    if picks.columns.keys() - {"std", "valid"} == {"z", "value"}:
        warn(
            f"{picks.path} has depths and times, so the shot was put at the top of the borehole. "
            "If it stood aside, give --offset, or shallow velocities will be too low."
        )
        return read_survey(path, kind, keys | {"offset": 0.0})
    return survey_of(picks, kind), keys


def _is_plan(path: str | os.PathLike[str], keys: dict[str, Any]) -> bool:
    """pyGIMLi's y is the elevation on a section, and the second axis of a plan."""
    with warnings.catch_warnings(action="ignore", category=InputWarning), suppress(InputError):
        picks = read_picks(path, axes="xy", **keys)
        if picks.sources is not None and picks.receivers is not None:
            return surrounds_an_area(sensors_of(picks.sources, picks.receivers))
    return False
