"""The base of every object that users build: an immutable pytree that remembers its arguments.

A constructor's keywords are the keys of the problem file. Remembering them lets a run folder
store a problem as plain data, and build it again without unpickling anything.

Constructors validate and set up on the host with NumPy, so that bad input is refused before
JAX starts. Built-in classes copy their arguments, so that what is stored is what is sampled
whatever the user does to the originals. Array fields are traced; anything else is static, and
must be hashable.
"""

import inspect
import sys
import weakref
from collections.abc import Mapping
from types import FunctionType
from typing import Any, ClassVar, NoReturn

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

Values = Mapping[str, Float[Array, "..."]]
"""The value of each prior, by name."""

# Kept beside the objects and not in them, where they would count as leaves or as a cache key.
_ARGUMENTS: dict[int, dict[str, Any]] = {}


class _Remembering(type(eqx.Module)):  # type: ignore[misc]
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if is_built_in(cls):
            args, kwargs = _copied(args), _copied(kwargs)
        made = super().__call__(*args, **kwargs)
        signature = inspect.signature(type(made).__init__)
        given: dict[str, Any] = {}
        for name, value in list(signature.bind(made, *args, **kwargs).arguments.items())[1:]:
            spread = signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD
            given.update(value if spread else {name: value})
        _ARGUMENTS[id(made)] = given
        weakref.finalize(made, _ARGUMENTS.pop, id(made), None)
        return made


class _NoDefault:
    """Hides a base's method or property from a subclass that has a field of the same name."""

    def __get__(self, instance: object, owner: type | None = None) -> NoReturn:
        raise AttributeError("this field has no default, and has not been set")


class Component(eqx.Module, metaclass=_Remembering):
    file_keys: ClassVar[Mapping[str, str]] = {}
    """Keys that a problem file may give as a path, and the reader that turns it into an array.

    `array`: any shape. `field`: the grid's shape. `image`: a training image, NaN where missing.
    `kernel`: the grid's axes, at any size. Those three are put the grid's way up.
    `points`: rows of coordinates in x, y, z order, less absent axes, and then the values.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        """A member that a base gains in a later release must not break a user's field."""
        super().__init_subclass__(**options)
        for name in _annotated_names(cls) - vars(cls).keys():
            if isinstance(inspect.getattr_static(cls, name, None), property | FunctionType):
                setattr(cls, name, _NoDefault())


def arguments(component: Component) -> dict[str, Any] | None:
    """The keywords that built `component`; None for a copy that JAX or Equinox made."""
    return _ARGUMENTS.get(id(component))


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("jaxinv.")


def is_sparse(item: Any) -> bool:
    """Whether it is one of SciPy's sparse matrices, without the cost of importing them."""
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(item))


def _copied(item: Any) -> Any:
    """`item`, with a copy of each list, table and array in it that could be changed in place."""
    if type(item) in (list, tuple):
        return type(item)(map(_copied, item))
    if isinstance(item, Mapping):
        return {key: _copied(value) for key, value in item.items()}
    if is_sparse(item):
        return item.copy()
    if isinstance(item, Array | np.generic) or item is np.ma.masked or callable(item):
        return item
    return np.array(item, subok=True) if hasattr(item, "__array__") else item


def _annotated_names(cls: type) -> set[str]:
    if sys.version_info >= (3, 14):  # an annotation may then name what is not defined yet
        from annotationlib import Format

        return set(inspect.get_annotations(cls, format=Format.FORWARDREF))
    return set(inspect.get_annotations(cls))
