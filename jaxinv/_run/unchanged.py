"""Whether a problem is still the one that a run folder began with.

Its stored arguments settle that for built-in objects. The user's own code can change under the
same name, as can what it reads, and its text can change to no effect. So it is run again, and
compared with what the folder holds:

    forward model  its responses to some saved draws, and to some prior draws
    prior          its draws from the same keys, and a short walk from them
    data, noise    the stored arrays, and the log-likelihood of those saved draws
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import Jaxpr
from jaxtyping import PyTree

from jaxinv._checks.own_code import as_it_is_now, own_code_in
from jaxinv._checks.prior_draws import prior_draws
from jaxinv._core.component import Component, arguments, is_built_in
from jaxinv._core.errors import InputError, warn
from jaxinv._jax.precision import rounds_factors
from jaxinv._problem import Problem
from jaxinv._results.pieces import spread
from jaxinv._run import alike, probes, setup
from jaxinv._run.probes import Rows
from jaxinv._samplers.base import Sampler
from jaxinv._store import inputs
from jaxinv._store.folder import RunFolder

# How many times more rounding is allowed than on one kind of CPU with one version of JAX.
_ELSEWHERE = 5
_TEN_BITS = 50  # to which an accelerator may round the factors of a matrix product
_LIKELIHOOD_NOISE = 10.0  # of which a hundredth, 0.1 in the log-likelihood, is let pass
# Saved draws are tried for a small part of what the run has cost, and as far as memory allows.
_EVALUATIONS_PER_SAVED, _MOST_SAVED, _MOST_VALUES = 1000, 256, 2**22
# The run's sampler may never meet the models, or call the methods, that a probe tries.
_UNFIT_FOR_A_PROBE = (ValueError, TypeError, NotImplementedError, jax.errors.JaxRuntimeError)


class _Models(NamedTuple):
    values: Rows
    predicted: Rows
    log_likelihood: np.ndarray


def add_probes(folder: RunFolder, problem: Problem) -> None:
    """Store what own code gives now. The folder must have its prior draws."""
    priors, datasets = _open_priors(problem), _open_datasets(problem)
    if not (priors or datasets) or folder.fixed("probe_platform", "") is not None:
        return
    drawn = _stored_prior_draws(folder)
    found = {}
    for name in priors:
        with contextlib.suppress(*_UNFIT_FOR_A_PROBE):
            found["probe_walk", name] = probes.walk(problem, name, drawn)
    for name in datasets:
        with contextlib.suppress(*_UNFIT_FOR_A_PROBE):
            found["probe_response", name] = probes.responses(problem, name, _first(drawn))
    for key, values in found.items():
        folder.replace_fixed(*key, values)
    folder.replace_fixed("probe_platform", "", np.array(_platform()))


def restored(folder: RunFolder, given: Problem | None) -> tuple[Problem, Sampler]:
    """The run's problem and sampler, shown to give what they gave. Writes nothing.

    The user's modules may read files that lie beside them. So they are imported where they stood
    if they are as they were, and also if the folder's copies will not do.
    """

    def attempt(in_place: bool) -> tuple[Problem, Sampler]:
        problem, sampler = inputs.restore(folder, given, in_place)
        _require_unchanged(folder, problem := as_it_is_now(problem), sampler.seed)
        return problem, sampler

    if given is not None:
        return attempt(in_place=False)
    changed, modules = inputs.changed_files(folder), inputs.modules(folder)
    is_there = bool(modules) and all(file.is_file() for file in modules)
    in_place = is_there and not set(modules) & set(changed)
    try:
        found = attempt(in_place)
    except InputError:
        if in_place or not is_there:
            raise
        found, changed = attempt(in_place=True), [f for f in changed if f not in modules]
    if changed:
        warn(
            f"{', '.join(file.name for file in changed)} changed since the run began. "
            "The run goes on with its own copy; start a new run to use the change."
        )
    return found


def _require_unchanged(folder: RunFolder, problem: Problem, seed: int) -> None:
    """A problem of built-in objects alone is not looked at."""
    if _is_open(problem) or _has_open_likelihood(problem):
        with _refusing(folder):
            _compare_data(folder, problem)
        require_same_code(folder, problem, seed)
        with _refusing(folder):
            _compare_likelihood(folder, problem, _saved_models(folder))


def require_same_code(folder: RunFolder, problem: Problem, seed: int) -> None:
    """The priors and forward models alone."""
    with _refusing(folder):
        drawn = _stored_prior_draws(folder)
        # A built-in field is set up for the `span` of its hyperparameters.
        affected = set().union(*map(problem.downstream, _open_priors(problem)))
        for name in filter(affected.__contains__, problem.order if drawn else ()):
            _compare_prior(folder, problem, name, drawn, seed)
        for name in _open_datasets(problem):
            before = folder.fixed("probe_response", name)
            if drawn and before is not None:
                _compare_responses(folder, problem, name, _first(drawn), before)
            saved = _saved_models(folder)
            _compare_responses(folder, problem, name, saved.values, saved.predicted[name])


def require_same_state(
    folder: RunFolder, problem: Problem, sampler: Sampler, state: PyTree
) -> None:
    """With no draws and no probes, only the models of its checkpoint show what a run sampled."""
    unprobed = [n for n in _open_datasets(problem) if folder.fixed("probe_response", n) is None]
    if folder.progress.draws or not unprobed:
        return
    record = sampler.record(problem, jax.tree.map(jax.numpy.asarray, state))
    levels = np.ravel(record.log_likelihood)
    rows = np.flatnonzero(np.isfinite(levels) & (levels != 0))[: probes.ROWS]  # 0 is a blank
    values, predicted = jax.tree.map(
        lambda leaf: np.reshape(np.asarray(leaf), (len(levels), *leaf.shape[2:]))[rows],
        (record.values, record.predicted),
    )
    with _refusing(folder):
        for name in unprobed:
            _compare_responses(folder, problem, name, values, predicted[name])


def _is_open(part: Component) -> bool:
    """Whether the stored arguments leave open what it does. Those of a copy are not known."""
    return arguments(part) is None or bool(own_code_in(part))


def _open_priors(problem: Problem) -> list[str]:
    return [name for name in problem.order if _is_open(problem.priors[name])]


def _open_datasets(problem: Problem) -> list[str]:
    return [name for name, dataset in problem.data.items() if _is_open(dataset.forward)]


def _has_open_likelihood(problem: Problem) -> bool:
    noises = [(arguments(dataset) or {}).get("noise") for dataset in problem.data.values()]
    parts = [problem, *problem.data.values(), *filter(None, noises)]
    return any(arguments(part) is None or not is_built_in(type(part)) for part in parts)


class _ChangedError(Exception):
    """What differs, as the start of a sentence."""


@contextlib.contextmanager
def _refusing(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except _ChangedError as change:
        raise InputError(
            f"{change} when {folder.path} began, so new draws would not match the saved ones. "
            "Undo the change, which may be in a variable or a file that your code reads, or start "
            "a new run. The folder was not changed."
        ) from None


def _compare_data(folder: RunFolder, problem: Problem) -> None:
    manifest = folder.manifest
    if setup.entries(problem) != (manifest.priors, manifest.data) or problem.grid != manifest.grid:
        raise _ChangedError("the grid, the priors or the data sets are not laid out as they were")
    for (group, name), now in setup.data_arrays(problem).items():
        before = folder.fixed(group, name)
        if before is not None and not alike.arrays(before, now):
            raise _ChangedError(f"the {group} values of data.{name} are not what they were")


def _compare_prior(folder: RunFolder, problem: Problem, name: str, drawn: Rows, seed: int) -> None:
    before, leniency = drawn[name], _leniency(folder)
    now = prior_draws(problem, len(before), seed, [name])[name]
    elsewhere = _platform_of(folder) != _platform()
    if not alike.realisations(before, now, leniency):
        if not (elsewhere and alike.in_distribution_alone(before, now)):
            raise _ChangedError(f"prior.{name} does not draw what it did")
        warn(f"JAX gives prior.{name} other random numbers here, so a small change would not show.")
    elif (walked := folder.fixed("probe_walk", name)) is not None:
        now = probes.walk(problem, name, drawn)
        pairs = zip(walked, now, strict=False)
        if len(walked) == len(now) and all(alike.realisations(*pair, leniency) for pair in pairs):
            return
        if _platform_of(folder)[1:] == _platform()[1:]:
            raise _ChangedError(f"prior.{name} does not perturb a model, or weigh one, as it did")
        warn(f"prior.{name} does not perturb as it did. Another version of JAX may be the cause.")


def _compare_responses(
    folder: RunFolder, problem: Problem, name: str, values: Rows, before: np.ndarray
) -> None:
    if not len(before):
        return
    values = {need: _as_drawn(problem, need, rows) for need, rows in values.items()}
    std = _resolution(folder, problem, name, before)
    leniency = _leniency(folder, functools.partial(probes.traced, problem, name, values))
    respond = functools.partial(probes.responses, problem, name)
    facies = [need for need, prior in problem.priors.items() if prior.categories]
    if found := alike.first_difference(respond, values, before, std, leniency, facies):
        datum, was, now = found
        raise _ChangedError(
            f"the forward model of data.{name} gives {now:.7g} for datum {datum + 1} of a stored "
            f"model, but gave {was:.7g}"
        )


def _resolution(folder: RunFolder, problem: Problem, name: str, before: np.ndarray) -> np.ndarray:
    """The change in each predicted datum that counts as one standard deviation of its noise.

    That is its noise given all other data, at the least scale that the run has found or else that
    its prior allows. Statics could only make it larger.
    """
    noise, std = problem.likelihoods[name], np.full(before.shape, np.inf)
    columns = np.atleast_2d(np.asarray(noise.whitener, float))
    std[:, slice(None) if noise.used is None else noise.used] = 1 / np.linalg.norm(columns, axis=0)
    if noise.scale:
        scales = spread(folder.stream("posterior", noise.scale), _MOST_SAVED)
        scales = scales if len(scales) else _stored_prior_draws(folder).get(noise.scale, np.ones(1))
        std *= np.min(scales, where=scales > 0, initial=np.inf)
    with np.errstate(invalid="ignore"):
        return std * np.abs(before) if noise.log else std


def _compare_likelihood(folder: RunFolder, problem: Problem, saved: _Models) -> None:
    if not len(saved.log_likelihood) or not _has_open_likelihood(problem):
        return

    def levels(predicted: Rows) -> np.ndarray:
        rows = jax.tree.map(jax.numpy.asarray, (saved.values, predicted))
        return np.asarray(jax.vmap(problem.log_likelihood)(*rows))[:, None]

    def traced() -> Jaxpr:
        rows = saved.values, saved.predicted
        return jax.make_jaxpr(jax.vmap(lambda *row: problem.log_likelihood(*row)))(*rows).jaxpr

    before, leniency = saved.log_likelihood[:, None], _leniency(folder, traced)
    if alike.first_difference(levels, saved.predicted, before, _LIKELIHOOD_NOISE, leniency):
        raise _ChangedError("the data and their noise do not give the likelihood that they gave")


def _as_drawn(problem: Problem, name: str, rows: np.ndarray) -> np.ndarray:
    """Draws are stored in float32, but a float64 run's function may ask if a facies == 0.1."""
    categories = problem.priors[name].categories if name in problem.priors else None
    rows = rows.astype(jax.dtypes.canonicalize_dtype(float))
    for value in categories or ():
        rows[rows == np.float32(value)] = value
    return rows


