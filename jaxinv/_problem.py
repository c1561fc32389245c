"""Named priors and data sets: together, the posterior."""

import contextlib
import graphlib
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar

from jaxinv._arguments import Numbers
from jaxinv._component import Component, Values
from jaxinv._errors import (
    InputError,
    RowError,
    array,
    at,
    known_name,
    masked_array,
    refuse_masked,
    with_mask,
)
from jaxinv._forward.base import Forward
from jaxinv._grid import Grid
from jaxinv._noise import Likelihood, Noise
from jaxinv._priors.base import Prior
from jaxinv._priors.capabilities import Preparable


class Data(Component):
    """Observed values, the forward model that explains them, and their noise.

    With no `value` it is a geometry: enough to predict, but not to sample. Masked values are not
    in use, and read as NaN.
    """

    forward: Forward
    value: Float[np.ndarray, " data"] | None
    likelihood: Likelihood | None

    def __init__(
        self, forward: Forward, value: Numbers | None = None, noise: Noise | None = None
    ) -> None:
        if not isinstance(forward, Forward):
            raise InputError(f"forward must be a forward model such as Eikonal, not {forward!r}.")
        self.forward = forward
        self.value = None if value is None else _observed(value, forward.size)
        self.likelihood = None
        if self.value is not None:
            sensors = forward.sources, forward.receivers
            self.likelihood = Likelihood(self.value, noise or Noise(), *sensors)


class Model(NamedTuple):
    """One point of a chain, with all that follows from it."""

    states: dict[str, PyTree]
    values: dict[str, Float[Array, "..."]]
    predicted: dict[str, Float[Array, " data"]]
    log_likelihood: Scalar
    """The log-likelihood less `Problem.log_constant`; −inf if the model is not physical."""


class Problem(Component):
    """What is known before the data, and the data. With no data, a run samples the prior.

    Args:
        grid: shared by all priors that are fields; None if there are only scalars.
        priors: by name.
        data: by name.
        truth: for a synthetic study, the true value of any prior; the report shows it.
    """

    grid: Grid | None
    priors: dict[str, Prior]
    data: dict[str, Data]
    truth: dict[str, np.ndarray]
    order: tuple[str, ...]
    """The priors' names, each after its hyperparameters."""

    def __init__(
        self,
        grid: Grid | None,
        priors: Mapping[str, Prior],
        data: Mapping[str, Data] | None = None,
        truth: Mapping[str, Numbers] | None = None,
    ) -> None:
        self.grid = grid
        # Sorted, as JAX sorts them, so that the order is the same inside and outside `jit`.
        self.priors = dict(sorted(priors.items()))
        self.data = dict(sorted((data or {}).items()))
        self.order = _dependency_order(grid, self.priors)
        for name, prior in self.priors.items():
            if not prior.needs:
                continue
            with at(f"prior.{name}"):
                self.priors[name] = prior.sized_for({need: priors[need] for need in prior.needs})
        for name, dataset in self.data.items():
            with at(f"data.{name}"):
                _check_links(dataset, self.priors)
        with at("truth"):
            self.truth = {name: self.as_value(name, value) for name, value in (truth or {}).items()}

    @property
    def likelihoods(self) -> dict[str, Likelihood]:
        """The likelihood of every data set. Refuses one that is only a geometry."""
        found = {}
        for name, dataset in self.data.items():
            if dataset.likelihood is None:
                raise InputError(
                    f"data.{name} has no observed values, which is enough to predict but not to "
                    "sample. Add a value column, or name it in columns."
                )
            found[name] = dataset.likelihood
        return found

    @property
    def log_constant(self) -> float:
        """Add this to a log-likelihood to normalise it. For use on the host."""
        return float(sum(likelihood.constant for likelihood in self.likelihoods.values()))

    def as_value(self, name: str, value: Numbers) -> np.ndarray:
        """A user's number or array as a value of the prior `name`."""
        known_name("prior", name, self.priors)
        shape, value = self.priors[name].shape, array(name, value)
        if value.size == 1:
            return np.full(shape, value.item())
        if np.squeeze(value).shape != tuple(count for count in shape if count > 1):
            axes = f" ({', '.join(self.grid.names)})" if self.grid and shape else ""
            raise InputError(f"{name} has shape {value.shape}, but its prior has {shape}{axes}.")
        return value.reshape(shape)

    def inputs_of(self, dataset: str) -> tuple[str, ...]:
        """The priors that a data set's forward model reads."""
        needs = self.data[dataset].forward.needs
        return tuple(self.priors) if needs is None else needs

    def downstream(self, name: str) -> set[str]:
        """The priors whose values change with the state of this one, itself included."""
        changed = {name}
        for other in self.order:
            if changed.intersection(self.priors[other].needs):
                changed.add(other)
        return changed

    def draw(self, key: PRNGKeyArray) -> dict[str, PyTree]:
        """An independent state of every prior."""
        keys = jax.random.split(key, len(self.priors))
        return {name: self.priors[name].draw(k) for name, k in zip(self.priors, keys, strict=True)}

    def value_of(self, name: str, state: PyTree, values: Values) -> Float[Array, "..."]:
        prior = self.priors[name]
        given = {need: values[need] for need in prior.needs}
        return jnp.asarray(prior.value(state, given) if given else prior.value(state), float)

    def values(self, states: Mapping[str, PyTree]) -> dict[str, Float[Array, "..."]]:
        values: dict[str, Array] = {}
        for name in self.order:
            values[name] = self.value_of(name, states[name], values)
        return values

    def predict_one(self, dataset: str, values: Values) -> Float[Array, " data"]:
        inputs = {name: values[name] for name in self.inputs_of(dataset)}
        return jnp.asarray(self.data[dataset].forward(inputs), float)

    def predict(self, values: Values) -> dict[str, Float[Array, " data"]]:
        return {name: self.predict_one(name, values) for name in self.data}

    def log_likelihood(self, values: Values, predicted: Mapping[str, Array]) -> Scalar:
        """The log-likelihood less `log_constant`; −inf if the model is not physical."""
        total = jnp.zeros(())
        for name, likelihood in self.likelihoods.items():
            physical = jnp.isfinite(predicted[name]).all()
            total += jnp.where(physical, likelihood(predicted[name], values), jnp.nan)
        for name, prior in self.priors.items():
            if prior.needs:  # a hyperparameter, such as a range, may be out of its domain
                total += jnp.where(jnp.isfinite(values[name]).all(), 0, jnp.nan)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def evaluate(self, states: Mapping[str, PyTree]) -> Model:
        values = self.values(states)
        predicted = self.predict(values)
        return Model(dict(states), values, predicted, self.log_likelihood(values, predicted))


