"""Covariance models, written as `0.1 Nug(0) + 0.9 Sph(6, 90, 0.33)`.

The formulas take the array module `xp`, so that one text serves the host and traced code.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float

from jaxinv._core.errors import InputError, UnknownNameError, at, number, suggest

Parameter = float | str
"""A number, or the name of the scalar prior that stands for it."""

MAX_NU = 50.0

_CORRELATIONS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "Nug": lambda xp, r, nu: xp.where(r == 0, 1.0, 0.0),
    "Sph": lambda xp, r, nu: xp.maximum(1 - r, 0) ** 2 * (1 + r / 2),
    "Exp": lambda xp, r, nu: xp.exp(-3 * r),
    "Gau": lambda xp, r, nu: xp.exp(-3 * r**2),
    "Lin": lambda xp, r, nu: xp.maximum(1 - r, 0),
    "Mat": lambda xp, r, nu: _matern_on_host(r, nu) if xp is np else _matern(r, nu),
    "Bal": lambda xp, r, nu: (1 + r) * xp.exp(-r),
}
_ANISOTROPY = {1: (), 2: ("angle", "ratio"), 3: ("ang1", "ang2", "ang3", "ratio1", "ratio2")}
_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_PARAMETER = rf"{_NUMBER}|\{{[^{{}}(),]+\}}"
_STRUCTURE = re.compile(rf"\s*({_PARAMETER})\s*(?:\*\s*)?([A-Za-z]+)\s*\(([^()]*)\)\s*")
# The Matérn quadrature. Its nodes run down in log s from far in the tail of Gamma(ν).
_NODES, _NODE_SPACING = 64, 0.5
_TAIL_SIGMAS, _TAIL = 6, 16


@dataclass(frozen=True)
class Structure:
    """One term of a covariance model. Angles are in degrees; an isotropic term has none."""

    type: str
    sill: Parameter
    range: Parameter = 1.0
    angles: tuple[Parameter, ...] = ()
    ratios: tuple[Parameter, ...] = ()
    nu: Parameter = 0.5

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self.sill, self.range, *self.angles, *self.ratios, self.nu)

    def evaluate(self, xp: Any, lags: Any, given: Mapping[str, Any]) -> Any:
        sill, length, *rest, nu = (given[p] if isinstance(p, str) else p for p in self.parameters)
        angles, ratios = rest[: len(self.angles)], rest[len(self.angles) :]
        parts = [lags[..., axis] for axis in range(lags.shape[-1])]
        # Rx(ang3) Ry(ang2) Rz(ang1): each turns the first axis of its pair towards the second.
        for angle, (i, j) in zip(angles, [(0, 1), (2, 0), (1, 2)], strict=False):
            cos, sin = xp.cos(angle * math.pi / 180), xp.sin(angle * math.pi / 180)
            parts[i], parts[j] = cos * parts[i] - sin * parts[j], sin * parts[i] + cos * parts[j]
        valid = (sill >= 0) & (length > 0) & (nu > 0) & (nu <= MAX_NU)
        for ratio, axis in zip(ratios, (0, 2), strict=False):
            parts[axis] = parts[axis] / ratio
            valid &= ratio > 0
        square = sum(part**2 for part in parts)
        # The root has no derivative at 0, where the covariance does not depend on the range.
        distance = xp.where(square > 0, xp.sqrt(xp.where(square > 0, square, 1)), 0)
        correlation = _CORRELATIONS[self.type](xp, distance / length, nu)
        return xp.where(valid, sill * correlation, xp.nan)


@dataclass(frozen=True, init=False)
class Covariance:
    """A sum of structures, for lags in `ndim` dimensions. `{name}` may stand for any number.

    It is hashable, so a module may hold it as a static field.
    """

    text: str
    ndim: int
    structures: tuple[Structure, ...]

    def __init__(self, text: str, ndim: int) -> None:
        if not isinstance(text, str):
            raise InputError(f'covariance must be text such as "1 Sph(6)", not {text!r:.60}.')
        with at(f"covariance {text!r:.200}"):
            structures = _parse(text, ndim)
        object.__setattr__(self, "text", text)
        object.__setattr__(self, "ndim", ndim)
        object.__setattr__(self, "structures", structures)

    @property
    def needs(self) -> tuple[str, ...]:
        every = (p for structure in self.structures for p in structure.parameters)
        return tuple(dict.fromkeys(p for p in every if isinstance(p, str)))

    @property
    def variance(self) -> float:
        """The total sill; NaN if a sill is an unknown."""
        return self.sill(dict.fromkeys(self.needs, math.nan))

    def sill(self, given: Mapping[str, Any] | None = None) -> Any:
        """The total sill at these values of the unknowns."""
        sills = [structure.sill for structure in self.structures]
        return sum((given or {})[sill] if isinstance(sill, str) else sill for sill in sills)

    def __call__(
        self, lags: Float[ArrayLike, "*lags ndim"], given: Mapping[str, Any] | None = None
    ) -> Float[Array, "*lags"]:
        """The covariance at lags in (x, y, z) order. NaN if an unknown is outside its domain."""
        return self._evaluate(jnp, jnp.asarray(lags, float), given or {})

    def on_host(
        self, lags: Any, given: Mapping[str, Any] | None = None
    ) -> Float[np.ndarray, "*lags"]:
        """The same in NumPy and float64."""
        with np.errstate(all="ignore"):
            return self._evaluate(np, np.asarray(lags, np.float64), given or {})

    def _evaluate(self, xp: Any, lags: Any, given: Mapping[str, Any]) -> Any:
        return sum(structure.evaluate(xp, lags, given) for structure in self.structures)


def _matern_on_host(r: np.ndarray, nu: float) -> np.ndarray:
    from scipy import special

    logarithm = (1 - nu) * math.log(2) - special.gammaln(nu) + nu * np.log(r) - r
    correlation = np.exp(logarithm + np.log(special.kve(nu, r)))
    return np.where(np.isfinite(correlation), correlation, r < 1)  # K overflows near 0


def _matern(r: Array, nu: Any) -> Array:
    """The mean of exp(−r²/4s) over s ~ Gamma(ν), by the trapezoidal rule in log s.

    JAX has no Bessel K. A sum of Gaussians is also positive definite, whatever the rule's error.
    """
    if isinstance(nu, float) and nu in (0.5, 1.5, 2.5):
        return (1 + (nu > 1) * r + (nu > 2) * r**2 / 3) * jnp.exp(-r)
    spacing = _NODE_SPACING / jnp.sqrt(1 + nu / 3)
    nodes = jnp.log(nu + _TAIL_SIGMAS * jnp.sqrt(nu) + _TAIL) - spacing * jnp.arange(_NODES)
    weights = spacing * jnp.exp(nu * nodes - jnp.exp(nodes) - gammaln(nu))
    # Weigh the nodes that are left out too, so that the rounding of the sum cancels.
    beyond = weights[-1] / jnp.expm1(nu * spacing)
    terms = weights * jnp.exp(-(r[..., None] ** 2) * jnp.exp(-nodes) / 4)
    return jnp.where(r > 0, terms.sum(axis=-1) / (weights.sum() + beyond), 1)


def _parse(text: str, ndim: int) -> tuple[Structure, ...]:
    structures, position = [], 0
    while True:
        match = _STRUCTURE.match(text, position)
        if match is None:
            raise InputError(
                f"expected sill Type(range) at character {position + 1}. Write terms such as "
                "0.1 Nug(0) + 0.9 Sph(6), with {name} for an unknown."
            )
        structures.append(_structure(match[1], match[2], match[3], ndim))
        position = match.end() + 1
        if position > len(text):
            break
        if text[position - 1] != "+":
            raise InputError(f"expected + between terms, at character {position}.")
    if all(structure.sill == 0 for structure in structures):
        raise InputError("every sill is 0, so the field could not vary. Give its variance.")
    return tuple(structures)


def _structure(sill: str, word: str, inside: str, ndim: int) -> Structure:
    type = word.capitalize()
    if type not in _CORRELATIONS:
        known = [name.lower() for name in _CORRELATIONS]
        hint = suggest(word[:3], known)
        raise UnknownNameError(f"there is no type '{word}'.", re.sub("|".join(known), _title, hint))
    if type == "Lin" and ndim > 1:
        raise InputError(f"Lin is not positive definite in {ndim}-D. Use Sph, which is alike.")
    if sill.startswith("-") and float(sill) < 0:
        raise InputError(f"the sill {sill} is negative, so it is not positive definite.")
    variance = _parameter("the sill", sill)
    words = [part.strip() for part in inside.split(",")] if inside.strip() else []
    if type == "Nug":
        if len(words) > 1 or any(isinstance(_parameter("its range", w), str) for w in words):
            raise InputError("a nugget has no range or direction. Write Nug(0).")
        return Structure(type, variance)

    forms = [("range",), ("range", *_ANISOTROPY[ndim])]
    if type == "Mat":
        forms += [(*form, "nu") for form in forms]
    form = next((form for form in forms if len(form) == len(words)), None)
    if form is None:
        offered = " or ".join(f"{type}({', '.join(form)})" for form in dict.fromkeys(forms))
        raise InputError(f"{word}({inside}) does not fit a {ndim}-D grid. Write {offered}.")
    read = {key: _parameter(key, word) for key, word in zip(form, words, strict=True)}
    return Structure(
        type,
        variance,
        read["range"],
        tuple(value for key, value in read.items() if key.startswith("ang")),
        tuple(value for key, value in read.items() if key.startswith("ratio")),
        read.get("nu", 0.5),
    )


def _title(match: re.Match) -> str:
    return match[0].capitalize()


def _parameter(key: str, word: str) -> Parameter:
    if not re.fullmatch(_PARAMETER, word):
        raise InputError(f"{key} must be a number or a prior's name in braces, not '{word}'.")
    if word.startswith("{"):
        return word[1:-1].strip()
    positive = key.startswith(("range", "ratio", "nu"))
    most = MAX_NU if key == "nu" else math.inf
    return number(key, float(word), above=0 if positive else -math.inf, most=most)
