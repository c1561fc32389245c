"""What a value extends over: nothing, some or all of the grid's axes, or a count of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxinv._core.errors import InputError, UnknownNameError, integer, suggest
from jaxinv._core.grid import MAX_CELLS, Axis, Grid, Shape


@dataclass(frozen=True)
class Domain:
    """A scalar has no shape, a vector has a shape but no axes, and a field has both."""

    shape: Shape = ()
    axes: tuple[str, ...] = ()
    """In array order."""

    @classmethod
    def of(cls, grid: Grid) -> "Domain":
        return cls(grid.shape, grid.names)

    @property
    def is_vector(self) -> bool:
        return bool(self.shape) and not self.axes

    def __str__(self) -> str:
        if self.axes:
            return f"a field on {', '.join(self.axes[::-1])}"
        return f"a vector of {self.shape[0]:,}" if self.shape else "a scalar"

    def cells(self, grid: Grid | None) -> Grid | None:
        """A field's part of the problem's grid; None for a scalar or a vector."""
        return on_axes(grid, self.axes) if self.axes else None

    def aligned(self, value: Any, within: "Domain") -> Any:
        """`value` with a length of 1 along each axis that only `within` has, ready to broadcast.

        Axes of the array that come before its own, such as one of draws, are kept.
        """
        counts = dict(zip(self.axes, self.shape, strict=False))
        own = [counts.get(name, 1) for name in within.axes] or self.shape or [1] * len(within.shape)
        return value.reshape((*value.shape[: value.ndim - len(self.shape)], *own))


def common_domain(domains: Mapping[str, Domain]) -> Domain:
    """The least that holds all these named values, when they are combined cell by cell."""
    extended = {name: domain for name, domain in domains.items() if domain.shape}
    for vector, own in extended.items():
        for name, other in extended.items() if own.is_vector else ():
            if other != own:
                raise InputError(
                    f"'{vector}' is {own} and '{name}' is {other}. A vector combines only with "
                    "scalars, and with vectors of its own count."
                )
        if own.is_vector:
            return own
    counts = {
        n: c for each in extended.values() for n, c in zip(each.axes, each.shape, strict=True)
    }
    axes = tuple(name for name in "zyx" if name in counts)
    return Domain(tuple(counts[name] for name in axes), axes)


def row_of(count: Any) -> Grid:
    """A vector's entries as cells, for what sets up a field."""
    return Grid(x=Axis(0, 1, integer("count", count, most=MAX_CELLS)))


def on_axes(grid: Any, axes: Any) -> Grid:
    """The grid with only the user's `axes`, or all of it for None. A part has no surface."""
    if not isinstance(grid, Grid):
        raise InputError("a field needs a grid. Add a [grid] table.")
    if axes is None:
        return grid
    names = [axes] if isinstance(axes, str) else axes
    if not isinstance(names, list | tuple) or not names:
        raise InputError(
            f'axes must list one or more of the grid\'s, as ["x"] does, not {axes!r:.60}.'
        )
    for name in names:
        if name not in grid.names:
            cause = f"axes holds {name!r:.60}, but the grid has no such axis."
            raise UnknownNameError(cause, suggest(name, grid.names[::-1]))
        if names.count(name) > 1:
            raise InputError(f"axes holds '{name}' twice. Name each once.")
    if len(names) == grid.ndim:
        return grid
    x, y, z = (grid.axes[name] if name in names else None for name in "xyz")
    return Grid(x=x, y=y, z=z, section=grid.section if x else None)
