"""A new run whose chains begin at an earlier run's models, and what their agreement then shows.

Chains that agree have converged only if they began apart. Each takes up one of the earlier chains,
which did, as if the data had changed under it. That will do while the new problem favours nothing
that the earlier one ruled out: with more data, or with all of the noise scaled alike, which leaves
every mode in its place. After any other change, all chains may lie in one mode of several.
"""

import os
from collections import defaultdict
from pathlib import Path

import jax
import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._noise import Noise
from jaxinv._noise.statics import shifts_name
from jaxinv._problem import Problem
from jaxinv._results.convergence import meets, target
from jaxinv._results.kinds import kind_of
from jaxinv._results.pieces import spread
from jaxinv._run import alike, setup, starts, unchanged
from jaxinv._store import checkpoints, inputs
from jaxinv._store.checkpoints import ChainModels
from jaxinv._store.folder import RunFolder
from jaxinv._store.manifest import DataEntry, StartedFrom
from jaxinv._store.progress import Progress
from jaxinv._store.tuning import this_code

# Some data's noise may grow by this factor more than the rest's. A mode that then holds a twentieth
# of the posterior was a local mode before, in which chains from the prior would have stuck.
_MOST_UNEVEN = 2.0
# A predicted datum may move by this share of its usual residual, as it may on a finer mesh.
_OF_THE_RESIDUAL = 0.5
_SAME_VALUE = 6  # significant digits of a datum


def earlier_models(
    run: str | os.PathLike[str], problem: Problem, count: int
) -> tuple[ChainModels, StartedFrom]:
    """At most `count` models of a run, as states of this problem's priors. Writes nothing."""
    earlier = RunFolder(run)
    checkpoint = checkpoints.latest(earlier)
    models = (checkpoint and checkpoint.models) or _some_draws(earlier, count)
    values = {name: each for name, each in models.values.items() if name in problem.priors}
    for name in map(shifts_name, problem.data):  # which more or fewer picks give other sensors
        if name in values and values[name].shape[1:] != problem.shapes[name]:
            del values[name]
    _require_same_cells(earlier, problem, values)
    same = inputs.same_priors(earlier, problem) & values.keys()
    same = {name for name in same if unchanged.draws_as_before(earlier, problem, name)}
    usable = {name: state for name, state in models.states.items() if name in same}
    states = starts.states_at(problem, ChainModels(usable, values, {}), count)
    if not states:
        raise InputError(f"no prior can start from the models of {run}. Run without --start-from.")
    kept = {name: each[:count] for name, each in values.items()}
    found = ChainModels({name: jax.tree.leaves(states[name]) for name in states}, kept, {})
    doubt = _why_together(earlier, checkpoint is not None and checkpoint.models is not None)
    if len(next(iter(kept.values()))) == 1 < count:
        doubt = "that run has only one chain"
    doubt = doubt or _why_narrower(earlier, problem, states.keys() - same)
    return found, StartedFrom(Path(run).resolve().name, doubt)


def begin_at(folder: RunFolder, models: ChainModels) -> None:
    """They are the run's first checkpoint, so that it resumes without the earlier run."""
    folder.progress = Progress(code=this_code(), restarts=1)
    checkpoints.save(folder, folder.progress, models, None, {})
    if jax.process_index() == 0:
        folder.save_progress()


def _some_draws(earlier: RunFolder, count: int) -> ChainModels:
    if not earlier.progress.draws:
        raise InputError(f"{earlier.path} has saved no model yet. Resume it, or name another run.")
    streams = {name: earlier.stream("posterior", name) for name in earlier.manifest.priors}
    return ChainModels({}, {name: spread(each, count) for name, each in streams.items()}, {})


