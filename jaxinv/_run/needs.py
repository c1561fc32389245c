"""What a run will need, worked out before it starts."""

import math
import shutil
from pathlib import Path

import equinox as eqx
import jax

from jaxinv._core.errors import InputError, require_memory, size_text, warn
from jaxinv._problem import Problem
from jaxinv._samplers.base import Sampler
from jaxinv._samplers.sizes import state_bytes

_PYTHON_AND_JAX = 600_000_000
_WORKING_COPIES = 12  # of each lane's model: current, proposed, FFT buffers, records, checkpoints
_FIXED_COPIES = 3  # of the problem's arrays, on the host and on the devices


def needs(problem: Problem, sampler: Sampler) -> dict[str, int]:
    """Estimates in bytes of `memory`, and of `disk` if the run goes to its cap."""
    plan, state = sampler.plan(problem), state_bytes(problem)
    cells = sum(map(math.prod, problem.shapes.values()))
    fixed = sum(leaf.nbytes for leaf in jax.tree.leaves(problem) if eqx.is_array(leaf))
    draw = 4 * (cells + sum(dataset.forward.size + 1 for dataset in problem.data.values()) + 2)
    draws = sampler.most_draws(problem)
    working = _WORKING_COPIES * plan.lanes * (state + draw) + sampler.extra_memory(problem)
    return {
        "memory": _PYTHON_AND_JAX + _FIXED_COPIES * fixed + working,
        # Draws are held twice: as they stream in, and in posterior.nc, where each datum has its
        # log-likelihood in place of its prediction.
        "disk": 2 * plan.chains * draws * draw + 2 * plan.lanes * (state + draw) + fixed,
    }


def require_room(problem: Problem, sampler: Sampler, out: Path) -> None:
    needed, plan = needs(problem, sampler), sampler.plan(problem)
    require_memory("this run", needed["memory"], "Use fewer chains or larger cells.")
    free = shutil.disk_usage(next(p for p in (out, *out.absolute().parents) if p.exists())).free
    if needed["disk"] > free:
        message = (
            f"the run's draws may need {size_text(needed['disk'])}, and the disk of {out} has "
            f"{size_text(free)} free. Raise thin, or use another disk."
        )
        if plan.until is None and plan.draws is None:  # so it is sure to go to its cap
            raise InputError(message)
        warn(message)
