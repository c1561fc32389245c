"""How much of a state a proposal changes, and which part."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray, ScalarLike

from jaxinv._errors import InputError, at, choice, flag, number, refuse_unknown
from jaxinv._jax.random import uniform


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


def perturbation_from(
    given: Mapping[str, Any] | None, types: tuple[str, ...], **defaults: Any
) -> Perturbation:
    """Check the user's table. `types` are those that the prior has, its default first."""
    given = {} if given is None else given
    with at("perturbation"):
        if not isinstance(given, Mapping):
            raise InputError(
                f'write a table such as {{ type = "box", step = 0.1 }}, not {given!r}.'
            )
        refuse_unknown(given, (field.name for field in fields(Perturbation)))
        made = Perturbation(**{"type": types[0], **defaults, **given})
        choice("type", made.type, types)
        step = number("step", made.step, least=0, most=1)
        high = number("max_step", made.max_step, above=0, most=1)
        low = number("min_step", made.min_step, above=0, most=high)
        if flag("adapt", made.adapt) or "step" not in given:
            step = min(max(step, low), high)
        frequency = number("frequency", made.frequency, above=0)
        return replace(made, step=step, min_step=low, max_step=high, frequency=frequency)


def random_box(
    key: PRNGKeyArray, shape: tuple[int, ...], step: ScalarLike
) -> tuple[Int[Array, " ndim"], Int[Array, " ndim"]]:
    """The corner and sides of a box that covers, on average, the share `step` of the cells.

    The box wraps round the edges, so every cell is as likely to be in it. Sides are rounded at
    random, so the share varies smoothly with `step`.
    """
    counts = jnp.array(shape)
    place, rounding = jax.random.uniform(key, (2, len(shape)))
    share = jnp.asarray(step, float) ** (1 / max(1, sum(count > 1 for count in shape)))
    sides = jnp.where(counts > 1, jnp.floor(counts * share + rounding), share > 0).astype(int)
    return (place * counts).astype(int) % counts, jnp.minimum(sides, counts)


def random_mask(
    key: PRNGKeyArray, type: str, shape: tuple[int, ...], step: ScalarLike
) -> Bool[Array, "*shape"]:
    """The cells to redraw, for the types `box` and `subset`."""
    if type == "subset" or max(shape, default=1) == 1:
        return uniform(key, shape) < step
    corner, sides = random_box(key, shape, step)
    inside = jnp.ones(shape, bool)
    for axis, index in enumerate(jnp.indices(shape, sparse=True)):
        inside &= (index - corner[axis]) % shape[axis] < sides[axis]
    return inside
