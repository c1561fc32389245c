"""Shifts that the data of one source, one receiver, one segment of a shot or the survey share.

They are integrated out with matrices of one row for each shift, so the cost is linear in the data.
With e the residual, whitened as if there were no shifts, and A each shift's effect on e times its
standard deviation, e has the covariance I + A Aᵀ. Woodbury's identity inverts that through
M = I + Aᵀ A, which has the same determinant.

Under noise that is not Gaussian there is no such identity, and the shifts are sampled as a prior.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float, Int, Scalar

from jaxinv._core.component import Values
from jaxinv._core.errors import InputError, at, number, refuse_unknown, require_memory
from jaxinv._jax.lapack import cholesky, inverse_lower, solve_factored

KINDS = ("source", "receiver", "segment", "survey")
_SEGMENT = 4  # neighbouring data of one source
_MATRICES = 6  # of one row and column for each shift, that are held at once

Sizes = Mapping[str, float | str]
"""The standard deviation of each kind of shift, or the name of its prior."""
Positions = Float[np.ndarray, "data ndim"]


class Spectrum(NamedTuple):
    """The eigenvalues of Aᵀ A at a noise scale of 1, and its eigenvectors times the sizes."""

    values: Float[np.ndarray, " shifts"]
    vectors: Float[np.ndarray, "shifts shifts"]


class ShiftsGiven(NamedTuple):
    """The Gaussian of the shifts, for those draws that have the same scale and sizes."""

    draws: Int[np.ndarray, " some"]
    means: Float[np.ndarray, "some shifts"]
    covariance: Float[np.ndarray, "shifts shifts"]
    log_volume: float
    """½ ln det M."""


def shifts_name(dataset: str) -> str:
    """Of the prior of a data set's shifts, where they are sampled."""
    return f"{dataset}_statics"


