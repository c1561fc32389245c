"""Whether the eikonal solver's regions are large enough for a model's rays."""

from typing import Any, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxinv._core.component import Values, arguments
from jaxinv._forward.base import Forward
from jaxinv._forward.eikonal import Eikonal


def has_regions(forward: Forward) -> bool:
    """Whether it is an eikonal solver that leaves out some of the grid."""
    is_ours = type(forward) is Eikonal and arguments(forward) is not None
    return is_ours and cast(Eikonal, forward).shots.region != cast(Eikonal, forward).grid.shape


def lateness(forward: Forward, models: Values) -> Float[np.ndarray, " data"]:
    """How much sooner the picks arrive with margins as wide as a region, on average over models."""
    assert isinstance(forward, Eikonal)
    axes = zip(forward.grid.names, forward.shots.region, forward.grid.steps, strict=True)
    given: dict[str, Any] = {"margin": {name: count * step for name, count, step in axes}}
    given = (arguments(forward) or {}) | given
    return np.asarray(_times(forward, models) - _times(Eikonal(**given), models)).mean(axis=0)


@eqx.filter_jit
def _times(forward: Forward, models: Values) -> Float[Array, "model data"]:
    return jax.lax.map(forward, models)
