"""Named priors and data sets: together, the posterior."""

import contextlib
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar

from jaxinv._core.arguments import DerivedLike, LabelsLike, Numbers
from jaxinv._core.component import Component, Values
from jaxinv._core.display import Bundle, rendered
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import (
    InputError,
    RowError,
    array,
    at,
    masked_array,
    refuse_masked,
    with_mask,
)
from jaxinv._core.grid import Grid
from jaxinv._core.labels import Labels
from jaxinv._core.same_grid import require_built_on
from jaxinv._derived.network import Network, require_name
from jaxinv._derived.tables import Tables, checked_tables, with_facies_apart, with_mixing
from jaxinv._forward.base import Forward
from jaxinv._forward.traveltime import Traveltime
from jaxinv._noise import Likelihood, Noise
from jaxinv._noise.statics import shifts_name
from jaxinv._priors.base import Prior
from jaxinv._priors.capabilities import CutFromScores, Preparable
from jaxinv._priors.sensor_shifts import SensorShifts


class Data(Component):
    """A data set joins observed values to the forward model that explains them, and their noise.

    Args:
        forward: The forward model.
        value: The observed values. Masked ones are not in use, and read as NaN. With no values it
            is a geometry, which is enough to predict but not to sample.
        noise: The noise on those values.

    Example:
        >>> rays = jaxinv.StraightRay(grid, [(0, 1), (0, 1)], [(6, 1), (6, 3)], velocity="velocity")
        >>> radar = jaxinv.Data(rays, [46.1, 48.9], jaxinv.Noise(std=0.4))
    """

    forward: Forward
    value: Float[np.ndarray, " data"] | None
    likelihood: Likelihood | None

    def __init__(
        self, forward: Forward, value: Numbers | None = None, noise: Noise | None = None
    ) -> None:
        if not isinstance(forward, Forward):
            raise InputError(f"forward must be a forward model such as Eikonal, not {forward!r}.")
        if not isinstance(noise, Noise | None):
            example = noise if isinstance(noise, int | float) else 0.4
            raise InputError(f"noise must be a Noise, such as Noise(std={example}).")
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
    """Those of `Problem.values_of`. Other derived values are worked out where they are read."""
    predicted: dict[str, Float[Array, " data"]]
    log_likelihood: Scalar
    """The log-likelihood less `Problem.log_constant`; −inf if the model is not physical."""


