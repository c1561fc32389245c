"""All the names of a problem: what each extends over, and which follow from which."""

import graphlib
from collections.abc import Collection, Iterable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxinv._core.component import Values, arguments, is_built_in
from jaxinv._core.domain import Domain, on_axes
from jaxinv._core.errors import InputError, UnknownNameError, at, refuse_masked, suggest
from jaxinv._core.grid import Grid
from jaxinv._derived.base import AFFINE, CONSTANT, NONLINEAR, Derived, Span
from jaxinv._derived.tables import Tables, built
from jaxinv._priors.base import Prior

_NAMED_IN_A_CYCLE = 8


class Network(eqx.Module):
    """Samplers hold the values of priors alone. Derived ones are worked out where they are read."""

    derived: dict[str, Derived]
    domains: dict[str, Domain]
    """Of priors and derived values alike, as are `needs` and `order`."""
    needs: dict[str, tuple[str, ...]]
    order: tuple[str, ...]
    """Each name comes after those that it needs."""
    whole: Domain
    """That of the grid."""

    def __init__(self, grid: Grid | None, priors: Mapping[str, Prior], tables: Tables) -> None:
        if not priors:
            raise InputError("there is no prior. Add a table such as [prior.velocity].")
        self.whole = Domain.of(grid) if grid else Domain()
        names = {name: f"prior.{name}" for name in priors}
        names |= {name: _place_of(name, table, priors) for name, table in tables.items()}
        self.derived, domains = {}, {}
        for name, prior in priors.items():
            with at(names[name]):
                _require_free(name, grid)
                domains[name] = _domain_of(prior, grid)
        for name, table in tables.items():
            with at(names[name]):
                _require_free(name, grid)
                if name in priors:
                    raise InputError(f"a prior is named '{name}' too. Rename one of them.")
                self.derived[name] = built(table, grid, priors, names)
        self.needs = {name: tuple(prior.needs) for name, prior in priors.items()}
        self.needs |= {name: each.needs for name, each in self.derived.items()}
        for name, needs in self.needs.items():
            with at(names[name]):
                for need in needs:
                    require_name(need, names, bool(tables))
        self.order = _dependency_order(self.needs, {name: names[name] for name in tables})
        for name in filter(tables.__contains__, self.order):
            with at(names[name]):
                domains[name] = self.derived[name].domain(domains)
        self.domains = dict(sorted(domains.items()))
        for name, prior in priors.items():
            with at(names[name]):
                for need in prior.needs:
                    self.require(need, scalar=True)

    @property
    def filled_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each value `on_grid`."""
        return {name: (self.whole if d.axes else d).shape for name, d in self.domains.items()}

    def require(self, name: str, *, scalar: bool = False) -> None:
        require_name(name, self.domains, bool(self.derived))
        if scalar and self.domains[name].shape:
            what = "a vector" if self.domains[name].is_vector else "a field"
            raise InputError(f"'{name}' is {what}, but only a scalar prior can stand for a number.")

    def downstream(self, name: str) -> set[str]:
        """The names whose values change with this one, itself included."""
        changed = {name}
        for other in self.order:
            if changed.intersection(self.needs[other]):
                changed.add(other)
        return changed

    def sources(self, names: Iterable[str], given: Collection[str] = ()) -> set[str]:
        """These names, and all that those which are derived, and not `given`, are made from."""
        found = set(names)
        for name in reversed(self.order):
            if name in found and name in self.derived and name not in given:
                found.update(self.needs[name])
        return found

    def completed(self, values: Values, names: Iterable[str]) -> dict[str, Float[Array, "..."]]:
        """`values`, with those of `names` that it lacks and that can be derived from it."""
        values, wanted = dict(values), self.sources(names, values)
        for name in self.order:
            missing = name in wanted and name in self.derived and name not in values
            if missing and all(need in values for need in self.needs[name]):
                values[name] = self._derive(name, values)
        return values

    def nonlinear(self, names: Iterable[str], varying: Collection[str]) -> list[str]:
        """Those of `names` that are not affine in the priors that are `varying`."""
        degrees: dict[str, int] = {}
        for name in self.order:
            usual = AFFINE if name in varying else CONSTANT
            degrees[name] = self.derived[name].degree(degrees) if name in self.derived else usual
        return [name for name in names if degrees[name] == NONLINEAR]

    def span(self, name: str, priors: Mapping[str, Prior]) -> Span:
        spans: dict[str, Span] = {}
        for each in filter(self.sources([name]).__contains__, self.order):
            spans[each] = priors[each].span if each in priors else self.derived[each].span(spans)
        return spans[name]

    def on_grid(self, name: str, value: Float[Array, "..."]) -> Float[Array, "..."]:
        """A field in every cell of the grid; a scalar or a vector as it is."""
        if not self.domains[name].axes:
            return value
        return jnp.broadcast_to(self._aligned(name, value), self.whole.shape)

    def summed(self, name: str, rows: Float[Array, "rows ..."]) -> Float[Array, "rows ..."]:
        """The transpose of `on_grid`, for each row."""
        own = self.domains[name].axes
        absent = [1 + index for index, axis in enumerate(self.whole.axes) if axis not in own]
        return rows.sum(axis=absent) if own else rows

    def _aligned(self, name: str, value: Float[Array, "..."]) -> Float[Array, "..."]:
        domain = self.domains[name]
        return domain.aligned(value, self.whole) if domain.axes else value

    def _derive(self, name: str, values: Values) -> Float[Array, "..."]:
        inputs = {n: self._aligned(n, jnp.asarray(values[n], float)) for n in self.needs[name]}
        value, shape = jnp.asarray(self.derived[name](inputs), float), self.domains[name].shape
        return value.reshape(shape)


def require_name(name: str, known: Collection[str], any_derived: bool) -> None:
    if name not in known:
        what = "prior or derived value" if any_derived else "prior"
        raise UnknownNameError(f"there is no {what} named '{name}'.", suggest(name, known))


def _place_of(name: str, table: Mapping[str, object], priors: Mapping[str, Prior]) -> str:
    """Where the user wrote it: the values of a prior of facies stand in that prior's table."""
    prior = priors.get(f"{name}_facies")
    values = (arguments(prior) or {}).get("values") if prior else None
    split = isinstance(values, list | tuple) and list(values) == table.get("values")
    return f"prior.{name}: values" if split else f"derived.{name}"


