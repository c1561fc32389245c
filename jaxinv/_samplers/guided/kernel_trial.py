"""The trial of the walk's GPU kernel: the run's own prior and sizes, under a made-up guide.

Rounding may tip one particle's cell, and a resampling can then spread that over its island. So
each island is walked twice, and is at fault only if both walks go wrong.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxinv._jax.kernels import GUIDED, Trial
from jaxinv._samplers.guided.cell import STRETCH
from jaxinv._samplers.guided.guide import Guide, no_guide
from jaxinv._samplers.guided.kernel import may_serve
from jaxinv._samplers.guided.packed import FieldPacking
from jaxinv._samplers.guided.population import Population
from jaxinv._samplers.guided.walk import walked

_DIRECTIONS = 3  # of the guide, which the kernel sees only through their products
_STRONG_CELLS = 2 * STRETCH  # these make the weights uneven, so that the kernel stops and goes on
_WEAK = 0.05  # the effect of all later cells together
_MOST_MISS = 3e-3  # of a log-weight or a twist
_MOST_DIFFERING = 0.05  # the share of an island's particles


def walk_trials(packing: FieldPacking, islands: int, particles: int) -> list[Trial]:
    def arguments() -> tuple[FieldPacking, Guide, Population, int]:
        return packing, *_made_up(packing, particles), islands

    return [Trial(GUIDED, _walks, arguments, _fault)] * may_serve(packing, particles)


@eqx.filter_jit
def _made_up(packing: FieldPacking, particles: int) -> tuple[Guide, Population]:
    path, random = packing.prior.path, np.random.default_rng(0)
    guide = no_guide(packing, _DIRECTIONS)
    ranks = np.arange(len(guide.intercepts))
    strength = np.where(ranks < path.hard + _STRONG_CELLS, 1, _WEAK / path.size**0.5)

    def scaled(blank: Array) -> Array:
        return jnp.asarray((random.uniform(-1, 1, blank.shape).T * strength).T, blank.dtype)

    filled = ("slopes", "intercepts", "effects", "gains", "curvatures", "shrinkages")
    tables: dict[str, Any] = {name: scaled(getattr(guide, name)) for name in filled}
    guide = guide._replace(
        regressors=jnp.int32(random.integers(0, path.size, guide.regressors.shape)),
        **tables,
    )
    residuals = jnp.asarray(random.normal(size=(_DIRECTIONS, particles)), float)
    zeros = jnp.zeros(particles)
    return guide, Population(packing.blank(particles), zeros, zeros, residuals)


def _walks(packing: FieldPacking, guide: Guide, population: Population, islands: int) -> Population:
    """Its arrays begin with two axes: the two walks, of which one is rough, and the islands."""
    ranks = jnp.int32(packing.prior.path.hard), jnp.int32(packing.prior.path.size)

    def all_islands(rough: Array) -> Population:
        def island(key: Array) -> Population:
            return walked(key, packing, guide, guide.intercepts, population, ranks, rough)

        return jax.vmap(island)(jax.random.split(jax.random.key(rough.astype(int)), islands))

    return jax.lax.map(all_islands, jnp.array([False, True]))


def _fault(found: Population, wanted: Population, _: tuple) -> str | None:
    same = (found.fields == wanted.fields).all(axis=-2)
    same &= np.abs(found.log_weights - wanted.log_weights) < _MOST_MISS
    same &= np.abs(found.twists - wanted.twists) < _MOST_MISS
    differing = (1 - same.mean(axis=-1)).min(axis=0).max()
    return (
        f"{differing:.0%} of an island's particles differ" if differing > _MOST_DIFFERING else None
    )