class Problem(Component):
    """A problem holds what is known before the data, and the data.

    Args:
        grid: The grid that all fields share, or None if there are only scalars and vectors.
        priors: The prior of each unknown, by name.
        data: Each data set, by name. With none, a run samples the prior.
        truth: For a synthetic study, the true value under any name. The report shows it.
        derived: Values that are worked out from others, by name. Each is the keys of a
            `[derived.NAME]` table, or just the text of an expression.
        labels: A `title`, the unit of `length`, `units` by name, and whether to show `elevation`.
            They label figures and exports, and nothing is converted.

    Example:
        >>> wyllie = {"slowness": "(1 - porosity) / 4500 + porosity / 1500"}
        >>> rays = jaxinv.StraightRay(grid, [(0, 1)], [(6, 3)], slowness="slowness")
        >>> data = {"cores": cores, "seismic": jaxinv.Data(rays, [0.002], jaxinv.Noise(std=1e-4))}
        >>> joint = jaxinv.Problem(grid, {"porosity": prior}, data, derived=wyllie)
    """

    grid: Grid | None
    priors: dict[str, Prior]
    data: dict[str, Data]
    truth: dict[str, np.ndarray]
    derived: Tables
    labels: Labels
    network: Network
    order: tuple[str, ...]
    """The priors' names, each after its hyperparameters."""
    filling: tuple[str, ...]
    """The data sets whose forward model takes a field on some axes as one that fills the grid."""

    def __init__(
        self,
        grid: Grid | None,
        priors: Mapping[str, Prior],
        data: Mapping[str, Data] | None = None,
        truth: Mapping[str, Numbers] | None = None,
        derived: Mapping[str, DerivedLike] | None = None,
        labels: LabelsLike | None = None,
    ) -> None:
        if not isinstance(grid, Grid | None):
            raise InputError("a Problem's first argument is its Grid, or None if it has no field.")
        _require_named("priors", priors, '{"velocity": FFTMA(...)}')
        _require_named("data", data, '{"picks": Data(...)}')
        _require_named("truth", truth, '{"velocity": array}')
        self.grid = grid
        priors, tables = with_facies_apart(priors, checked_tables(derived or {}))
        priors = _with_shifts(priors, data or {}, tables)
        # Sorted, as JAX sorts them, so that the order is the same inside and outside `jit`.
        self.priors = dict(sorted(priors.items()))
        self.data = dict(sorted((data or {}).items()))
        self.derived = dict(sorted(with_mixing(tables, *_rays_read(self.data.values())).items()))
        self.network = Network(grid, self.priors, self.derived)
        self.order = tuple(name for name in self.network.order if name in self.priors)
        for name, prior in self.priors.items():
            if not prior.needs:
                continue
            with at(f"prior.{name}"):
                hyperpriors = {need: self._hyperprior(need, priors) for need in prior.needs}
                self.priors[name] = prior.sized_for(hyperpriors)
        filling = []
        for name, dataset in self.data.items():
            with at(f"data.{name}"):
                _check_links(dataset, self.network)
                filling += [name] * _needs_filling(dataset.forward, self.network)
        self.filling = tuple(filling)
        self._require_one_grid(priors)
        with at("truth"):
            self.truth = {name: self.as_value(name, value) for name, value in (truth or {}).items()}
        with at("labels"):
            self.labels = Labels.from_table(labels or {}, [*self.network.domains, *self.data])

    def _repr_mimebundle_(self, **_: object) -> Bundle:
        return rendered(self)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of every prior and derived value."""
        return {name: domain.shape for name, domain in self.network.domains.items()}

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
            found[name] = dataset.likelihood.of_dataset(name)
        return found

    @property
    def log_constant(self) -> float:
        """Add this to a log-likelihood to normalise it. For use on the host."""
        return float(sum(likelihood.constant for likelihood in self.likelihoods.values()))

    def as_value(self, name: str, value: Numbers) -> np.ndarray:
        """A user's number or array as a value of the prior, or the derived value, `name`."""
        self.network.require(name)
        domain, value = self.network.domains[name], array(name, value)
        if value.size == 1:
            return np.full(domain.shape, value.item())
        if np.squeeze(value).shape != tuple(count for count in domain.shape if count > 1):
            axes = f" ({', '.join(domain.axes)})" if domain.axes else ""
            owner = "its prior has" if name in self.priors else "it is derived with"
            raise InputError(f"{name} has shape {value.shape}, but {owner} {domain.shape}{axes}.")
        return value.reshape(domain.shape)

    def with_data(self, data: Mapping[str, Data]) -> "Problem":
        """The same unknowns, with other data sets."""
        priors = _stated(self.priors)
        units = {n: unit for n, unit in self.labels.units if n in {*priors, *self.derived, *data}}
        labels = self.labels.to_table() | {"units": units}
        return Problem(self.grid, priors, data, self.truth, self.derived, labels)

    def inputs_of(self, dataset: str) -> tuple[str, ...]:
        """The priors and derived values that a data set's forward model reads."""
        needs = self.data[dataset].forward.needs
        return tuple(self.network.domains) if needs is None else needs

    def downstream(self, name: str) -> set[str]:
        """The priors and derived values that change with this one, itself included."""
        return self.network.downstream(name)

    def with_derived(self, values: Values) -> dict[str, Float[Array, "..."]]:
        """The priors' `values`, and all that is derived from them."""
        return self.network.completed(values, self.derived)

    @property
    def names_read(self) -> set[str]:
        """What forward models, noise and other priors read. The rest is only for the results."""
        names = {need for prior in self.priors.values() for need in prior.needs}
        for name, dataset in self.data.items():
            names.update(
                self.inputs_of(name), dataset.likelihood.unknowns if dataset.likelihood else ()
            )
        return names | (self.priors.keys() - _stated(self.priors).keys())

    def as_read(self, values: Values) -> dict[str, Float[Array, "..."]]:
        """The priors' `values`, and those of `names_read` that are derived from them."""
        return self.network.completed(values, self.names_read)

    def given(self, name: str, values: Values) -> dict[str, Float[Array, ""]]:
        """The hyperparameters of a prior."""
        needs = self.priors[name].needs
        values = self.network.completed(values, needs)
        return {need: values[need] for need in needs}

    def inputs(self, dataset: str, values: Values) -> dict[str, Float[Array, "..."]]:
        """What a data set's forward model takes, as far as `values` give it."""
        names = self.inputs_of(dataset)
        values = self.network.completed(values, names)
        found = {name: values[name] for name in names if name in values}
        if dataset in self.filling:
            return {name: self.network.on_grid(name, value) for name, value in found.items()}
        return found

    def draw(self, key: PRNGKeyArray) -> dict[str, PyTree]:
        """An independent state of every prior."""
        keys = jax.random.split(key, len(self.priors))
        return {name: self.priors[name].draw(k) for name, k in zip(self.priors, keys, strict=True)}

    def value_of(self, name: str, state: PyTree, values: Values) -> Float[Array, "..."]:
        prior, given = self.priors[name], self.given(name, values)
        return jnp.asarray(prior.value(state, given) if given else prior.value(state), float)

    def values_of(self, name: str, state: PyTree, values: Values) -> dict[str, Float[Array, "..."]]:
        """A prior's value and, if its cells blend facies, the facies that its state gives them."""
        prior, found = self.priors[name], {name: self.value_of(name, state, values)}
        if isinstance(prior, CutFromScores) and "sharpened" in self.derived.get(
            f"{name}_facies", ()
        ):
            found[f"{name}_facies"] = prior.facies(state, self.given(name, values))
        return found

    def values(self, states: Mapping[str, PyTree]) -> dict[str, Float[Array, "..."]]:
        values: dict[str, Array] = {}
        for name in self.order:
            values |= self.values_of(name, states[name], values)
        return values

    def predict_one(self, dataset: str, values: Values) -> Float[Array, " data"]:
        return jnp.asarray(self.data[dataset].forward(self.inputs(dataset, values)), float)

    def jacobian(self, dataset: str, values: Values) -> dict[str, Float[Array, "data ..."]]:
        """The derivative of each datum with respect to each name that the forward model reads."""
        rows = self.data[dataset].forward.jacobian(self.inputs(dataset, values))
        if dataset in self.filling:
            return {name: self.network.summed(name, each) for name, each in rows.items()}
        return rows

    def scaled_jacobian(self, dataset: str, values: Values) -> dict[str, Float[Array, "used ..."]]:
        """`jacobian` of the data as their noise whitens them, also in statics that are sampled."""
        noise = self.likelihoods[dataset]
        found = self.jacobian(dataset, values)
        if noise.log:
            predicted = self.predict_one(dataset, values)
            found = {name: (rows.T / predicted).T for name, rows in found.items()}
        if noise.shifts:
            ones = jnp.ones(self.data[dataset].forward.size)
            slopes = jax.jacfwd(lambda shifts: noise.compared(ones, {noise.shifts: shifts}))
            found[noise.shifts] = found.get(noise.shifts, 0) + slopes(values[noise.shifts])
        return {name: noise.whiten(rows, values) for name, rows in found.items()}

    def predict(self, values: Values) -> dict[str, Float[Array, " data"]]:
        values = self.as_read(values)
        return {name: self.predict_one(name, values) for name in self.data}

    def log_likelihood(self, values: Values, predicted: Mapping[str, Array]) -> Scalar:
        """The log-likelihood less `log_constant`; −inf if the model is not physical."""
        total, values = jnp.zeros(()), self.as_read(values)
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

    def _require_one_grid(self, priors: Mapping[str, Prior]) -> None:
        if self.grid is None:
            return
        domains = self.network.domains
        for name in (name for name in priors if domains[name].axes):
            with at(f"prior.{name}"):
                require_built_on(self.grid, priors[name])
        for name, dataset in self.data.items():
            for axes in {domains[need].axes for need in self.inputs_of(name)} - {()}:
                with at(f"data.{name}.forward"):
                    grid = self.grid if name in self.filling else on_axes(self.grid, axes)
                    require_built_on(grid, dataset.forward, isinstance(dataset.forward, Traveltime))

    def _hyperprior(self, name: str, priors: Mapping[str, Prior]) -> Any:
        """A derived scalar has only the `shape` and `span` of a prior."""
        if name in priors:
            return priors[name]
        return SimpleNamespace(shape=(), span=self.network.span(name, priors))


