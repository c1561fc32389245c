"""Whether the columns of an array are one sample, or a table of different quantities."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError, masked_array

NARROW = 4
"""Columns, up to which a matrix is likelier to be coordinates and a value than a model."""

_WIDEST_TABLE = 12  # columns
_LEAST_OVERLAP = 1 / 3  # of two columns' ranges, as a share of the range of both
_LEAST_RUN = 6  # rows, from which a column is seldom in order by chance


def flat_sample(histogram: Any) -> Float[np.ndarray, " n"]:
    """The values of a prior's `histogram`."""
    values = masked_array("histogram", histogram)
    sample = values.compressed()
    if len(sample) < 2 or sample.min() == sample.max():
        raise InputError("histogram must be a sample of two or more different values.")
    if columns_differ(values.filled(np.nan)):
        raise InputError(
            f"histogram has {values.shape[1]} columns that look like different quantities. "
            "Give the column of values alone, or flatten the array."
        )
    return sample


def columns_differ(values: Float[np.ndarray, "*shape"]) -> bool:
    """Whether this looks like a table such as `depth, value`, and not like a model."""
    if values.ndim != 2 or not 1 < values.shape[1] <= min(_WIDEST_TABLE, len(values)):
        return False
    columns = [column[np.isfinite(column)] for column in values.T]
    columns = [column for column in columns if len(column)]
    if len(columns) < 2 or all(len(np.unique(column)) <= 2 for column in columns):
        return False  # facies, which a column may well lack
    if len(columns) <= NARROW and len(set(map(_in_order, columns))) > 1:
        return True
    # Neither a long tail nor a rare value parts two columns of one sample by both measures.
    return bool((_apart(columns, 0.0) & _apart(columns, 0.1)).any())


def _in_order(column: Float[np.ndarray, " n"]) -> bool:
    steps = np.diff(column)
    return len(column) >= _LEAST_RUN and bool((steps > 0).all() or (steps < 0).all())


def _apart(columns: list[np.ndarray], tail: float) -> np.ndarray:
    """For each two neighbouring columns, whether their ranges, less the tails, barely overlap."""
    low, high = np.array([np.quantile(column, [tail, 1 - tail]) for column in columns]).T
    shared = np.minimum(high[1:], high[:-1]) - np.maximum(low[1:], low[:-1])
    both = np.maximum(high[1:], high[:-1]) - np.minimum(low[1:], low[:-1])
    return shared < _LEAST_OVERLAP * both
