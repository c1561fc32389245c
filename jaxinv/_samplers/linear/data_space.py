"""Linear Gaussian algebra in data space (Tarantola 2005), with no cell-by-cell matrix.

G is the forward operator, whitened so that the noise has unit covariance, and C the prior's
covariance. The data's covariance is K = G C Gᵀ + I, and K⁻¹ = Wᵀ W. Everything follows from the
rows of W G C: the posterior covariance is C − (W G C)ᵀ (W G C).
"""

import abc
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float, Scalar

from jaxinv._core.component import Values
from jaxinv._core.errors import InputError
from jaxinv._forward.traveltime import is_linear_given_scalars
from jaxinv._jax.batches import in_batches
from jaxinv._priors.white_noise import WhiteNoisePrior
from jaxinv._problem import Problem
from jaxinv._samplers.sizes import batch_size, data_in_use

TOO_PRECISE = (
    "the noise is too small beside the prior's spread for the data's covariance to be inverted. "
    "Check the units of std, or remove repeated data."
)
_ROUNDING = 3e-3  # the most that K's condition number × float32's precision may be
_BATCH_VALUES, _MOST_ROWS = 2**17, 32  # in a batch of rows of G C Gᵀ


class PriorMoments(eqx.Module):
    """The mean and covariance of one prior."""

    @abc.abstractmethod
    def mean(self) -> Float[Array, "*shape"]: ...

    @abc.abstractmethod
    def apply_covariance(self, field: Float[Array, "*shape"]) -> Float[Array, "*shape"]: ...


class NoiseMoments(PriorMoments):
    """The moments of a prior that is an affine map of white noise."""

    prior: WhiteNoisePrior

    def mean(self) -> Float[Array, "*shape"]:
        return self.prior.transform(jnp.zeros(self.prior.noise_shape))

    def apply_covariance(self, field: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return self.prior.apply_covariance(field)


class DataSpace(NamedTuple):
    root: Float[Array, "data data"]
    """Wᵀ."""
    modes: dict[str, Float[Array, "data ..."]]
    """The rows of W G C, by prior; empty if they are too large to keep."""
    log_evidence: Scalar
    """The log-evidence less `Problem.log_constant`."""


def obstacle(problem: Problem) -> str | None:
    """Why the data are not linear and Gaussian once the scalars are given, if they are not."""
    if not problem.data:
        return "there are no data to condition on"
    for name, likelihood in problem.likelihoods.items():
        forward = problem.data[name].forward
        if not is_linear_given_scalars(forward):
            return (
                f"the forward model of data '{name}' ({type(forward).__name__}) is not linear "
                "in its prior; straight and fat rays are, given slowness and not velocity"
            )
        if reason := likelihood.not_gaussian_since:
            return f"the noise of data '{name}' is not Gaussian, since {reason}"
    return None


def nonlinear_input(problem: Problem, varying: Collection[str]) -> str | None:
    """Why what the forward models read is not affine in these priors, if it is not."""
    read = [need for name in problem.data for need in problem.inputs_of(name)]
    for name in problem.network.nonlinear(read, varying):
        return f"the derived value '{name}' is not linear in the priors that it is made from"
    return None


def rows_at_once(problem: Problem) -> int:
    """How many rows of G C Gᵀ to work out together."""
    return batch_size(problem, _BATCH_VALUES, most=_MOST_ROWS)


def residual(problem: Problem, values: Values) -> Float[Array, " data"]:
    """The whitened residual of all the data in use."""
    values = problem.as_read(values)
    predicted = predict(problem, values)
    parts = [noise.residual(predicted[name], values) for name, noise in problem.likelihoods.items()]
    return jnp.concatenate(parts)


def predict(problem: Problem, values: Values) -> dict[str, Float[Array, " data"]]:
    """Predict every data set, with no test that the values are physical."""
    return {
        name: dataset.forward.apply_linear(problem.inputs(name, values))
        for name, dataset in problem.data.items()
    }


def factorise(problem: Problem, moments: Mapping[str, PriorMoments], keep_modes: bool) -> DataSpace:
    """Runs on the host. Data so precise that float32 would blur them are done in float64."""
    dtype = jnp.zeros(()).dtype
    found = _factorise(problem, moments, keep_modes)
    if found is None and dtype != np.float64:
        with jax.enable_x64(True):
            problem, moments = jax.tree.map(widened, (problem, moments))
            found = _factorise(problem, moments, keep_modes)
    if found is None:
        raise InputError(TOO_PRECISE)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), found)


def corrected(
    problem: Problem,
    moments: Mapping[str, PriorMoments],
    space: DataSpace,
    values: Values,
    misfit: Float[Array, " data"],
) -> dict[str, Array]:
    """`values` + C Gᵀ K⁻¹ `misfit`: the kriging of a whitened residual."""
    weights = _dot(misfit, space.root)
    if space.modes:
        change = {name: _dot(weights, modes) for name, modes in space.modes.items()}
    else:
        change = _spread(problem, moments, _dot(space.root, weights))
    return {name: values[name] + change[name] for name in values}


@eqx.filter_jit
def posterior_mean(
    problem: Problem, moments: Mapping[str, PriorMoments], space: DataSpace
) -> dict[str, Array]:
    means = _means(moments)
    return corrected(problem, moments, space, means, residual(problem, means))