def network_of(
    grid: Grid | None, priors: Mapping[str, Prior], derived: Mapping[str, DerivedLike]
) -> Network:
    """That of a problem whose data are yet to be read."""
    return Network(grid, *with_facies_apart(priors, checked_tables(derived)))


def prepared(problem: Problem, simulations: float) -> Problem:
    """The same problem, with its priors made ready to simulate about so many models."""
    ready = {
        name: prior.prepared(simulations)
        for name, prior in problem.priors.items()
        if isinstance(prior, Preparable)
    }
    return eqx.tree_at(lambda p: p.priors, problem, problem.priors | ready) if ready else problem


def _require_named(key: str, given: Any, example: str) -> None:
    is_empty = given is None or (isinstance(given, list | tuple) and not given)
    if not (is_empty or isinstance(given, Mapping)):
        raise InputError(f"{key} must be a dict by name, such as {example}.")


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


def _stated(priors: Mapping[str, Prior]) -> dict[str, Prior]:
    """Those that the user gave."""
    return {name: prior for name, prior in priors.items() if not isinstance(prior, SensorShifts)}


def _with_shifts(
    priors: Mapping[str, Prior], data: Mapping[str, Data], derived: Tables
) -> dict[str, Prior]:
    """`priors`, and one more for each data set whose statics cannot be integrated out."""
    priors = _stated(priors)
    for name, dataset in data.items():
        likelihood = dataset.likelihood if isinstance(dataset, Data) else None
        if likelihood and (statics := likelihood.sampled_statics):
            with at(f"data.{name}"):
                if (own := shifts_name(name)) in priors or own in derived:
                    raise InputError(f"its statics take the name '{own}'. Rename the other.")
                for size in statics.unknowns:
                    require_name(size, [*priors, *derived], bool(derived))
            priors[own] = SensorShifts(statics.sizes, statics.counts, statics.count)
    return priors