def prepared(problem: Problem, simulations: float) -> Problem:
    """The same problem, with its priors made ready to simulate about so many models."""
    ready = {
        name: prior.prepared(simulations)
        for name, prior in problem.priors.items()
        if isinstance(prior, Preparable)
    }
    return eqx.tree_at(lambda p: p.priors, problem, problem.priors | ready) if ready else problem


def _observed(value: Numbers, size: int) -> Float[np.ndarray, " data"]:
    """NaN where `value` is masked."""
    with contextlib.suppress(TypeError, ValueError):  # not numbers, as is said below
        value = with_mask(value)
    if isinstance(value, np.ma.MaskedArray):
        for row in np.flatnonzero(~np.isfinite(value.filled(0))):
            cause = f"the value is {value.data.flat[row]}. Mend or remove this datum."
            raise RowError(int(row), cause)
    observed = masked_array("value", value).filled(np.nan).ravel()
    if len(observed) != size:
        raise InputError(f"there are {len(observed)} values, but the forward model gives {size}.")
    return observed


def _require_prior(name: str, priors: Mapping[str, Prior], *, scalar: bool) -> None:
    known_name("prior", name, priors)
    if scalar and priors[name].shape:
        raise InputError(f"'{name}' is a field, but only a scalar prior can stand for a number.")


def _check_links(dataset: Data, priors: Mapping[str, Prior]) -> None:
    if not isinstance(dataset, Data):
        raise InputError(f"expected Data(forward, value, noise), not {dataset!r:.60}.")
    refuse_masked("an array of the forward model", jax.tree.leaves(dataset.forward))
    for name in dataset.forward.needs or ():
        _require_prior(name, priors, scalar=False)
    for name in dataset.likelihood.unknowns if dataset.likelihood else ():
        _require_prior(name, priors, scalar=True)
    dataset.forward.check({name: prior.shape for name, prior in priors.items()})


def _dependency_order(grid: Grid | None, priors: Mapping[str, Prior]) -> tuple[str, ...]:
    if not priors:
        raise InputError("there is no prior. Add a table such as [prior.velocity].")
    for name, prior in priors.items():
        with at(f"prior.{name}"):
            if not isinstance(prior, Prior):
                raise InputError(f"expected a prior such as FFTMA, not {prior!r:.60}.")
            refuse_masked("one of its arrays", jax.tree.leaves(prior))
            if name in ("", "chain", "draw", *(grid.names if grid else ())):
                raise InputError(f"the results use '{name}' for an axis. Choose another name.")
            if prior.shape and (grid is None or prior.shape != grid.shape):
                raise InputError(f"its shape {prior.shape} is not that of the problem's grid.")
            for need in prior.needs:
                _require_prior(need, priors, scalar=True)
    try:
        sorter = graphlib.TopologicalSorter({name: p.needs for name, p in priors.items()})
        return tuple(sorter.static_order())
    except graphlib.CycleError as error:
        cycle = " → ".join(error.args[1])
        raise InputError(
            f"hyperparameters form a cycle: {cycle}. Give one of them a number."
        ) from None
