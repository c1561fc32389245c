"""A covariance model that fits an experimental semivariogram in all directions at once."""

import itertools
import warnings
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Scalar

from jaxinv._geostat.covariance import Structure
from jaxinv._geostat.variogram import Variogram

_ITERATIONS = 800
_FLOOR = 0.05  # of the variance. Without it the tiny values at the shortest lags would decide all
_LEAST_NUGGET = 0.005  # of the total sill
_NU = (0.2, 10.0)
_FEW_PAIRS = 100  # a scale of distance with so many counts half
# The ranges that descents start from, over the longest lag. The first is a few shortest lags.
_STARTS, _SHORTEST_LAGS, _FIRST_START, _LAST_START = 3, 4, 0.3, 0.6
_FIRST_NUGGET = 0.2  # its root, as a share of the variance
_PENALTY = 0.1  # on departures from the plainest model, over the number of values
_LEARNING_RATE, _SQUARES_DECAY = 0.08, 0.98  # of Adam


class Fit(NamedTuple):
    """A nugget and one structure."""

    type: str
    nugget: float
    sill: float
    ranges: Float[np.ndarray, " ndim"]
    """The range along each of `directions`. The first is the longest."""
    directions: Float[np.ndarray, "ndim ndim"]
    """Rows of unit vectors. In 3-D the last is the steeper of the two short ones."""
    nu: float
    misfit: float
    """About the root mean square relative error of the semivariogram."""

    @property
    def angles(self) -> tuple[float, ...]:
        """The angles in degrees, as a covariance string has them; none if it is isotropic."""
        if np.allclose(self.ranges, self.ranges[0], rtol=1e-4, atol=0):
            return ()
        if len(self.ranges) == 2:
            return (float(np.round(np.degrees(np.arctan2(*self.directions[0])), 1) % 180),)
        from scipy.spatial.transform import Rotation

        # The frame's rows are across, along and down. Each may point either way.
        across, along = self.directions[1], self.directions[0]
        choices = []
        for first, second in itertools.product((across, -across), (along, -along)):
            frame = Rotation.from_matrix([first, second, np.cross(first, second)])
            with warnings.catch_warnings(action="ignore"):  # at a right angle, any answer will do
                choices.append(np.round(frame.as_euler("XYZ", degrees=True)[::-1], 1) + 0.0)
        return tuple(min(choices, key=lambda a: (abs(a[2]) > 90, a[0] < 0, a[0])).tolist())

    @property
    def text(self) -> str:
        numbers = [f"{self.ranges[0]:.4g}"]
        if self.angles:
            numbers += [f"{angle:g}" for angle in self.angles]
            numbers += [f"{ratio:.3g}" for ratio in self.ranges[1:] / self.ranges[0]]
        if self.type == "Mat":
            numbers.append(f"{self.nu:.3g}")
        structure = f"{self.sill:.4g} {self.type}({', '.join(numbers)})"
        return f"{self.nugget:.3g} Nug(0) + {structure}" if self.nugget else structure


def fit_covariance(
    variogram: Variogram,
    type: str,
    count: int,
    *,
    nugget: bool = True,
    isotropic: bool = False,
    unit_variance: bool = False,
) -> Fit:
    """Fit by Adam from several starts. `count` is the number of values in the sample.

    Each scale of distance counts alike, unless it has few pairs. Errors are relative, through the
    deviance of a variance estimate. With `unit_variance`, nugget and sill add up to 1.
    """
    distance = np.linalg.norm(variogram.lags, axis=1)
    scale = np.unique(np.round(np.log2(distance) * 2), return_inverse=True)[1]
    weights = variogram.pairs / (np.bincount(scale, variogram.pairs) + _FEW_PAIRS)[scale]
    variance = 1.0 if unit_variance else np.average(variogram.values, weights=variogram.pairs)
    length = distance.max()
    shortest = distance.min() / length
    first = min(_SHORTEST_LAGS * shortest, _FIRST_START)
    starts = np.log(np.geomspace(first, _LAST_START, _STARTS))
    found = _descend(
        type,
        jnp.asarray(starts),
        jnp.asarray(variogram.lags / length),
        jnp.asarray(variogram.values / variance),
        jnp.asarray(weights / weights.sum()),
        jnp.array([nugget, not isotropic, unit_variance, _PENALTY / count], float),
    )
    noise, sill, stretch, nu, deviance = (np.asarray(part, np.float64) for part in found)
    directions, slopes, _ = np.linalg.svd(stretch)
    order = np.argsort(slopes)
    if len(order) == 3:
        order[1:] = order[1:][np.argsort(np.abs(directions[2, order[1:]]))]
    if noise < _LEAST_NUGGET * (noise + sill):
        noise, sill = np.zeros(()), sill + unit_variance * noise
    return Fit(
        type,
        float(noise * variance),
        float(sill * variance),
        length / slopes[order],
        np.eye(len(order)) if isotropic else directions.T[order],
        float(nu),
        float(np.sqrt(2 * np.maximum(deviance, 0))),
    )


