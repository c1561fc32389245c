"""What JAX remembers of the functions that it has traced.

It knows a function by its identity, and keeps the globals, attributes and arrays that the function
read as constants. It does so for `jit` and for the bodies of loops, the user's own included. The
cache on disk goes by the traced program, and so is never out of date.
"""

import contextlib
import gc
import hashlib
import itertools
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

_attempt = jax.make_user_context(None)  # traces are shared only under one value of this
_attempts = itertools.count()


def forget_traces() -> None:
    jax.clear_caches()
    gc.collect()  # dead traces hold copies of arrays, in a precision that may no longer apply


def refresh_array_copies() -> None:
    """Bring JAX's 32-bit copies of NumPy arrays up to date with changes made in place.

    JAX reuses a copy for as long as any trace holds it, and a trace that failed holds it for ever.
    It finds the copy by a weak reference to the original, which is how the originals are found.
    """
    referred = [item() for item in gc.get_objects() if type(item) is weakref.ref]
    for original in referred:
        if issubclass(type(original), np.ndarray):
            with contextlib.suppress(TypeError, ValueError):  # an array that JAX does not take
                _refresh_copy_of(original)


def _refresh_copy_of(original: Any) -> None:
    for copy in _constants(jax.make_jaxpr(lambda: original)()):
        if isinstance(copy, np.ndarray) and not np.may_share_memory(copy, original):
            np.asarray(copy)[...] = original


def fingerprint(function: Callable[[Any], Any], shapes: Mapping[str, Any]) -> bytes | None:
    """A digest of what `function` computes now from named arrays; None if that cannot be told."""
    digest = hashlib.blake2b()
    try:
        with _attempt(next(_attempts)):
            dtype = jax.dtypes.canonicalize_dtype(float)
            inputs = {name: jax.ShapeDtypeStruct(shape, dtype) for name, shape in shapes.items()}
            code = jax.make_jaxpr(function)(inputs)
            for constant in _constants(code):
                digest.update(np.asarray(constant).tobytes())
            text = str(code)
    except Exception:
        return None
    return None if "callback" in text else digest.digest() + hashlib.blake2b(text.encode()).digest()


def _constants(item: Any) -> Iterator[Any]:
    """Those of a traced program, and of the programs within it."""
    if isinstance(item, Literal):
        yield item.val
    elif isinstance(item, tuple | list):
        for entry in item:
            yield from _constants(entry)
    elif hasattr(item, "eqns"):
        yield from getattr(item, "consts", ())
        yield from _constants(getattr(item, "jaxpr", item).outvars)
        for equation in item.eqns:
            yield from _constants([*equation.invars, *equation.params.values()])
