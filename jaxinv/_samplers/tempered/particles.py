"""Operations on islands of particles: reweighting, resampling, and measuring how far they moved."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar

from jaxinv._jax.platforms import on_accelerator
from jaxinv._problem import Model, Problem
from jaxinv._samplers.resampling import systematic
from jaxinv._samplers.sizes import cells_of

_PROBED_CELLS = 32
_CPU_TILE, _ACCELERATOR_TILE = 2**13, 2**20  # cells
_LEAST_RISE = 1e-6  # of the power, relative to it: one that rounding cannot lose
_BISECTIONS = 16
_GOLDEN_RATIO = 0.6180339887  # less 1
_HIGHEST_SCORE = 20  # so that the square of its exponential fits in a float32

Probes = Float[Array, "islands particles probes"]


def over_particles(problem: Problem, function: Callable[..., PyTree], *island: PyTree) -> PyTree:
    """`function` of each particle of one island, in tiles that fit a CPU's cache or a GPU."""
    count = len(jax.tree.leaves(island)[0])
    cells = _ACCELERATOR_TILE if on_accelerator() else _CPU_TILE
    room = cells // cells_of(problem)
    # A tile that divides the island leaves no remainder to compile a second time.
    tile = next(size for size in range(min(max(room, 1), count), 0, -1) if count % size == 0)
    if tile == count:
        return jax.vmap(function)(*island)
    return jax.lax.map(lambda one: function(*one), island, batch_size=tile if tile > 1 else None)


def next_power(levels: Float[Array, "islands particles"], beta: Scalar, share: float) -> Scalar:
    """The highest power, up to 1, whose weights leave this share of the particles effective."""
    levels = levels - levels.max(axis=1, keepdims=True)
    physical = jnp.isfinite(levels).sum(axis=1)

    def allowed(rise: Scalar) -> Array:
        weights = rise * levels
        effective = jnp.exp(2 * logsumexp(weights, axis=1) - logsumexp(2 * weights, axis=1))
        return (effective / physical).mean() >= share

    def halve(_: Array, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = jnp.sqrt(ends[0]) * jnp.sqrt(ends[1])
        good = allowed(middle)
        return jnp.where(good, middle, ends[0]), jnp.where(good, ends[1], middle)

    least = jnp.maximum(_LEAST_RISE * beta, 1e-30)
    rise, _ = jax.lax.fori_loop(0, _BISECTIONS, halve, (least, 1 - beta))
    return jnp.where(allowed(1 - beta), 1, jnp.minimum(beta + jnp.maximum(rise, least), 1))


def resampled(key: PRNGKeyArray, log_weights: Float[Array, " particles"], island: Model) -> Model:
    """Systematic resampling. Copies stay side by side, where the diagnostics see their likeness."""
    chosen = systematic(key, jax.nn.softmax(log_weights), len(log_weights))
    return jax.tree.map(lambda leaf: leaf[chosen], island)


def probes(models: Model) -> list[Probes]:
    """The log-likelihood, and then a scatter of each prior's cells."""
    found = [models.log_likelihood[..., None]]
    for value in models.values.values():
        cells = value.reshape(*value.shape[:2], -1)
        count = cells.shape[-1]
        # Steps of the golden ratio do not line up with the rows of any grid.
        scatter = np.unique((np.arange(_PROBED_CELLS) * _GOLDEN_RATIO % 1 * count).astype(int))
        found.append(cells[..., scatter])
    return found


def tilted(before: Probes, now: Probes) -> tuple[Probes, Probes]:
    """Log-likelihoods as exp(z), where z is their standard score among those `before`.

    A few particles in a narrow mode that fits far better are lost among the log-likelihoods, but
    stand out here.
    """
    mean, spread = before.mean(), before.std()
    scale = jnp.where(spread > 0, spread, 1)
    before, now = (
        jnp.exp(((fit - mean) / scale).clip(max=_HIGHEST_SCORE)) for fit in (before, now)
    )
    return before, now


def mean_rise(before: Probes, now: Probes) -> Scalar:
    """The rise of the mean, in standard errors of the difference of two samples like `before`."""
    error = before.std() * jnp.sqrt(2 / before.size)
    return jnp.nan_to_num((now.mean() - before.mean()) / error)


def correlation(before: Probes, now: Probes) -> Scalar:
    """Pooled over probes, about each island's own mean; 0 for probes that never vary."""
    # Taking off one particle first makes a constant exactly 0.
    before, now = (probe - probe[:, :1] for probe in (before, now))
    before, now = (probe - probe.mean(axis=1, keepdims=True) for probe in (before, now))
    scale = jnp.sqrt(jnp.mean(before**2)) * jnp.sqrt(jnp.mean(now**2))
    return jnp.where(scale > 0, jnp.mean(before * now) / scale, 0)
