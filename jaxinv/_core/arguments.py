"""The types of the arguments that users give to several classes and functions."""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np


class SupportsArray(Protocol):
    """An array of NumPy or JAX, a column of pandas, and the like."""

    def __array__(self) -> np.ndarray: ...


# NumPy's ArrayLike would admit text, and would fill a page of `help` with every signature.
Numbers: TypeAlias = (
    float | Sequence[float] | Sequence[Sequence[float] | SupportsArray] | SupportsArray
)
"""A number, a list of numbers, a list of rows, or an array."""

Keys: TypeAlias = Mapping[str, float | str | Mapping[str, float]]
"""What the problem file writes as a small table, such as { type = "box", step = 0.1 }."""

MeanLike: TypeAlias = Numbers | str | Keys
"""A number, a field, the name of a scalar prior, or a trend such as { top = 1, gradient = 2 }."""

Varying: TypeAlias = Numbers | Mapping[str, Numbers]
"""One value, a map, or a trend with depth such as { top = 0, bottom = 30 }."""

HistogramLike: TypeAlias = Numbers | Keys
"""A sample, or a distribution such as { type = "uniform", low = 1, high = 2 }."""

AxisNames: TypeAlias = Sequence[str]
"""Some of the grid's axes, such as ["x"]. A field on them is the same along the others."""

FaciesValues: TypeAlias = Numbers | Sequence[float | str]
"""For each facies a number, or the name of a scalar or a field."""

DerivedLike: TypeAlias = str | Mapping[str, str | FaciesValues]
"""The keys of a `[derived.NAME]` table, or just the text of its `expression`."""

LabelsLike: TypeAlias = Mapping[str, str | bool | Mapping[str, str]]
"""The keys of the `[labels]` table, such as {"length": "m", "units": {"velocity": "m/s"}}."""

Overrides: TypeAlias = Mapping[str, object]
"""Values for dotted keys of the problem file, such as {"sampler.seed": 2}."""