def _rays_read(data: Iterable[Data]) -> tuple[set[str], set[str]]:
    """The names that traveltime models read as a velocity, and as a slowness."""
    forwards = [dataset.forward for dataset in data if isinstance(dataset, Data)]
    rays = [forward for forward in forwards if isinstance(forward, Traveltime)]
    return {r.field for r in rays if r.is_velocity}, {r.field for r in rays if not r.is_velocity}


def _check_links(dataset: Data, network: Network) -> None:
    if not isinstance(dataset, Data):
        raise InputError(f"expected Data(forward, value, noise), not {dataset!r:.60}.")
    refuse_masked("an array of the forward model", jax.tree.leaves(dataset.forward))
    for name in dataset.forward.needs or ():
        network.require(name)
    for name in dataset.likelihood.unknowns if dataset.likelihood else ():
        network.require(name, scalar=True)


def _needs_filling(forward: Forward, network: Network) -> bool:
    """Whether it takes fields only on the whole grid. Refuses one that takes them in no form."""
    own = {name: domain.shape for name, domain in network.domains.items()}
    filled = network.filled_shapes
    try:
        forward.check(own)
    except InputError:
        if filled == own:
            raise
        with contextlib.suppress(InputError):
            forward.check(filled)
            return True
        raise
    return False
