"""Where a vertical section lies on the map."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError, number, refuse_unknown

MAP_AXES = ("easting", "northing")

_KEYS = (*MAP_AXES, "azimuth")


@dataclass(frozen=True)
class Section:
    """x runs from (`easting`, `northing`) towards `azimuth`, in degrees clockwise from north."""

    easting: float
    northing: float
    azimuth: float

    def __post_init__(self) -> None:
        for key in _KEYS:
            object.__setattr__(self, key, number(key, getattr(self, key)))

    @property
    def direction(self) -> Float[np.ndarray, " 2"]:
        """The east and north parts of a unit step along x."""
        angle = math.radians(self.azimuth)
        return np.array([math.sin(angle), math.cos(angle)])

    def on_map(self, x: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape 2"]:
        return (self.easting, self.northing) + np.asarray(x)[..., None] * self.direction

    def project(self, rows: Float[np.ndarray, "n columns"]) -> Float[np.ndarray, "n fewer"]:
        """Rows that start with an easting and a northing, with x in place of the two."""
        along = (rows[:, :2] - (self.easting, self.northing)) @ self.direction
        return np.column_stack([along, rows[:, 2:]])

    def aside(self, rows: Float[np.ndarray, "n columns"]) -> Float[np.ndarray, " n"]:
        """How far such rows are from the section."""
        return np.linalg.norm(rows[:, :2] - self.on_map(self.project(rows)[:, 0]), axis=1)


def section_from(given: Any) -> Section:
    if isinstance(given, Section):
        return given
    if isinstance(given, Mapping):
        refuse_unknown(given, _KEYS)
    if not isinstance(given, Mapping) or len(given) < len(_KEYS):
        raise InputError(
            "write a table such as { easting = 412300, northing = 5523100, azimuth = 55 }."
        )
    return Section(**given)