def _saved_models(folder: RunFolder) -> _Models:
    values = sum(map(math.prod, folder.manifest.streams.values()))
    affordable = folder.progress.evaluations // _EVALUATIONS_PER_SAVED, _MOST_VALUES // values
    count = max(probes.ROWS, min(*affordable, _MOST_SAVED))

    def some(group: str, name: str) -> np.ndarray:
        return spread(folder.stream(group, name), count)

    return _Models(
        {name: some("posterior", name) for name in folder.manifest.priors},
        {name: some("predicted", name) for name in folder.manifest.data},
        some("stats", "log_likelihood"),
    )


def _stored_prior_draws(folder: RunFolder) -> Rows:
    """Empty for a run that was stopped before it drew them, and so before it sampled."""
    found = {name: folder.fixed("prior", name) for name in folder.manifest.priors}
    present = {name: draws for name, draws in found.items() if draws is not None}
    return present if len(present) == len(found) else {}


def _first(drawn: Rows) -> Rows:
    return {name: draws[: probes.ROWS] for name, draws in drawn.items()}


def _platform() -> list[str]:
    """The kind of device, and then all that decides the random numbers."""
    keys = ("jax_default_prng_impl", "jax_threefry_partitionable")
    return [jax.default_backend(), jax.__version__, *(str(jax.config.values[k]) for k in keys)]


def _platform_of(folder: RunFolder) -> list[str]:
    stored = folder.fixed("probe_platform", "")
    return ["cpu"] if stored is None else stored.tolist()


def _leniency(folder: RunFolder, traced: Callable[[], Jaxpr] | None = None) -> float:
    """A GPU keeps float32 in any code that is `traced` and found to ask for that."""
    before, now = _platform_of(folder), _platform()
    accelerators = {before[0], now[0]} - {"cpu"}
    if not accelerators:
        return 1 if before == now else _ELSEWHERE
    is_exact = accelerators == {"gpu"} and traced is not None and not rounds_factors(traced())
    return _ELSEWHERE if is_exact else _TEN_BITS
