"""From the probabilities of the facies in a cell to one of them, with soft data weighed in."""

from itertools import accumulate
from operator import eq, lt
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxinv._core.errors import InputError, array, at
from jaxinv._core.grid import Grid
from jaxinv._jax.platforms import on_accelerator
from jaxinv._priors.sequential.path import Anchors

FLOOR = 1e-5
"""The share of each conditional that is the marginal, so that any starting model is possible."""

_SPARSE = 8  # soft data in fewer than one cell in so many are simulated first
_INFORMATIVE = 0.01  # the least spread of a cell's odds that makes it a soft datum
_EDGE, _MIDDLE = 0.05, 0.9  # shares of a facies' interval; rounding cannot leave its middle
_SUM_TOLERANCE = 0.011  # so that probabilities with two decimals will do


class Facies(eqx.Module):
    values: tuple[float, ...]
    marginal: Float[np.ndarray, " facies"]
    odds: Float[np.ndarray, "cells facies"] | None
    """Soft probabilities over the marginal: the permanence of ratios (Journel 2002)."""

    def __init__(
        self, grid: Grid, values: tuple[float, ...], marginal: Any, soft_data: Any
    ) -> None:
        self.values, self.marginal, self.odds = values, np.asarray(marginal, float), None
        if soft_data is not None:
            with at("soft_data"):
                cells, soft = _soft_cells(grid, soft_data, len(values))
                if (soft[:, self.marginal > 0].sum(axis=1) == 0).any():
                    raise InputError("a row allows only facies that the prior never draws.")
            self.odds = np.ones((grid.size, len(values)))
            self.odds[cells] = soft / np.where(self.marginal > 0, self.marginal, np.inf)

    def anchors(self, hard: Int[np.ndarray, " hard"]) -> Anchors:
        """Scattered soft data would come too late to shape anything, so they follow the hard."""
        if self.odds is None:
            return Anchors(hard)
        soft = np.setdiff1d(np.flatnonzero(np.ptp(self.odds, axis=1) > _INFORMATIVE), hard)
        return Anchors(hard, soft) if _SPARSE * len(soft) <= len(self.odds) else Anchors(hard)

    def choose(
        self,
        weights: Float[Array, " facies"],
        cell: Int[Array, ""],
        numbers: Float[Array, " numbers"],
        old: Array,
        keep_old: Array,
    ) -> tuple[Array, Float[Array, " numbers"]]:
        """Pick a facies as `SequentialPrior.visit` asks, by the first of the uniform `numbers`."""
        if on_accelerator():
            each = list(self._weighed(weights[:, None], cell)[:, 0])
            facies, number = chosen_in_turn(each, numbers[0], old, keep_old)
            return facies, jnp.append(number, numbers[1:])
        weights, count = self._weighed(weights, cell), len(self.values)
        edges = (weights * np.tri(count + 1, count, -1)).sum(axis=1) / weights.sum()
        inside = edges[old] + (_EDGE + _MIDDLE * numbers[0]) * (edges[old + 1] - edges[old])
        number = jnp.where(keep_old, inside, numbers[0])
        # An edge may round to just under 1, so look no further than the last possible facies.
        last = jnp.max(jnp.where(weights > 0, jnp.arange(count), 0))
        facies = jnp.minimum((number >= edges[1:-1]).sum(), last)
        return facies.astype(old.dtype), jnp.append(number, numbers[1:])

    def probabilities(
        self, weights: Float[Array, "facies many"], cell: Int[Array, ""]
    ) -> Float[Array, "facies many"]:
        """How often `choose` picks each facies, for each column of `weights`."""
        weights = self._weighed(weights, cell)
        return weights / sum(weights)

    def _weighed(self, weights: Float[Array, "facies *many"], cell: Int[Array, ""]) -> Array:
        column = (-1, *[1] * (weights.ndim - 1))
        total = weights.sum() if weights.ndim == 1 else sum(weights)  # XLA fuses the latter
        weights = weights / jnp.maximum(total, 1e-30) + FLOOR * self.marginal.reshape(column)
        if self.odds is not None:
            weights *= jnp.asarray(self.odds)[cell].reshape(column)
        return weights

    def value(self, field: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.array(self.values, float)[field]

    def nearest(self, value: Float[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
        """The facies of a starting model, which may be smooth."""
        low, high = min(self.values), max(self.values)
        if value.min() < 2 * low - high or value.max() > 2 * high - low:
            raise InputError(
                f"the starting model spans {value.min():g} to {value.max():g}, but the prior's "
                f"values are {list(self.values)}. Check its units."
            )
        return np.abs(value[..., None] - np.array(self.values)).argmin(axis=-1)


def chosen_in_turn(
    weights: list[Array], number: Array, old: Array, keep_old: Array
) -> tuple[Array, Array]:
    """`Facies.choose`, with no sum over an array, as each would be a launch on an accelerator."""
    *edges, total = accumulate(weights)
    below, own = (
        sum(jnp.where(test(kind, old), weight, 0) for kind, weight in enumerate(weights))
        for test in (lt, eq)
    )
    number = jnp.where(keep_old, (below + (_EDGE + _MIDDLE * number) * own) / total, number)
    passed = ((number >= edge / total) & (edge < total) for edge in edges)
    return sum(passed, jnp.zeros_like(old)), number


def are_no_shares(rows: Float[np.ndarray, "*rows facies"]) -> Bool[np.ndarray, "*rows"]:
    """Which hold a negative number, or do not sum to 1."""
    return (rows < 0).any(axis=-1) | (np.abs(rows.sum(axis=-1) - 1) > _SUM_TOLERANCE)


def _soft_cells(grid: Grid, given: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Flat cells and their probabilities; the mean of the rows that share a cell."""
    table = np.atleast_2d(array("it", given))
    if table.shape == (*grid.shape, count):
        cells, soft = np.arange(grid.size), table.reshape(-1, count)
    elif table.ndim == 2 and table.shape[1] == grid.ndim + count:
        cells, soft = grid.cell_of(table[:, : grid.ndim]), table[:, grid.ndim :]
    else:
        raise InputError(
            f"expected rows of ({', '.join(grid.names[::-1])}) and {count} probabilities, or an "
            f"array of shape {(*grid.shape, count)}, not one of shape {table.shape}."
        )
    wrong = np.flatnonzero(are_no_shares(soft))
    if len(wrong):
        raise InputError(
            f"row {wrong[0] + 1} has the probabilities {soft[wrong[0]].tolist()}. They must not "
            "be negative, and must sum to 1."
        )
    cells, which = np.unique(cells, return_inverse=True)
    total = np.zeros((len(cells), count))
    np.add.at(total, which, soft)
    return cells, total / total.sum(axis=1, keepdims=True)
