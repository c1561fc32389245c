"""The user's own forward model: traced if it is written in JAX, and called on the host if not."""

import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jaxtyping import Array, Float

from jaxinv._core.arguments import Numbers
from jaxinv._core.component import Values
from jaxinv._core.errors import (
    InputError,
    UnknownNameError,
    flag,
    integer,
    is_masked,
    refuse_masked,
    suggest,
    with_mask,
)
from jaxinv._forward.base import Forward
from jaxinv._jax.chain_by_chain import chain_by_chain
from jaxinv._jax.lapack import factorises
from jaxinv._jax.traces import fingerprint

Shapes = Mapping[str, tuple[int, ...]]

_FAILURES: list[InputError] = []  # raised inside callbacks, where XLA keeps only their text


class Function(Forward):
    """Any Python function of the priors' values can be a forward model.

    Args:
        function: It takes each prior's value as a keyword argument, and may leave out those that it
            does not need. It returns the predicted data. NaN, or a mask, marks a model as not
            physical.
        size: The number of data.
        traced: True traces it with JAX, which is fast and gives gradients. False calls it on the
            host with NumPy arrays, one chain at a time. By default it is traced if it can be.

    Example:
        >>> def pore_thickness(porosity):
        ...     return jnp.sum(porosity, axis=0)
        >>> print(jaxinv.Function(pore_thickness, 6)({"porosity": np.full(grid.shape, 0.25)}))
        [1. 1. 1. 1. 1. 1.]
    """

    code: "_UserCode"
    size: int

    def __init__(
        self, function: Callable[..., Numbers], size: int, *, traced: bool | None = None
    ) -> None:
        if not callable(function):
            raise InputError(f"function must be a Python function, not {function!r:.60}.")
        self.size = integer("size", size)
        forced = None if traced is None else flag("traced", traced)
        self.code = _UserCode(function, self.size, forced)

    @property
    def differentiable(self) -> bool:
        """Known once it has been checked or called."""
        return self.code.differentiable

    def check(self, shapes: dict[str, tuple[int, ...]]) -> None:
        self.code.forget()
        self.code.is_traced(shapes)

    def __call__(self, values: Values) -> Float[Array, " data"]:
        for name, value in values.items():
            refuse_masked(name, value)
        if self.code.is_traced({name: jnp.shape(value) for name, value in values.items()}):
            return self.code.in_jax(values)
        if not any(isinstance(value, jax.core.Tracer) for value in values.values()):
            return jnp.asarray(self.code.on_host(values), float)
        result = jax.ShapeDtypeStruct((self.size,), jnp.result_type(float))

        def compute(values: Mapping[str, Any]) -> np.ndarray:
            try:
                return self.code.on_host(values).astype(result.dtype)
            except InputError as error:
                _FAILURES[:] = [error]
                raise

        def fill(_: Any, output: Any, values: Mapping[str, Any]) -> None:
            np.asarray(output)[:] = compute(values)

        # On a CPU, `pure_callback` copies large operands on the thread pool that the running
        # program occupies, and so hangs when there are no more cores than devices.
        return jax.lax.platform_dependent(
            dict(values),
            cpu=buffer_callback(fill, result, vmap_method="sequential"),
            default=partial(jax.pure_callback, compute, result, vmap_method="sequential"),
        )


@contextmanager
def plain_failures() -> Iterator[None]:
    """Raise what went wrong in a user's function as an InputError, and not wrapped by XLA.

    Results must be waited for inside this block.
    """
    _FAILURES.clear()
    try:
        yield
    except Exception:
        if _FAILURES:
            raise _FAILURES[0] from None
        raise