def _require_same_cells(earlier: RunFolder, problem: Problem, values: dict) -> None:
    if not values:
        raise InputError(
            f"{earlier.path} has none of this problem's priors: it has "
            f"{', '.join(earlier.manifest.priors)}. Name them alike, or run without --start-from."
        )
    for name in values:
        before, now = earlier.manifest.grid_of(name), problem.network.domains[name]
        cells = now.cells(problem.grid)
        if values[name].shape[1:] != now.shape or (before and cells and before.axes != cells.axes):
            raise InputError(
                f"'{name}' has other cells in {earlier.path} than in this problem. Give the "
                "problem that run's grid, or run without --start-from."
            )


def _why_together(earlier: RunFolder, has_chains: bool) -> str | None:
    if (start := earlier.manifest.started_from) and start.doubt:
        return f"that run's chains began together too, at the models of '{start.run}'"
    # Chains each go their own way, but particles copy each other, and an optimiser seeks one peak.
    is_apart = has_chains and kind_of(earlier).markov
    return None if is_apart or meets(earlier, target(earlier)) else "that run had not converged"


def _why_narrower(earlier: RunFolder, problem: Problem, changed: set[str]) -> str | None:
    """How the earlier problem may rule out what this one favours."""
    if changed:
        return f"prior.{min(changed)} has changed since"
    (priors, entries), now, growths = setup.entries(problem), setup.data_arrays(problem), []
    for name in sorted(priors.keys() & earlier.manifest.priors.keys() & problem.names_read):
        if priors[name].derived != earlier.manifest.priors[name].derived:
            return f"derived.{name} has changed since"
    for name, entry in earlier.manifest.data.items():
        if name not in problem.data:
            return f"data.{name} is no longer used"
        before = {part: earlier.required(part, name) for part in ("observed", "std", "used")}
        rows = _rows_by_value(**{part: now[part, name] for part in before})
        pairs = [(old, rows[value]) for value, old in _rows_by_value(**before).items()]
        for old, new in pairs:
            if len(new) < len(old):
                return f"some of data.{name} have changed since, or are no longer used"
            growths += list(now["std", name][new[: len(old)]] / before["std"][old])
        if not _predicts_as_before(earlier, problem, name, pairs):
            return f"the forward model of data.{name} has changed since"
        noise = setup.stated_noise(problem.data[name])
        form = _form_of_noise(entry, inputs.stored_noise(earlier, name))
        if _form_of_noise(entries[name], noise) != form:
            return f"the noise of data.{name} has changed its form"
    if growths and max(growths) > _MOST_UNEVEN * max(1, min(growths)):
        return "some data now count for far less than the rest"
    return None


def _predicts_as_before(
    earlier: RunFolder, problem: Problem, name: str, pairs: list[tuple[list[int], list[int]]]
) -> bool:
    """`pairs` has the rows, then and now, of each observed value, which several data may share."""
    if not set(problem.inputs_of(name)) <= earlier.manifest.priors.keys():
        return False
    observed = earlier.required("observed", name)
    groups = list(unchanged.stored_responses(earlier, name))
    for values, before in groups:
        now = unchanged.responses_now(problem, name, values)
        residuals = np.ma.masked_invalid(before - observed)
        allowed = _OF_THE_RESIDUAL * np.sqrt((residuals**2).mean(axis=0).filled(0))
        for old, new in pairs:
            for row in old:
                apart = alike.distance(before[:, [row]], now[:, new]).max(axis=0)
                if apart.min() > allowed[row]:
                    return False
    return bool(groups)


def _form_of_noise(entry: DataEntry, noise: Noise | None) -> tuple:
    keys = ("covariance", "modelling_mean", "modelling_covariance")
    given = [key for key in keys if getattr(noise, key, None) is not None]
    return entry.norm, entry.degrees_of_freedom, entry.log, entry.statics, given


def _rows_by_value(observed: np.ndarray, std: np.ndarray, used: np.ndarray) -> dict[str, list[int]]:
    """The data in use, those of least noise first. More picks may come in any order."""
    found = defaultdict(list)
    for row in sorted(np.flatnonzero(used), key=std.__getitem__):
        found[f"{observed[row]:.{_SAME_VALUE}g}"].append(int(row))
    return found