def checked_sizes(given: Any) -> dict[str, float | str]:
    """In the order of `KINDS`, and without those that are 0."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            "statics must be a table of standard deviations, as in statics = { source = 0.1, "
            f"receiver = 0.1, survey = 2 }}, not {given!r:.60}."
        )
    with at("statics"):
        refuse_unknown(given, KINDS)
        sizes = {kind: given[kind] for kind in KINDS if kind in given}
        return {
            kind: size if isinstance(size, str) else float(size)
            for kind, size in sizes.items()
            if isinstance(size, str) or number(kind, size, least=0)
        }


class Statics(eqx.Module):
    """The shifts of one data set, end to end in the order of `kinds`.

    Its methods take `scale`, the noise's unknown scale or else 1, and residuals divided by it.
    """

    kinds: tuple[str, ...]
    sizes: tuple[float | str, ...]
    counts: tuple[int, ...]
    """How many shifts there are of each kind."""
    members: Int[np.ndarray, "kinds used"]
    """Each datum's shift of each kind."""
    loads: Float[np.ndarray, " used"] | Float[np.ndarray, "used shifts"]
    """B, the whitened effect of shifts of 1. For independent noise, its one value in each row."""
    gram: Float[np.ndarray, "shifts shifts"]
    """Bᵀ B."""
    spectrum: Spectrum | None
    """None if a size is unknown. M is then factorised anew for each model."""

    def __init__(
        self,
        sizes: Sizes,
        sources: Positions | None,
        receivers: Positions | None,
        used: Int[np.ndarray, " used"],
        whitener: Float[np.ndarray, " used"] | Float[np.ndarray, "used used"],
    ) -> None:
        from scipy.sparse import csr_array

        self.kinds, self.sizes = tuple(sizes), tuple(sizes.values())
        places = {"source": sources, "receiver": receivers, "survey": np.zeros((used[-1] + 1, 1))}
        places["segment"] = segments(sources, receivers) if "segment" in sizes else None
        groups = [_sensor_of_datum(kind, places[kind], used) for kind in sizes]
        self.counts = tuple(int(group.max()) + 1 for group in groups)
        self.members = (groups + np.cumsum([0, *self.counts[:-1]])[:, None]).astype(np.int32)
        require_memory(
            f"statics for {self.count:,} sensors",
            8 * _MATRICES * self.count**2,
            "Round the positions, so that the picks of one sensor share one.",
        )
        rows = np.tile(np.arange(len(used)), len(sizes))
        effects = csr_array((np.ones(len(rows)), (rows, self.members.ravel())))
        if whitener.ndim == 1:
            weighted = effects.multiply(whitener[:, None])
            self.loads, self.gram = whitener, (weighted.T @ weighted).toarray()
        else:
            self.loads = whitener @ effects
            self.gram = self.loads.T @ self.loads
        self.spectrum = None
        if not self.unknowns:
            std = self._std_on_host({})
            values, vectors = np.linalg.eigh(std[:, None] * self.gram * std)
            self.spectrum = Spectrum(np.maximum(values, 0), std[:, None] * vectors)

    @property
    def count(self) -> int:
        return sum(self.counts)

    @property
    def unknowns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(size for size in self.sizes if isinstance(size, str)))

    def std(self, values: Values) -> Float[Array, " shifts"]:
        """Each shift's size; NaN where that is below 0."""
        sizes = jnp.array([values[s] if isinstance(s, str) else s for s in self.sizes], float)
        return jnp.where(sizes >= 0, sizes, jnp.nan)[self._kind_of_shift]

    def whiten(
        self, residual: Float[Array, "used *more"], scale: Any, values: Values
    ) -> Float[Array, "used *more"]:
        """(I − A X Aᵀ) `residual`, for an X that leaves it with unit covariance."""
        if self.spectrum is None:
            factors = self.std(values) / scale
            lower, identity = cholesky(self._precision(factors)), jnp.eye(self.count)
            # X = (L + I)⁻ᵀ L⁻¹ for M = L Lᵀ.
            first, second = inverse_lower(jnp.stack([lower, lower + identity])) * factors
            shifts = _dot(second.T, _dot(first, self._collect(residual)))
        else:
            root = jnp.sqrt(1 + self.spectrum.values / scale**2)
            amounts = _dot(self.spectrum.vectors.T, self._collect(residual))
            amounts = _by_row(1 / (scale**2 * root * (1 + root)), amounts)
            shifts = _dot(self.spectrum.vectors, amounts)
        return residual - self._spread(shifts)

    def squares_and_log_volume(
        self, residual: Float[Array, " used"], scale: Any, values: Values
    ) -> tuple[Scalar, Scalar]:
        """The squared length of `whiten(residual)`, and ½ ln det M. First derivatives only."""
        if self.spectrum is not None:
            log_volume = jnp.log1p(self.spectrum.values / scale**2).sum() / 2
            return jnp.sum(self.whiten(residual, scale, values) ** 2), log_volume
        factors, held = self.std(values) / scale, jax.lax.stop_gradient
        lower = cholesky(self._precision(held(factors)))
        # These shifts make the sum below least, so neither their slope nor their rounding counts.
        best = solve_factored(lower, held(factors * self._collect(residual)))
        squares = jnp.sum((residual - self._spread(factors * best)) ** 2) + jnp.sum(best**2)
        return squares, _log_volume(factors, lower)

    def information(self, scale: Any, values: Values) -> dict[str, Scalar]:
        """About each unknown size, roughly: as if all other shifts were known."""
        variance = self.std(values) ** 2
        slopes = jnp.diagonal(self.gram) / (scale**2 + variance * jnp.diagonal(self.gram))
        each = 2 * variance * slopes**2
        return {
            name: each[np.array([size == name for size in self.sizes])[self._kind_of_shift]].sum()
            for name in self.unknowns
        }

    def posteriors(
        self,
        decorrelated: Float[np.ndarray, "draws used"],
        scales: Float[np.ndarray, " draws"],
        sizes: Mapping[str, Float[np.ndarray, " draws"]],
    ) -> Iterator[ShiftsGiven]:
        """The shifts given each residual, which is not divided by its scale. On the host."""
        if self.loads.ndim == 1:
            weighted = (np.tile(row * self.loads, len(self.kinds)) for row in decorrelated)
            sums = np.array([np.bincount(self.members.ravel(), row) for row in weighted])
        else:
            sums = decorrelated @ self.loads
        scalars = np.column_stack([scales, *(sizes[name] for name in self.unknowns)]).astype(float)
        distinct, which = np.unique(scalars, axis=0, return_inverse=True)
        for index, (scale, *unknown) in enumerate(distinct):
            std = self._std_on_host(dict(zip(self.unknowns, unknown, strict=True)))
            precision = np.eye(self.count) + std[:, None] * self.gram * std / scale**2
            lower = scipy.linalg.lapack.dpotrf(precision, lower=True)[0]
            root = scipy.linalg.lapack.dtrtri(lower, lower=True)[0] * std
            draws, covariance = np.flatnonzero(which == index), root.T @ root
            means = sums[draws] @ covariance / scale**2
            yield ShiftsGiven(draws, means, covariance, float(np.log(np.diag(lower)).sum()))

    def by_datum(self, shifts: Any) -> Any:
        """The sum of each datum's shifts, which lie along the last axis."""
        return sum(shifts[..., members] for members in self.members)

    @property
    def _kind_of_shift(self) -> Int[np.ndarray, " shifts"]:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def _std_on_host(self, values: Mapping[str, float]) -> Float[np.ndarray, " shifts"]:
        sizes = [values[size] if isinstance(size, str) else size for size in self.sizes]
        return np.repeat(sizes, self.counts)

    def _precision(self, factors: Float[Array, " shifts"]) -> Float[Array, "shifts shifts"]:
        return jnp.eye(self.count) + factors[:, None] * self.gram * factors

    def _spread(self, shifts: Float[Array, "shifts *more"]) -> Float[Array, "used *more"]:
        """B `shifts`."""
        if self.loads.ndim > 1:
            return _dot(self.loads, shifts)
        each = (shifts.at[members].get(mode="promise_in_bounds") for members in self.members)
        return _by_row(self.loads, sum(each))

    def _collect(self, residual: Float[Array, "used *more"]) -> Float[Array, "shifts *more"]:
        """Bᵀ `residual`."""
        if self.loads.ndim > 1:
            return _dot(self.loads.T, residual)
        weighted = jnp.asarray(_by_row(self.loads, residual))
        sums = jnp.zeros((self.count, *residual.shape[1:]), weighted.dtype)
        for kind, members in zip(self.kinds, self.members, strict=True):
            if kind == "survey":  # a scatter would add them up one by one, with more rounding
                sums = sums.at[-1].set(weighted.sum(axis=0))
            else:
                sums = sums.at[members].add(weighted, mode="promise_in_bounds")
        return sums


