"""Fitting a run to a GPU or TPU: as many chains as fill it, and no more than its memory holds."""

import contextlib
import math
from typing import Any

import jax

from jaxinv._core.component import arguments, is_built_in
from jaxinv._core.errors import InputError, size_text
from jaxinv._forward.function import Function
from jaxinv._jax.compiled import bytes_of, compiled_on
from jaxinv._jax.platforms import on_accelerator
from jaxinv._problem import Problem
from jaxinv._samplers.base import Sampler
from jaxinv._samplers.sizes import bytes_in, cells_of

# A card streams about this many values through a kernel in the time that the launch itself takes.
_VALUES_THAT_FILL = 2**19
_TOO_FEW_VALUES = 2**16
_USABLE = 0.7  # of its memory, as the figure of `bytes_on` may be low
_MODEL_COPIES = 4  # beside those in `workload`: before and after a block, recorded, and proposed


def suited(problem: Problem, sampler: Sampler, devices: int | None) -> Sampler:
    """On an accelerator, with more chains or particles where the user has named no number."""
    given = arguments(sampler) if is_built_in(type(sampler)) else None
    if not on_accelerator() or given is None or sampler.widened_by is None:
        return sampler
    key = sampler.widened_by
    if given.keys() & {key, "chains"} or _calls_the_host(problem):
        return sampler
    count = device_count(devices)
    fills = _VALUES_THAT_FILL / (sampler.models_at_once(problem) * cells_of(problem))
    factor = 2 ** round(math.log2(max(min(fills, sampler.most_widening()), 1)))
    while factor:
        keys = sampler.widened(problem, factor * count)
        with contextlib.suppress(InputError):  # more than this sampler takes
            wide = type(sampler)(**given | keys)
            if factor == 1 or fits(bytes_on(problem, wide, count)):
                return wide
        factor //= 2
    return sampler


def bytes_on(problem: Problem, sampler: Sampler, devices: int = 1, device: Any = None) -> int:
    """What a run holds on each of its devices. It compiles the heaviest part of an iteration."""
    lanes = math.ceil(sampler.plan(problem).lanes / devices)
    keys = jax.eval_shape(lambda: jax.random.split(jax.random.key(0), lanes))
    given = (sampler.as_compiled(), problem, keys)
    with jax.enable_x64(sampler.float64 or jax.config.values["jax_enable_x64"]):
        program = compiled_on(device or jax.local_devices()[0], _work, *given)
    model = jax.eval_shape(lambda: problem.evaluate(problem.draw(jax.random.key(0))))
    models = lanes * bytes_in(model)
    return bytes_of(program) + _MODEL_COPIES * models + sampler.kept_on_device(problem)


def fits(size: int) -> bool:
    return size <= _USABLE * device_limit()


def device_limit() -> float:
    """The bytes that JAX may use on a device, which by default are 75% of a GPU's."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", math.inf)


def require_device_room(problem: Problem, sampler: Sampler, devices: int) -> int | None:
    """The bytes that it needs on each; None on a CPU."""
    if not on_accelerator():
        return None
    if (size := bytes_on(problem, sampler, devices)) > device_limit():
        raise InputError(
            f"this run would need {size_text(size)} on each device, and JAX may use "
            f"{size_text(device_limit())} of one. Use fewer chains, larger cells or more devices, "
            "or let JAX have more of a GPU: XLA_PYTHON_CLIENT_MEM_FRACTION=0.95."
        )
    return size


def why_the_cpu_may_win(problem: Problem, sampler: Sampler) -> str | None:
    """A sentence for the user, from the size of the work and not from a timing."""
    if not on_accelerator():
        return None
    values = sampler.models_at_once(problem) * cells_of(problem)
    if _calls_the_host(problem):
        cause = "the forward model runs outside JAX, one chain at a time"
    elif sampler.widened_by and values < _TOO_FEW_VALUES:
        cause = "so few chains of so few cells leave the device idle"
    else:
        return None
    return f"The CPU is likely to be faster, as {cause}. To use it, set JAX_PLATFORMS=cpu."


def device_count(per_process: int | None) -> int:
    return jax.process_count() * (per_process or jax.local_device_count())


def _work(sampler: Sampler, problem: Problem, keys: jax.Array) -> Any:
    return jax.vmap(sampler.workload, (0, None))(keys, problem)


def _calls_the_host(problem: Problem) -> bool:
    forwards = (dataset.forward for dataset in problem.data.values())
    return any(isinstance(each, Function) and each.code.runs_on_host for each in forwards)