@eqx.filter_jit
def explained_variance(
    problem: Problem, moments: Mapping[str, PriorMoments], space: DataSpace
) -> dict[str, Array]:
    """What the data take off the variance in each cell, of priors and of `affine_values`."""
    means = _means(moments)

    def squared(mode: dict[str, Array]) -> dict[str, Array]:
        change = jax.jvp(partial(affine_values, problem), (means,), (mode,))[1]
        return jax.tree.map(jnp.square, change)

    if space.modes:
        return jax.tree.map(lambda rows: rows.sum(axis=0), jax.vmap(squared)(space.modes))

    def add(total: dict, row: Array) -> tuple[dict, None]:
        return jax.tree.map(jnp.add, total, squared(_spread(problem, moments, row))), None

    none = jax.tree.map(jnp.zeros_like, affine_values(problem, means))
    return jax.lax.scan(add, none, space.root.T)[0]


def affine_values(problem: Problem, values: Values) -> dict[str, Array]:
    """The priors' `values`, and the derived values that are affine in them, and so Gaussian."""
    others = problem.network.nonlinear(problem.derived, problem.priors)
    return {name: v for name, v in problem.with_derived(values).items() if name not in others}


@eqx.filter_jit
def affine_moments(
    problem: Problem, means: Values, variances: Values
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The mean and variance of `affine_values`, for independent priors with these.

    A derived cell depends on one cell of each prior, so covariances between cells play no part.
    """
    found, change = jax.linearize(partial(affine_values, problem), dict(means))
    none = {name: jnp.zeros_like(mean) for name, mean in means.items()}
    parts = [change(none | {name: jnp.sqrt(variance)}) for name, variance in variances.items()]
    return found, {name: jnp.asarray(sum(part[name] ** 2 for part in parts)) for name in found}


def _factorise(
    problem: Problem, moments: Mapping[str, PriorMoments], keep_modes: bool
) -> DataSpace | None:
    """None if rounding would spoil it."""
    signal, cross, misfit = _covariances(problem, moments, keep_modes)
    covariance = np.array(signal, float).T  # in LAPACK's order, so that it works in place
    covariance[np.diag_indices_from(covariance)] += 1
    # Rounding errors scale with K's entries and add up at random along a row.
    error = np.finfo(signal.dtype).eps * np.einsum("ij,ij->j", covariance, covariance).max() ** 0.5
    factor, failed = scipy.linalg.lapack.dpotrf(covariance, lower=True, overwrite_a=True)
    if failed or not np.isfinite(error):
        return None
    root, _ = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)
    if error * min(1, np.linalg.norm(root) ** 2) > _ROUNDING:  # the second bounds ‖K⁻¹‖
        return None
    whitened = root @ np.asarray(misfit, float)
    log_evidence = -0.5 * whitened @ whitened + np.log(np.diag(root)).sum()
    root = root.astype(signal.dtype)
    modes: dict[str, Any] = {name: _lower_times(root, rows) for name, rows in cross.items()}
    return DataSpace(root.T, modes, log_evidence)


@eqx.filter_jit
def _covariances(
    problem: Problem, moments: Mapping[str, PriorMoments], keep: bool
) -> tuple[Float[Array, "data data"], dict[str, Array], Float[Array, " data"]]:
    """G C Gᵀ, G C if it is to be kept, and the residual of the prior's mean."""
    count, means = data_in_use(problem), _means(moments)

    def row(datum: Array) -> tuple[Array, dict]:
        cross = _spread(problem, moments, jax.nn.one_hot(datum, count))
        change = jax.jvp(lambda values: residual(problem, values), (means,), (cross,))[1]
        return -change, cross if keep else {}

    signal, cross = in_batches(row, count, rows_at_once(problem))
    return signal, cross, residual(problem, means)


def _spread(
    problem: Problem, moments: Mapping[str, PriorMoments], weights: Float[Array, " data"]
) -> dict[str, Array]:
    """C Gᵀ `weights`."""
    (fields,) = jax.vjp(lambda values: residual(problem, values), _means(moments))[1](-weights)
    return {name: moments[name].apply_covariance(field) for name, field in fields.items()}


def _lower_times(
    lower: Float[np.ndarray, "data data"], rows: Array
) -> Float[np.ndarray, "data ..."]:
    """A triangular product takes half the work of a full one."""
    flat = np.asarray(rows).reshape(len(rows), -1)
    multiply = scipy.linalg.get_blas_funcs("trmm", (flat,))
    return multiply(1, lower, flat.T, side=1, lower=1, trans_a=1).T.reshape(rows.shape)


def _means(moments: Mapping[str, PriorMoments]) -> dict[str, Array]:
    return {name: jnp.asarray(prior.mean(), float) for name, prior in moments.items()}


def _dot(left: Array, right: Array) -> Array:
    return jnp.tensordot(left, right, 1, precision="highest")


def widened(leaf: Any) -> Any:
    if not eqx.is_inexact_array(leaf):
        return leaf
    # A copy: JAX may remember the float32 form of a NumPy array that it has seen.
    return np.array(leaf, np.promote_types(leaf.dtype, np.float64))