@partial(jax.jit, static_argnums=0)
def _descend(
    type: str,
    starts: Float[Array, " starts"],
    lags: Float[Array, "classes ndim"],
    values: Float[Array, " classes"],
    weights: Float[Array, " classes"],
    settings: Float[Array, "4"],
) -> tuple[Scalar, Scalar, Float[Array, "ndim ndim"], Scalar, Scalar]:
    """The best nugget, sill, stretch, ν and deviance. Lags times the stretch have a range of 1.

    The stretch is triangular, which reaches every anisotropy with no angles to wrap round.
    """
    with_nugget, anisotropic, unit_variance, penalty = settings
    ndim = lags.shape[1]

    def model(free: dict[str, Array]) -> tuple[Scalar, Scalar, Array, Scalar]:
        ranges = jnp.exp(free["range"] + anisotropic * free["ranges"])
        stretch = (jnp.eye(ndim) + anisotropic * jnp.triu(free["shear"], 1)) / ranges[:, None]
        nu = jnp.clip(jnp.exp(free["nu"]), *_NU)
        nugget, sill = with_nugget * free["nugget"] ** 2, jnp.exp(free["sill"])
        total = jnp.where(unit_variance, nugget + sill, 1)
        return nugget / total, sill / total, stretch, nu

    def deviance(free: dict[str, Array]) -> Scalar:
        nugget, sill, stretch, nu = model(free)
        even = jnp.matmul(lags, stretch, precision="highest")
        covariance = Structure(type, 1.0, nu="nu").evaluate(jnp, even, {"nu": nu})
        ratio = (values + _FLOOR) / (nugget + sill * (1 - covariance) + _FLOOR)
        return jnp.sum(weights * (ratio - 1 - jnp.log(ratio)))

    def loss(free: dict[str, Array]) -> Scalar:
        # What a small sample does not decide stays near the plainest model.
        departure = jnp.sum(free["shear"] ** 2) + jnp.sum(free["ranges"] ** 2) + free["sill"] ** 2
        return deviance(free) + penalty * departure

    optimiser = optax.adam(
        optax.cosine_decay_schedule(_LEARNING_RATE, _ITERATIONS), b2=_SQUARES_DECAY
    )

    def descend(_: int, carry: tuple) -> tuple:
        change, memory = optimiser.update(jax.grad(loss)(carry[0]), carry[1])
        return optax.apply_updates(carry[0], change), memory

    def solve(start: Scalar) -> tuple:
        zero = jnp.zeros(())
        free = {"nugget": zero + _FIRST_NUGGET, "sill": zero, "nu": zero, "range": start}
        free |= {"ranges": jnp.zeros(ndim), "shear": jnp.zeros((ndim, ndim))}
        free, _ = jax.lax.fori_loop(0, _ITERATIONS, descend, (free, optimiser.init(free)))
        return loss(free), (*model(free), deviance(free))

    losses, found = jax.vmap(solve)(starts)
    return jax.tree.map(lambda part: part[jnp.nanargmin(losses)], found)
