"""Kinetic Langevin steps in a low-rank metric, with a Metropolis test that can be left out.

The motion under a Gaussian approximation is a rotation, and is exact (Shahbaba et al. 2014). Only
the force that this Gaussian leaves over is applied in kicks, so a finer grid needs no shorter
steps. Friction acts halfway through each rotation, as in the scheme BAOAB, which has no bias in
the positions of a stiff Gaussian direction. A test on the steps' summed energy error makes the
move exact (Riou-Durand and Vogrinc 2022).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar, ScalarLike

from jaxinv._samplers.informed.metric import LowRankMetric
from jaxinv._samplers.informed.target import ChainPoint, Target
from jaxinv._samplers.lanes import select
from jaxinv._samplers.metropolis.move import accepts

Extended = Float[Array, " dimension+rank"]
"""A vector, and after it its coordinates in the metric's basis. Sums of such vectors keep both, so
a step reads the basis only twice."""

_STEP_SIZES = (1e-6, 1.0)
_HURRY = 2.0  # what is added to the gain where nearly every trajectory would pass
_DIVERGENCE, _LEAST_DIVERGENCE = 3.0, 8.0  # a step's energy error over the tolerance, and by itself


class Trajectory(NamedTuple):
    steps: Int[Array, ""]
    step_size: Scalar
    """An angle: π/2 in all gives an independent draw if the Gaussian is exact."""
    friction: Scalar
    tolerance: Scalar
    """The energy error of a trajectory, as a multiple of what a test allows. At 1 it is tested."""
    cooling: Scalar
    """The share by which the noise has less variance along informed directions, to make up for the
    heat of the energy errors. It must be 0 with a test."""
    is_outdated: Bool[Array, ""]
    """Whether the gradient and the velocity must be renewed, as after any other move."""


class Outcome(NamedTuple):
    accepted: Bool[Array, ""]
    nonphysical: Int[Array, ""]
    undone: Int[Array, ""]
    """Steps that diverged or were not physical. Each reversed the velocity instead."""
    energy_error: Scalar
    """Summed over the other steps."""
    stand_in_error: Scalar
    """What a stand-in for sharp facies adds to that, in the test."""
    temperature: Float[Array, " rank"]
    """Along each direction of the metric, the mean of mass × velocity² halfway through a step."""
    slopes: Float[Array, "kept dimension"]
    """Of steps evenly along the way, the last first. NaN beyond the number of steps."""
    increments: Float[Array, "kept 2 rank"]
    """The changes of the position and of the force in those steps, along the basis."""


class _Carry(NamedTuple):
    point: ChainPoint
    offset: Extended
    velocity: Extended
    force: Extended
    outcome: Outcome


def move(
    target: Target,
    metric: LowRankMetric,
    settings: Trajectory,
    key: PRNGKeyArray,
    start: ChainPoint,
    velocity: Float[Array, " dimension"],
    kept: int = 1,
) -> tuple[ChainPoint, Float[Array, " dimension"], Outcome]:
    """One trajectory of one chain."""
    (noises, decide), size, steps = jax.random.split(key), len(velocity), settings.steps
    mass, centre = 1 + metric.curvature, metric.centre
    weights = jnp.concatenate([jnp.ones(size), metric.curvature])
    spread = jnp.sqrt((1 - settings.cooling * metric.informed) / mass)
    divergence = jnp.maximum(_DIVERGENCE * settings.tolerance, _LEAST_DIVERGENCE)
    divergence = jnp.where(target.widening > 1, jnp.inf, divergence)  # that changes the energy too

    def force_and_noise(point: ChainPoint, offset: Extended, index: Array) -> tuple[Extended, ...]:
        """The acceleration that the Gaussian leaves over, and a fresh velocity."""
        white = jax.random.normal(jax.random.fold_in(noises, index), (size,))
        vectors = jnp.stack([point.slope, white])
        along = _project(metric.basis, vectors)
        slope = centre + offset[size:] - along[0]
        wanted = jnp.stack([offset[size:] - slope / mass, along[1] * spread])
        force, noise = jnp.concatenate([vectors + (wanted - along) @ metric.basis, wanted], 1)
        return force, noise

    def kicked(velocity: Extended, force: Extended, angle: Scalar) -> tuple[Extended, Scalar]:
        # tan(angle/2), not angle/2, is exact for a constant force, as from a misplaced centre.
        change = jnp.tan(angle / 2) * force
        return velocity + change, jnp.sum(weights * change * (velocity + change / 2))

    def rotated(offset: Extended, velocity: Extended, angle: Scalar) -> tuple[Extended, Extended]:
        cos, sin = jnp.cos(angle), jnp.sin(angle)
        return cos * offset + sin * velocity, cos * velocity - sin * offset

    # Step 0 has no length: it only renews the gradient, which is thus compiled once.
    def step(index: Array, carry: tuple[tuple, _Carry, Extended]) -> tuple[tuple, _Carry, Extended]:
        first, old, noise = carry
        angle = jnp.where(index > 0, settings.step_size * target.step_share(index - 0.5, steps), 0)
        velocity, error = kicked(old.velocity, old.force, angle)
        offset, velocity = rotated(old.offset, velocity, angle / 2)
        renewed = jnp.where(index > 0, -jnp.expm1(-2 * settings.friction * angle), 1)
        velocity = jnp.sqrt(1 - renewed) * velocity + jnp.sqrt(renewed) * noise
        temperature = mass * velocity[size:] ** 2
        offset, velocity = rotated(offset, velocity, angle / 2)
        moved = offset - old.offset
        point, work = target.on_the_way(old.point, moved[:size], index, steps)
        force, noise = force_and_noise(point, offset, index + 1)
        velocity, last_kick = kicked(velocity, force, angle)
        halfway = (offset + old.offset)[size:] / 2
        error += last_kick + moved[size:] @ (centre - metric.curvature * halfway)
        error += old.point.log_weight - point.log_weight

        # Being symmetric, this rule leaves the test exact.
        stands = (index == 0) | (jnp.abs(error) < divergence)
        counts, sums = stands & (index > 0), old.outcome
        changes = jnp.where(counts, jnp.stack([moved[size:], (force - old.force)[size:]]), jnp.nan)
        slot = (steps - jnp.maximum(index, 1)) * jnp.minimum(kept, steps) // steps
        new = _Carry(point, offset, velocity, force, sums)
        new = select(stands, new, old._replace(velocity=-old.velocity))
        work = jnp.where(stands, work, 0)
        outcome = sums._replace(
            nonphysical=sums.nonphysical + ~jnp.isfinite(point.log_weight),
            undone=sums.undone + ~stands,
            energy_error=sums.energy_error + jnp.where(counts, error, 0) + work,
            stand_in_error=sums.stand_in_error - work,
            temperature=sums.temperature + jnp.where(counts, temperature, 0),
            slopes=jax.lax.dynamic_update_index_in_dim(sums.slopes, new.point.slope, slot, 0),
            increments=jax.lax.dynamic_update_index_in_dim(sums.increments, changes, slot, 0),
        )
        first = jax.lax.cond(index == 0, lambda: (point, velocity[:size]), lambda: first)
        return first, new._replace(outcome=outcome), noise

    with jax.default_matmul_precision("highest"):
        along = _project(metric.basis, jnp.stack([start.position, velocity]))
        offset = jnp.concatenate([start.position - centre @ metric.basis, along[0] - centre])
        force, noise = force_and_noise(start, offset, jnp.zeros((), int))
        none, zero = jnp.zeros((), int), jnp.zeros(())
        unfilled = jnp.full((kept, size), jnp.nan), jnp.full((kept, 2, len(mass)), jnp.nan)
        sums = Outcome(none > 0, none, none, zero, zero, 0 * mass, *unfilled)
        carry = _Carry(start, offset, jnp.concatenate([velocity, along[1]]), force, sums)
        first_step = jnp.where(settings.is_outdated, 0, 1)
        (first, velocity), last, _ = jax.lax.fori_loop(
            first_step, steps + 1, step, ((start, velocity), carry, noise)
        )

    sums = last.outcome
    start, end, correction = target.ends(start, first, last.point, sums.undone)
    sums = sums._replace(stand_in_error=sums.stand_in_error + correction)
    accepted = (settings.tolerance > 1) | accepts(decide, -sums.energy_error - sums.stand_in_error)
    point, velocity = select(accepted, (end, last.velocity[:size]), (start, -velocity))
    temperature = sums.temperature / jnp.maximum(steps - sums.undone, 1)
    return point, velocity, sums._replace(accepted=accepted, temperature=temperature)


def chance(settings: Trajectory, outcome: Outcome) -> Float[Array, "*chains"]:
    """Under a test, its mean is the share of accepted trajectories, as far as the step decides it.

    It takes no notice of the error's sign, and so holds too for a chain that is still far out.
    """
    found = 2 * jax.nn.sigmoid(-jnp.abs(outcome.energy_error) / settings.tolerance)
    # A shorter step would meet the edge of the physical models as often, but lose less time there.
    found *= (1 - outcome.nonphysical / settings.steps) ** 2
    return jnp.where((outcome.undone > outcome.nonphysical) | jnp.isnan(found), 0, found)


def tuned(step_size: Array, chance: Array, wanted: float, gain: ScalarLike) -> Array:
    """A chance near 1 is only a little too high, but may be that of a far shorter step."""
    surplus = jax.nn.relu(chance - wanted) / (1 - wanted)
    change = (chance - wanted) * (1 + _HURRY * surplus**6)
    return jnp.clip(step_size * jnp.exp(gain * change), *_STEP_SIZES)


@jax.custom_batching.custom_vmap
def _project(
    basis: Float[Array, "rank dimension"], rows: Float[Array, "*n dimension"]
) -> Float[Array, "*n rank"]:
    """Under `vmap` too the large basis stays on the left, as a CPU then need not transpose it."""
    columns = jax.lax.optimization_barrier(rows.reshape(-1, rows.shape[-1]).T)
    return jax.lax.optimization_barrier(basis @ columns).T.reshape(*rows.shape[:-1], -1)


@_project.def_vmap
def _project_many(size: int, batched: list[bool], basis: Array, rows: Array) -> tuple[Array, bool]:
    assert not batched[0]
    return _project(basis, rows), True
