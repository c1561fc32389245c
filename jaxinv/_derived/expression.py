"""Arithmetic on the values of priors, cell by cell."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxinv._core.component import Values
from jaxinv._core.domain import Domain, common_domain, on_axes
from jaxinv._core.errors import InputError, UnknownNameError, at, suggest
from jaxinv._core.grid import Grid
from jaxinv._derived.base import CONSTANT, NONLINEAR, Derived, Span
from jaxinv._derived.grammar import Operation, Step, parse

_T = TypeVar("_T")

_OF_ONE = "abs sqrt exp log ln log10 log2 sin cos tan asin acos atan sinh cosh tanh sigmoid"
FUNCTIONS = dict.fromkeys(_OF_ONE.split(), 1) | {"min": 2, "max": 2, "pow": 2, "clip": 3}
"""The number of arguments that each takes."""

_NUMPY_NAMES = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "**": "pow"}
_NUMPY_NAMES |= {"ln": "log", "min": "minimum", "max": "maximum"}
_WHOLE_POWERS = range(-64, 65)  # which are worked out by multiplying
_SPAN_POINTS = 4096


class Expression(Derived):
    """Beside the problem's own names it knows `pi`, the grid's axes and `depth`.

    Parts that hold no unknown are worked out on the host in float64, so that `x - 512000` is exact.
    """

    steps: tuple[Step, ...]
    needs: tuple[str, ...]
    coordinates: tuple[str, ...]
    grid: Grid | None

    def __init__(self, grid: Grid | None, names: Collection[str], *, expression: str) -> None:
        if not isinstance(expression, str):
            raise InputError(f'expression must be text, such as "2 * a", not {expression!r:.60}.')
        offered = [*(grid.names[::-1] if grid else ()), *["depth"] * bool(grid and grid.z)]
        with at("expression"):
            steps = parse(expression, FUNCTIONS)
            used = dict.fromkeys(step for step in steps if isinstance(step, str))
            for name in used:
                if name not in (*names, *offered, "pi"):
                    raise _unknown(name, expression, [*names, *offered])
            self.steps = tuple(np.pi if s == "pi" and s not in names else s for s in steps)
            self.needs = tuple(name for name in used if name in names)
            self.coordinates = tuple(n for n in used if n in offered and n not in names)
            self.grid = grid
            self._walk(lambda step: step if isinstance(step, float) else None, _checked_constant)

    def __call__(self, inputs: Values) -> Float[Array, "..."]:
        return self._value(inputs)

    def degree(self, degrees: Mapping[str, int]) -> int:
        return self._walk(lambda step: degrees[step] if step in self.needs else CONSTANT, _degree)

    def domain(self, domains: Mapping[str, Domain]) -> Domain:
        own = {name: Domain.of(self._grid_of(name)) for name in self.coordinates}
        return common_domain({name: domains[name] for name in self.needs} | own)

    def span(self, spans: Mapping[str, Span]) -> Span:
        ends = [span for name in self.needs if (span := spans[name])]
        if len(ends) < len(self.needs):
            return None
        # The extremes of most formulas lie where every input is at one end of its span.
        shares = np.random.default_rng(0).uniform(-1, 2, (len(ends), _SPAN_POINTS)).clip(0, 1)
        points = [
            low + share * (high - low) for (low, high), share in zip(ends, shares, strict=True)
        ]
        values = np.ravel(self._value(dict(zip(self.needs, points, strict=True))))
        return (float(values.min()), float(values.max())) if np.isfinite(values).all() else None

    def _value(self, inputs: Mapping[str, Any]) -> Any:
        known = {name: self._coordinate(name) for name in self.coordinates} | dict(inputs)
        return self._walk(lambda step: known[step] if isinstance(step, str) else step, _applied)

    def _grid_of(self, coordinate: str) -> Grid:
        assert self.grid is not None
        if coordinate == "depth":
            return on_axes(self.grid, None if self.grid.surface else "z")
        return on_axes(self.grid, None if self.grid.draped and coordinate == "z" else coordinate)

    def _coordinate(self, name: str) -> np.ndarray:
        """Aligned with the whole grid."""
        assert self.grid is not None
        own = self._grid_of(name)
        values = np.maximum(own.depth, 0) if name == "depth" else own.centres[..., -1]
        return Domain.of(own).aligned(values, Domain.of(self.grid))

    def _walk(self, leaf: Callable[[Any], _T], combine: Callable[[str, list[_T]], _T]) -> _T:
        stack: list[_T] = []
        for step in self.steps:
            if isinstance(step, Operation):
                stack[-step.count :] = [combine(step.name, stack[-step.count :])]
            else:
                stack.append(leaf(step))
        return stack[0]


def _unknown(name: str, text: str, known: list[str]) -> UnknownNameError:
    cure = suggest(name, known)
    if name in FUNCTIONS:
        cure = f"It is a function: write {name}(...)."
    for other in known:
        if name in other and other in text and not other.isidentifier():
            cure = f"Put a name with other signs than _ in backticks: `{other}`."
    return UnknownNameError(f"there is no prior or derived value named '{name}'.", cure)


def _checked_constant(name: str, operands: list[float | None]) -> float | None:
    """None stands for what depends on a name."""
    if name == "/" and operands[1] == 0:
        raise InputError("it divides by 0.")
    if None in operands:
        return None
    value = float(_applied(name, operands))
    if not np.isfinite(value):
        numbers = [f"{operand:g}" for operand in operands]
        part = f"{name}({', '.join(numbers)})" if name in FUNCTIONS else f" {name} ".join(numbers)
        raise InputError(f"its part {part} is not a finite number.")
    return value


def _degree(name: str, degrees: list[int]) -> int:
    if name in ("+", "-", "negative") or (name == "/" and degrees[1] == CONSTANT):
        return max(degrees)
    if name == "*":
        return min(sum(degrees), NONLINEAR)
    return NONLINEAR if any(degrees) else CONSTANT


def _applied(name: str, operands: list[Any]) -> Any:
    name = _NUMPY_NAMES.get(name, name)
    if not any(isinstance(operand, Array) for operand in operands):
        with np.errstate(all="ignore"):
            return _by_name(np, name, operands)
    if name == "pow" and isinstance(operands[1], float) and operands[1] in _WHOLE_POWERS:
        return operands[0] ** int(operands[1])
    operands = [jnp.asarray(operand, float) for operand in operands]
    if name not in ("sqrt", "pow", "log", "log10", "log2"):
        return _by_name(jnp, name, operands)
    # At 0 and below these have no finite slope. One such cell would spoil the whole gradient, even
    # if no datum depends on it, so there it is given none.
    first, *rest = operands
    inside = _by_name(jnp, name, [jnp.where(first > 0, first, 1), *rest])
    return jnp.where(first > 0, inside, _by_name(jnp, name, jax.lax.stop_gradient(operands)))


def _by_name(numpy: Any, name: str, operands: list[Any]) -> Any:
    if name == "sigmoid":
        return 1 / (1 + np.exp(-operands[0])) if numpy is np else jax.nn.sigmoid(*operands)
    return getattr(numpy, name)(*operands)
