"""Pallas kernels for a GPU, which any other device interprets, and which of them are in use.

None is used by default. A run turns on those that pass a `Trial` on its own problem.
"""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import metadata, util
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, PyTree

EIKONAL, ADJOINT = "eikonal times", "eikonal gradients"
SEARCH_TREES, GUIDED = "search trees", "guided simulation"
ALL = frozenset({EIKONAL, ADJOINT, SEARCH_TREES, GUIDED})

using = jax.make_user_context(frozenset())
"""`with using(names)`, code is traced with those kernels in place of the plain loops."""

LAST_JAX = "0.12.1"
"""The last with Pallas's Triton back end. The `cuda` extras in pyproject.toml end there too."""

_WARPS = 8  # of 32 threads, in a block


class Trial(NamedTuple):
    """A job that must come out the same with a kernel as with the plain code."""

    kernel: str
    job: Callable[..., PyTree]
    arguments: Callable[[], tuple]
    """Makes the job's, with the plain code."""
    fault: Callable[[PyTree, PyTree, tuple], str | None]
    """From the kernel's result, the plain one and the arguments: what is wrong, as a clause."""


def may_use(kernel: str) -> bool:
    return kernel in using.value


def has_back_end() -> bool:
    return util.find_spec("jax.experimental.pallas.triton") is not None


def why_unavailable() -> str | None:
    """A clause, with the cure, if this JAX cannot compile the kernels."""
    if has_back_end():
        return None
    extra = "cuda12" if any(metadata.distributions(name="jax-cuda12-plugin")) else "cuda13"
    return (
        f"JAX {jax.__version__} has dropped the kernels' compiler. To mend that, run: "
        f'pip install "jax[{extra}]=={LAST_JAX}"'
    )


def calls_a_kernel(kernel: str, function: Callable[[], PyTree]) -> bool:
    """Whether `function` would use it. It is only traced."""
    with using(frozenset({kernel})):
        return "pallas_call" in str(jax.make_jaxpr(function)())


class Threads(NamedTuple):
    """A block of threads, which share what they write only once they have met at a barrier."""

    number: Any
    is_interpreted: bool

    def write(self, flat: Any, place: Array, values: Array, is_real: Array) -> None:
        """After all have read, and before any reads again. Unreal places repeat a real one."""
        if self.is_interpreted:
            flat[place] = values
            return
        from jax.experimental.pallas import triton

        triton.debug_barrier()
        triton.store(flat.at[place], values, mask=is_real)
        triton.debug_barrier()


def in_place(
    kernel: Callable[[Threads, list[Any], Any], None],
    blocks: int,
    changed: Sequence[Array],
    read: PyTree,
) -> list[Array]:
    """The arrays as `kernel(threads, changed, read)` leaves them. It gets `changed` ones flat."""
    from jax.experimental import pallas

    tables, structure = jax.tree.flatten(read)
    count = len(changed)

    def run_kernel(is_interpreted: bool, *memory: Any) -> None:
        given = jax.tree.unflatten(structure, memory[count:-count])
        kernel(Threads(pallas.program_id(0), is_interpreted), list(memory[-count:]), given)

    def call(settings: Any, *arrays: Array) -> list[Array]:
        """With no `settings` for the compiler, it is interpreted."""
        return pallas.pallas_call(
            partial(run_kernel, settings is None),
            [jax.ShapeDtypeStruct((array.size,), array.dtype) for array in changed],
            grid=(blocks,),
            input_output_aliases={index: index for index in range(count)},
            interpret=settings is None,
            compiler_params=settings,
        )(*arrays)

    on_cards = {}
    if has_back_end():
        from jax.experimental.pallas import triton

        compiled = partial(call, triton.CompilerParams(num_warps=_WARPS, num_stages=1))
        on_cards = {"cuda": compiled, "rocm": compiled}
    flat = (array.ravel() for array in changed)
    found = jax.lax.platform_dependent(*flat, *tables, default=partial(call, None), **on_cards)
    return [new.reshape(old.shape) for new, old in zip(found, changed, strict=True)]
