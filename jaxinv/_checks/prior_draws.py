"""Independent draws from the priors, as NumPy arrays."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxinv._core.errors import require_memory
from jaxinv._priors.white_noise import WhiteNoisePrior
from jaxinv._problem import Problem, prepared

_BATCH_CELLS = 200_000
_FIELD_DRAWS, _SCALAR_DRAWS = 16, 4000
_MANY_DRAWS, _MANY_VALUES = (64, 256), 10_000_000  # the least and most; and in all their cells

Draws = dict[str, Float[np.ndarray, "draw *shape"]]


def prior_draws(problem: Problem, n: int, seed: int, names: Sequence[str] | None = None) -> Draws:
    """Draw the named priors and derived values, or all.

    The others are not simulated, as XLA drops what is not used.
    """
    shapes = {
        name: shape for name, shape in problem.shapes.items() if names is None or name in names
    }
    if not shapes:
        return {}
    cells, dtype = sum(map(math.prod, shapes.values())), jax.dtypes.canonicalize_dtype(float)
    require_memory(f"{n:,} draws", 2 * n * cells * dtype.itemsize, "Ask for fewer.")
    problem = prepared(problem, n if any(shapes.values()) else 0)
    draws = {name: np.empty((n, *shape), dtype) for name, shape in shapes.items()}
    # In batches of one size, so that Ctrl-C is heard and one compilation serves any n.
    size = max(1, _BATCH_CELLS // cells)
    for start in range(0, n, size):
        indices, count = start + np.arange(size), np.asarray(min(size, n - start))
        batch = _batch(problem, tuple(shapes), jax.random.key(seed), indices, count)
        for name, values in batch.items():
            draws[name][start : start + size] = np.asarray(values)[:count]
    return draws


def typical_draws(problem: Problem, seed: int = 0) -> Draws:
    """A few of each field, to show its range; many of each scalar, for its histogram."""
    fields = [name for name, shape in problem.shapes.items() if shape]
    scalars = [name for name in problem.shapes if name not in fields]
    draws = prior_draws(problem, _FIELD_DRAWS, seed, fields)
    return draws | prior_draws(problem, _SCALAR_DRAWS, seed, scalars)


def many_draws(problem: Problem, seed: int) -> Draws:
    """Enough of each field for its standard deviation; none if they would take long."""
    fields = {name: math.prod(shape) for name, shape in problem.shapes.items() if shape}
    count = min(_MANY_DRAWS[1], _MANY_VALUES // max(1, sum(fields.values())))
    is_quick = all(isinstance(p, WhiteNoisePrior) for p in problem.priors.values() if p.shape)
    if not problem.data or not is_quick or count < _MANY_DRAWS[0]:
        return {}
    return prior_draws(problem, count, seed, list(fields))


@eqx.filter_jit
def _batch(
    problem: Problem,
    names: tuple[str, ...],
    key: PRNGKeyArray,
    indices: Int[np.ndarray, " batch"],
    count: Int[np.ndarray, ""],
) -> dict[str, Float[Array, "batch *shape"]]:
    """Only the first `count` are drawn, since a sequential simulation is costly."""

    def add(row: Array, batch: dict[str, Array]) -> dict[str, Array]:
        values = problem.values(problem.draw(jax.random.fold_in(key, indices[row])))
        values = problem.with_derived(values)
        return {name: batch[name].at[row].set(values[name]) for name in names}

    empty = {name: jnp.zeros((len(indices), *problem.shapes[name])) for name in names}
    return jax.lax.fori_loop(0, count, add, empty)