def segments(sources: Positions | None, receivers: Positions | None) -> Positions | None:
    """Each datum's source, and its number among that source's runs of neighbouring receivers."""
    if sources is None or receivers is None:
        return None
    shot = np.unique(sources, axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(shot)
    rank = np.argsort(np.lexsort([*np.transpose(receivers)[::-1], shot]))
    rank -= (counts.cumsum() - counts)[shot]
    runs = np.maximum(np.round(counts / _SEGMENT), 1)
    return np.column_stack([shot, rank * runs[shot] // counts[shot]])


def _sensor_of_datum(
    kind: str, positions: Positions | None, used: np.ndarray
) -> Int[np.ndarray, " used"]:
    if positions is None:
        raise InputError(
            f"statics by {kind} need a forward model that knows its sources and receivers, such "
            "as straight_ray or eikonal. With this one, give statics for the survey alone."
        )
    return np.unique(np.asarray(positions)[used], axis=0, return_inverse=True)[1].ravel()


@jax.custom_jvp
def _log_volume(factors: Float[Array, " shifts"], lower: Float[Array, "shifts shifts"]) -> Scalar:
    """½ ln det M, as a function of the `factors` from which M = `lower` `lower`ᵀ was made."""
    return jnp.log(jnp.diagonal(lower)).sum()


@_log_volume.defjvp
def _log_volume_slope(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    factors, lower = primals
    left_over = jnp.sum(inverse_lower(lower) ** 2, axis=0)  # the diagonal of M⁻¹
    slopes = (1 - left_over) / jnp.where(factors > 0, factors, 1)
    return _log_volume(factors, lower), jnp.sum(slopes * tangents[0])


def _by_row(factors: Any, rows: Any) -> Array:
    return rows * factors.reshape(-1, *[1] * (rows.ndim - 1))


def _dot(matrix: Any, columns: Array) -> Array:
    return jnp.tensordot(matrix, columns, 1, precision="highest")