class _UserCode:
    """The function, and what tracing it has shown. JAX sees an opaque, static object."""

    def __init__(self, function: Callable[..., Any], size: int, forced: bool | None) -> None:
        self.function, self.size, self.forced = function, size, forced
        self.name = f"the function '{getattr(function, '__name__', type(function).__name__)}'"
        self.differentiable = forced is not False
        self._factorises = False
        self._traced: dict[frozenset[Any], bool] = {}

    @property
    def runs_on_host(self) -> bool:
        """Known once it has been checked or called."""
        return not any(self._traced.values())

    def forget(self) -> None:
        """What the function does may have changed since it was traced."""
        self._traced.clear()

    def fingerprint(self, shapes: Shapes) -> bytes | None:
        """A digest of what it computes now, and of its gradient; None unless it is traced."""

        def call(inputs: Mapping[str, Array]) -> Array:
            return self._as_data(jnp, self.function(**inputs)).sum()

        if not self.is_traced(shapes):
            return None
        traced = jax.value_and_grad(call) if self.differentiable else call
        return fingerprint(traced, self.wanted(shapes))

    def is_traced(self, shapes: Shapes) -> bool:
        key = frozenset(shapes.items())
        if key not in self._traced:
            dtype = jnp.result_type(float)
            inputs = {n: jax.ShapeDtypeStruct(s, dtype) for n, s in self.wanted(shapes).items()}
            self._traced[key] = self.forced is not False and self._traces(inputs)
            self.differentiable = self._traced[key] and self._has_gradient(inputs)
        return self._traced[key]

    def in_jax(self, values: Mapping[str, Any]) -> Float[Array, " data"]:
        inputs = {name: jnp.asarray(value, float) for name, value in self.wanted(values).items()}

        def call(inputs: Mapping[str, Array]) -> Float[Array, " data"]:
            # A GPU or TPU would otherwise round the factors of a matrix product to about 3 digits.
            precision = jax.config.values["jax_default_matmul_precision"] or "highest"
            with jax.default_matmul_precision(precision):
                return self._as_data(jnp, self.function(**inputs))

        return chain_by_chain(call, inputs) if self._factorises else call(inputs)

    def on_host(self, values: Mapping[str, Any]) -> Float[np.ndarray, " data"]:
        # Copies, which the function may overwrite.
        inputs = {name: np.asarray(v).astype(float)[()] for name, v in self.wanted(values).items()}
        try:
            result = self.function(**inputs)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self.name} raised {self._describe(error)} Mend it, or have it return NaN for a "
                "model that it cannot take."
            ) from None
        return self._as_data(np, result)

    def wanted(self, by_prior: Mapping[str, Any]) -> dict[str, Any]:
        """The entries that the function takes. Refuses one that asks for anything else."""
        try:
            parameters = inspect.signature(self.function).parameters
        except ValueError:  # compiled code may have no signature
            return dict(by_prior)
        for name, parameter in parameters.items():
            spread = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            if not spread and parameter.default is parameter.empty and name not in by_prior:
                raise UnknownNameError(
                    f"{self.name} takes '{name}', but there is no prior of that name.",
                    suggest(name, by_prior),
                )
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            return dict(by_prior)
        wanted = {name: value for name, value in by_prior.items() if name in parameters}
        if not wanted:
            raise InputError(
                f"{self.name} takes none of the priors. Name its arguments after them: "
                f"{', '.join(by_prior)}."
            )
        return wanted

    def _traces(self, inputs: Mapping[str, jax.ShapeDtypeStruct]) -> bool:
        followed: list[bool] = []

        def attempt(inputs: Mapping[str, Array]) -> Array:
            result = self.function(**inputs)
            # An external program can return numbers without ever reading the tracers.
            followed.extend(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(result))
            return self._as_data(jnp, result) if any(followed) or self.forced else jnp.zeros(())

        try:
            self._factorises = factorises(jax.make_jaxpr(attempt)(inputs).jaxpr)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            if not self.forced:
                return False  # a real fault in it will show at the first call on the host
            raise InputError(
                f"{self.name} cannot be traced by JAX: it raised {self._describe(error)} Write it "
                "with jax.numpy, or set traced = false."
            ) from None
        return any(followed) or bool(self.forced)

    def _has_gradient(self, inputs: Mapping[str, jax.ShapeDtypeStruct]) -> bool:
        try:
            jax.eval_shape(jax.grad(lambda inputs: self.in_jax(inputs).sum()), inputs)
        except Exception:  # a while_loop or a callback, for example
            return False
        return True

    def _as_data(self, numpy: Any, result: Any) -> Any:
        try:
            data = numpy.asarray(with_mask(result).filled(np.nan) if is_masked(result) else result)
        except (TypeError, ValueError):
            data = None
        if data is None or data.dtype.kind not in "biuf":
            raise InputError(f"{self.name} must return real numbers, not {result!r:.60}.")
        if data.size != self.size:
            raise InputError(
                f"{self.name} returned {data.size} values (shape {data.shape}), but there are "
                f"{self.size} data. Return one value for each datum, in order."
            )
        return data.astype(float).ravel()

    def _describe(self, error: BaseException) -> str:
        """The error in one sentence, with the last line of the user's file that it passed."""
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        place = f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
        text = str(error).strip().partition("\n")[0].rstrip(".")
        return f"{type(error).__name__}{place}: {text}."
