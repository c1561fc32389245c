"""How much of a state a proposal changes, and which part."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, ScalarLike

from jaxinv._core.errors import InputError, at, choice, flag, number, refuse_unknown
from jaxinv._core.grid import Grid
from jaxinv._jax.random import uniform

Widths = tuple[float, ...]
"""In cells, along each axis in array order."""

_THINNEST = 0.01  # of a cell


@dataclass(frozen=True)
class Perturbation:
    """A prior's proposal. Users give it as a table or dict of these keys."""

    type: str = "box"
    step: float = 0.1
    adapt: bool = True
    min_step: float = 1e-6
    max_step: float = 1.0
    frequency: float = 1.0
    """How often this prior is picked, relative to the others, when they move one at a time."""
    widths: Widths | None = None
    """A box's sides in cells, in array order. It keeps their ratios as `step` changes its size."""


def perturbation_from(
    given: Mapping[str, Any] | None,
    types: tuple[str, ...],
    grid: Grid | None = None,
    room: Callable[[Widths], Widths] | None = None,
    **defaults: Any,
) -> Perturbation:
    """Check the user's table. `types` are those that the prior has, its default first.

    Given a box's widths, `room` gives the cells along each axis that it lies among. By default
    they are the grid's.
    """
    given = {} if given is None else given
    with at("perturbation"):
        if not isinstance(given, Mapping):
            raise InputError(
                f'write a table such as {{ type = "box", step = 0.1 }}, not {given!r}.'
            )
        refuse_unknown(given, (field.name for field in fields(Perturbation)))
        made = Perturbation(**{"type": types[0], **defaults, **given})
        choice("type", made.type, types)
        if "widths" in given:
            if grid is None or made.type != "box":
                raise InputError('widths is for a field whose perturbation has type = "box".')
            widths = _in_cells(grid, given["widths"])
            ratios = _ratios(room(widths) if room else grid.shape, widths).values()
            share = math.prod(min(ratio, 1) for ratio in ratios)
            made = replace(made, widths=widths, step=given.get("step", share))
        step = number("step", made.step, least=0, most=1)
        high = number("max_step", made.max_step, above=0, most=1)
        low = number("min_step", made.min_step, above=0, most=high)
        if flag("adapt", made.adapt) or not given.keys() & {"step", "widths"}:
            step = min(max(step, low), high)
        frequency = number("frequency", made.frequency, above=0)
        return replace(made, step=step, min_step=low, max_step=high, frequency=frequency)


def box_shares(counts: Widths, step: ScalarLike, widths: Widths | None) -> Float[Array, "..."]:
    """The share of each axis that a box takes up, if it takes up the share `step` of the cells."""
    step = jnp.asarray(step, float)
    if widths is None or not (ratios := _ratios(counts, widths)):
        return step ** (1 / max(1, sum(count > 1 for count in counts)))
    # A side that reaches its whole axis stops growing, and the shorter ones grow in its place.
    shortest = sorted(ratios.values())
    ends = range(1, len(shortest) + 1)
    factor = jnp.stack([(step / math.prod(shortest[:n])) ** (1 / n) for n in ends]).max()
    return jnp.minimum(factor * jnp.array([ratios.get(i, 1.0) for i in range(len(counts))]), 1)


def random_box(
    key: PRNGKeyArray, shape: tuple[int, ...], step: ScalarLike, widths: Widths | None = None
) -> tuple[Int[Array, " ndim"], Int[Array, " ndim"]]:
    """The corner and sides of a box that covers, on average, the share `step` of the cells.

    The box wraps round the edges, so every cell is as likely to be in it. Sides are rounded at
    random, so the share varies smoothly with `step`.
    """
    counts = jnp.array(shape)
    place, rounding = jax.random.uniform(key, (2, len(shape)))
    share = box_shares(shape, step, widths)
    sides = jnp.where(counts > 1, jnp.floor(counts * share + rounding), share > 0).astype(int)
    return (place * counts).astype(int) % counts, jnp.minimum(sides, counts)


def random_mask(
    key: PRNGKeyArray,
    type: str,
    shape: tuple[int, ...],
    step: ScalarLike,
    widths: Widths | None = None,
) -> Bool[Array, "*shape"]:
    """The cells to redraw, for the types `box` and `subset`."""
    if type == "subset" or max(shape, default=1) == 1:
        return uniform(key, shape) < step
    corner, sides = random_box(key, shape, step, widths)
    inside = jnp.ones(shape, bool)
    for axis, index in enumerate(jnp.indices(shape, sparse=True)):
        inside &= (index - corner[axis]) % shape[axis] < sides[axis]
    return inside


def _in_cells(grid: Grid, widths: Any) -> Widths:
    """From the user's table, in units of length. An axis of one cell need not be in it."""
    needed = [name for name, axis in grid.axes.items() if axis.count > 1][::-1]
    with at("widths"):
        if isinstance(widths, Mapping):
            refuse_unknown(widths, grid.names[::-1])
        if not isinstance(widths, Mapping) or not widths.keys() >= set(needed):
            example = ", ".join(f"{name} = {4 * grid.axes[name].step:g}" for name in needed)
            raise InputError(f"give a length for each axis, as in {{ {example} }}.")
        return tuple(
            number(name, widths.get(name, axis.step), least=_THINNEST * axis.step) / axis.step
            for name, axis in grid.axes.items()
        )


def _ratios(counts: Widths, widths: Widths) -> dict[int, float]:
    """Of width to length, by axis, where that has more than one cell."""
    return {i: widths[i] / count for i, count in enumerate(counts) if count > 1}
