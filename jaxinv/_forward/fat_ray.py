"""Traveltimes as averages of slowness over each ray's Fresnel zone."""

from typing import TYPE_CHECKING

import numpy as np

from jaxinv._core.arguments import Numbers
from jaxinv._core.errors import InputError, number, require_memory, warn
from jaxinv._core.grid import Grid
from jaxinv._forward.operator import Operator
from jaxinv._forward.straight_ray import BYTES_PER_ENTRY, ray_lengths
from jaxinv._forward.survey import Pairs
from jaxinv._forward.traveltime import FixedRays

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_RADAR_FREQUENCY = 0.1  # GHz
_RADAR_VELOCITY = 0.14  # m/ns, in unsaturated sand
_TAIL = 3.0  # the kernel ends where 4αfτ reaches this: exp(−9) of its peak
_RESOLVED = 1.5  # cells: the least radius of a kernel that their centres can sample


class FatRay(FixedRays):
    """Straight rays of finite width suit waves that are not much shorter than the structures.

    A cell's weight is cos(2πfτ) exp(−(4αfτ)²), where τ is the delay of the path through it against
    the direct path, at `reference_velocity`. Each ray's weights sum to its length.

    Args:
        grid: The grid of the problem.
        sources: The source of each datum, as rows of (x, y, z) less absent axes.
        receivers: The receiver of each datum, likewise.
        velocity: The name of the prior or derived value, if it is a velocity.
        slowness: That name, if it is a slowness. Give one of the two.
        frequency: The frequency f, in the inverse of the times' unit. The default of 0.1 is for
            radar in nanoseconds.
        reference_velocity: A typical velocity, which is required with `frequency`. The default of
            0.14 is for radar in m/ns.
        alpha: α, which sets how fast the side lobes die away. It is at least 0.5.
        anisotropy: Vertical over horizontal velocity, as a number or the name of a scalar prior. It
            is elliptical, and the field is then the horizontal velocity or slowness.

    Example:
        >>> seismic = jaxinv.FatRay(
        ...     grid, [(0, 1)], [(6, 3)], velocity="velocity", frequency=500, reference_velocity=2e3
        ... )
    """

    operator: Operator

    def __init__(
        self,
        grid: Grid,
        sources: Numbers,
        receivers: Numbers,
        *,
        velocity: str | None = None,
        slowness: str | None = None,
        frequency: float | None = None,
        reference_velocity: float | None = None,
        alpha: float = 1.0,
        anisotropy: float | str = 1.0,
    ) -> None:
        pairs = self._set_up(grid, sources, receivers, velocity, slowness, anisotropy)
        wavelength = _wavelength(frequency, reference_velocity)
        # With less damping the side lobes cancel the main one, and a row's sum nears zero.
        alpha = number("alpha", alpha, least=0.5)
        self.operator = Operator(_kernels(grid, pairs, wavelength, alpha))


def _wavelength(frequency: float | None, velocity: float | None) -> float:
    if frequency is not None and velocity is None:
        raise InputError(
            "frequency needs reference_velocity beside it, a typical velocity of the ground: "
            "together they set the width of the rays."
        )
    frequency = _RADAR_FREQUENCY if frequency is None else number("frequency", frequency, above=0)
    if velocity is None:
        return _RADAR_VELOCITY / frequency
    return number("reference_velocity", velocity, above=0) / frequency


def _kernels(grid: Grid, pairs: Pairs, wavelength: float, alpha: float) -> "csr_array":
    from scipy.sparse import csr_array, vstack

    thin = ray_lengths(grid, pairs)
    starts, stops = pairs.sensors[pairs.ends.T] * grid.steps
    lengths = np.linalg.norm(stops - starts, axis=1)
    # The kernel fills an ellipse with the sensors as its foci.
    longest_detour = _TAIL * wavelength / (4 * alpha)
    radii = np.sqrt(longest_detour * (2 * lengths + longest_detour)) / 2
    cells = (lengths + longest_detour) * (1.7 * radii) ** (grid.ndim - 1) / np.prod(grid.steps)
    require_memory(
        f"{len(lengths):,} fat rays on this grid",
        BYTES_PER_ENTRY * np.minimum(cells, grid.size).sum(),
        'Use larger cells, a higher frequency, or the forward type "straight_ray".',
    )
    # Cell centres cannot sample a kernel narrower than a cell. Its limit is the straight ray.
    resolved = (radii > _RESOLVED * max(grid.steps)) & (lengths > 0)
    if not resolved.any():
        warn(
            f"at a wavelength of {wavelength:.3g} every fat ray is thinner than a cell, so they "
            "are straight rays. Check frequency and reference_velocity, and their units."
        )
    centres = [(np.arange(axis.count) + 0.5) * axis.step for axis in grid.axes.values()]
    ground = ~grid.air

    def row(pair: int) -> "csr_array":
        ends = np.array([starts[pair], stops[pair]])
        low, high = ends.min(axis=0) - radii[pair], ends.max(axis=0) + radii[pair]
        box = [np.flatnonzero((c >= low[k]) & (c <= high[k])) for k, c in enumerate(centres)]
        mesh = np.ix_(*(along[index] for along, index in zip(centres, box, strict=True)))
        path = sum(np.sqrt(sum((x - end[k]) ** 2 for k, x in enumerate(mesh))) for end in ends)
        detour = path - lengths[pair]
        inside = (detour < longest_detour) & ground[np.ix_(*box)]
        cycles = detour[inside] / wavelength  # fτ
        weights = np.cos(2 * np.pi * cycles) * np.exp(-((4 * alpha * cycles) ** 2))
        if weights.sum() <= 0:
            return thin[[pair]]
        columns = np.ravel_multi_index(np.ix_(*box), grid.shape)[inside]
        weights *= lengths[pair] / weights.sum()
        return csr_array((weights, columns, [0, len(columns)]), shape=(1, grid.size))

    return csr_array(vstack([row(i) if wide else thin[[i]] for i, wide in enumerate(resolved)]))
