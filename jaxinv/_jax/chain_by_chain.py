"""Code that factorises matrices, which a CPU must run for one chain at a time.

Given a batch of matrices, jaxlib 0.10 hands them to its pool of threads and holds one of those
threads while it waits. With such a call on every core none is left to work, and the run hangs.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax.extend.core import Jaxpr, Primitive, subjaxprs
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

_LAPACK = {"cholesky", "triangular_solve", "lu", "geqrf", "qr", "svd", "eig", "eigh", "schur"}


def in_turn(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, which `vmap` makes a loop on a CPU, and so for its derivatives."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    operands = [*traced.consts, *jax.tree.leaves(arguments)]
    code = traced.jaxpr.replace(constvars=[], invars=traced.jaxpr.constvars + traced.jaxpr.invars)
    return jax.tree.unflatten(jax.tree.structure(shapes), _in_turn_p.bind(*operands, code=code))


def factorises(code: Jaxpr) -> bool:
    here = any(equation.primitive.name in _LAPACK for equation in code.eqns)
    return here or any(map(factorises, subjaxprs(code)))


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower factor L, read from the lower triangle. NaN unless it is positive definite."""
    return in_turn(partial(jnp.linalg.cholesky, symmetrize_input=False), matrix)


def solve_lower(lower: Float[Array, "n n"], right: Float[Array, " n"]) -> Float[Array, " n"]:
    """L⁻¹ × `right`."""
    return in_turn(partial(jax.scipy.linalg.solve_triangular, lower=True), lower, right)


def solve_factored(lower: Float[Array, "n n"], right: Float[Array, "n *k"]) -> Float[Array, "n *k"]:
    """(L Lᵀ)⁻¹ × `right`."""
    return in_turn(partial(jax.scipy.linalg.cho_solve, (lower, True)), right)


def _run(*operands: Any, code: Jaxpr) -> list[Array]:
    return jax.core.eval_jaxpr(code, [], *operands)


def _of_some(code: Jaxpr, operands: Sequence[Any], free: list[bool]) -> Callable[..., list[Array]]:
    """`code` as a function of its `free` operands, with the rest held."""

    def function(*given: Any) -> list[Array]:
        fresh = iter(given)
        pairs = zip(operands, free, strict=True)
        return _run(*(next(fresh) if varies else held for held, varies in pairs), code=code)

    return function


def _batch(operands: Sequence[Array], axes: Sequence[int | None], code: Jaxpr) -> tuple:
    single = _of_some(code, operands, [axis is not None for axis in axes])
    pairs = zip(operands, axes, strict=True)
    results = in_turn(
        partial(
            jax.lax.platform_dependent,
            cpu=lambda *batches: jax.lax.map(lambda each: single(*each), batches),
            default=jax.vmap(single),
        ),
        *(jnp.moveaxis(batch, axis, 0) for batch, axis in pairs if axis is not None),
    )
    return results, [0] * len(results)


def _jvp(operands: Sequence[Array], tangents: Sequence[Any], code: Jaxpr) -> tuple:
    free = [not isinstance(tangent, ad.Zero) for tangent in tangents]

    def reals_and_all(*given: Array) -> tuple[dict[int, Array], list[Array]]:
        results = _of_some(code, operands, free)(*given)
        return {
            i: r for i, r in enumerate(results) if jnp.issubdtype(r.dtype, jnp.inexact)
        }, results

    linearised = partial(jax.linearize, reals_and_all, has_aux=True)
    _, slope, results = in_turn(linearised, *compress(operands, free))
    changes = in_turn(slope, *compress(tangents, free))
    zeros = (ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results)
    return results, [changes.get(index, zero) for index, zero in enumerate(zeros)]


def _transpose(cotangents: Sequence[Any], *operands: Any, code: Jaxpr) -> list[Any]:
    free = list(map(ad.is_undefined_primal, operands))
    shapes = (operand.aval for operand in compress(operands, free))
    backwards = jax.linear_transpose(_of_some(code, operands, free), *shapes)
    pulled = iter(in_turn(backwards, list(map(ad.instantiate_zeros, cotangents))))
    return [next(pulled) if varies else None for varies in free]


# `custom_vmap` would have no transpose, and so no gradient.
_in_turn_p = Primitive("in_turn")
_in_turn_p.multiple_results = True
_in_turn_p.def_impl(_run)
_in_turn_p.def_effectful_abstract_eval(
    lambda *_, code: ([result.aval for result in code.outvars], code.effects)
)
mlir.register_lowering(_in_turn_p, mlir.lower_fun(_run))
batching.primitive_batchers[_in_turn_p] = _batch
ad.primitive_jvps[_in_turn_p] = _jvp
ad.primitive_transposes[_in_turn_p] = _transpose
