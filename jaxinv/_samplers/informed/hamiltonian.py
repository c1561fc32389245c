"""One move of split Hamiltonian Monte Carlo (Shahbaba et al. 2014; Beskos et al. 2011).

The motion under a Gaussian approximation is a rotation, and is exact. Only the difference between
the posterior and that Gaussian is integrated in steps, so a finer grid needs no shorter ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from jaxinv._problem import Model, Problem
from jaxinv._samplers.approximations.low_rank import Approximation, low_rank
from jaxinv._samplers.informed.shear import Shear, evaluate
from jaxinv._samplers.lanes import select
from jaxinv._samplers.metropolis.move import accepts


class TrajectoryPoint(NamedTuple):
    z: Float[Array, " dimension"]
    """The white noise."""
    u: Float[Array, " dimension"]
    """The same point before the shear."""
    force: Float[Array, " dimension"]
    """The acceleration that the approximation does not account for."""
    model: Model


class Trajectory(NamedTuple):
    """The length and step of a trajectory, which all chains share."""

    steps: Int[Array, ""]
    angle: Scalar
    """The angle of one step; π/2 in all gives an independent draw if the fit is exact."""
    beta: Scalar
    """The power on the likelihood."""
    forces_are_outdated: Bool[Array, ""]
    """Whether `u` and `force` must be worked out again first."""


class Outcome(NamedTuple):
    probability: Scalar
    """Of acceptance, for tuning. It leaves out `log_factor`, which no shorter step would change."""
    accepted: Bool[Array, ""]
    nonphysical: Bool[Array, ""]


def hamiltonian_move(
    problem: Problem,
    fit: Approximation,
    shear: Shear,
    trajectory: Trajectory,
    key: PRNGKeyArray,
    point: TrajectoryPoint,
    log_factor: Callable[[Array], Scalar] | None = None,
) -> tuple[TrajectoryPoint, Outcome]:
    """It keeps the posterior, times any factor that is a function of z."""
    draw, decide = jax.random.split(key)
    fit = fit._replace(curvature=trajectory.beta * fit.curvature)
    noise = jax.random.normal(draw, point.z.shape)

    # Step 0 has no length: it only renews u and the force, so the gradient is compiled once.
    def leap(index: Array, carry: tuple[TrajectoryPoint, TrajectoryPoint, Array, Array]) -> tuple:
        first, here, velocity, physical = carry
        angle = jnp.where(index > 0, trajectory.angle, 0.0)
        # tan(angle/2), not angle/2, is exact for a constant force, as from a misplaced centre.
        kick = jnp.tan(angle / 2)
        velocity += kick * here.force
        offset = here.u - fit.centre
        u = here.u + (jnp.cos(angle) - 1) * offset + jnp.sin(angle) * velocity
        velocity = jnp.cos(angle) * velocity - jnp.sin(angle) * offset
        position = jnp.where(index > 0, u, here.z)
        found = evaluate(problem, shear, position, index == 0, here.model.states, trajectory.beta)
        force = fit.scaled(found.gradient, 1, low_rank_by_chain) + found.u - fit.centre
        here = TrajectoryPoint(found.z, found.u, force, found.model)
        first = jax.lax.cond(index == 0, lambda: here, lambda: first)
        physical &= jnp.isfinite(found.model.log_likelihood)
        return first, here, velocity + kick * force, physical

    with jax.default_matmul_precision("highest"):
        start = (point, point, fit.scaled(noise, 0.5, low_rank_by_chain), jnp.ones((), bool))
        point, end, velocity, physical = jax.lax.fori_loop(
            jnp.where(trajectory.forces_are_outdated, 0, 1), trajectory.steps + 1, leap, start
        )
        informed = weighted_squares(fit.basis, fit.curvature, velocity)
    # Differences are taken entry by entry, since each sum of squares is as large as the grid.
    squares = end.z**2 - point.z**2 + velocity**2 - noise**2
    energy = (jnp.sum(squares) + informed) / 2
    log_ratio = trajectory.beta * (end.model.log_likelihood - point.model.log_likelihood) - energy
    log_ratio = jnp.where(physical & ~jnp.isnan(log_ratio), log_ratio, -jnp.inf)
    probability = jnp.exp(jnp.minimum(log_ratio, 0))
    if log_factor is not None:
        log_ratio += log_factor(end.z) - log_factor(point.z)
    accepted = accepts(decide, log_ratio)
    return select(accepted, end, point), Outcome(probability, accepted, ~physical)


def _chains_as_columns(product: Callable[[Array, Array, Array], Array]) -> Callable[..., Array]:
    """The same function, but under `vmap` the large basis stays on the left of each product.

    On a CPU, XLA repacks a right-hand matrix at every call, which takes longer than the product.
    """
    function = jax.custom_batching.custom_vmap(product)

    @function.def_vmap
    def many(size: int, batched: list[bool], *arrays: Array) -> tuple[Array, bool]:
        basis, weights, vectors = arrays
        assert not batched[0] and batched[2]
        return product(basis, weights.T if batched[1] else weights[:, None], vectors.T).T, True

    return function


low_rank_by_chain = _chains_as_columns(low_rank)
weighted_squares = _chains_as_columns(
    lambda basis, weights, vectors: jnp.sum(weights * (basis @ vectors) ** 2, axis=0)
)