def _require_free(name: str, grid: Grid | None) -> None:
    if name in ("", "chain", "draw", *(grid.names if grid else ())):
        raise InputError(f"the results use '{name}' for an axis. Choose another name.")


def _domain_of(prior: Prior, grid: Grid | None) -> Domain:
    if not isinstance(prior, Prior):
        raise InputError(f"expected a prior such as FFTMA, not {prior!r:.60}.")
    refuse_masked("one of its arrays", jax.tree.leaves(prior))
    if not prior.shape:
        return Domain()
    keys, shape = arguments(prior) or {}, tuple(prior.shape)
    # The user's own class may mean anything by `axes` and `count`, if it fills the grid.
    if grid is not None and shape == grid.shape and not is_built_in(type(prior)):
        return Domain.of(grid)
    if keys.get("count") is not None and shape == (keys["count"],):
        return Domain(shape)
    if grid is None or shape != on_axes(grid, keys.get("axes")).shape:
        raise InputError(f"its shape {shape} is not that of the problem's grid.")
    return Domain.of(on_axes(grid, keys.get("axes")))


def _dependency_order(
    needs: Mapping[str, tuple[str, ...]], derived: Mapping[str, str]
) -> tuple[str, ...]:
    """`derived` gives the place of each derived name."""
    try:
        return tuple(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        names = error.args[1]
    cycle = " → ".join([*names[:_NAMED_IN_A_CYCLE], *"…" * (len(names) > _NAMED_IN_A_CYCLE)])
    for name in filter(derived.__contains__, names):
        raise InputError(
            f"{derived[name]}: names form a cycle, each made from the one before: {cycle}. "
            "Nothing can depend on itself: make one of them a prior or a number."
        )
    raise InputError(f"hyperparameters form a cycle: {cycle}. Give one of them a number.")
