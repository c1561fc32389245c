"""Whether a problem is still the one that a run folder began with.

Its stored arguments settle that for built-in objects, under the jaxinv that made the run. Another
jaxinv may give them another meaning. The user's own code can change under the same name, as can
what it reads, and its text can change to no effect. So those are run again, and compared with what
the folder holds:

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
from jaxinv._store import checkpoints, inputs
from jaxinv._store.folder import RunFolder
from jaxinv._store.tuning import this_code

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
    """Store what own code gives now, and on what device. The folder must have its prior draws."""
    priors = [name for name in problem.order if _is_own(problem.priors[name])]
    datasets = [name for name, dataset in problem.data.items() if _is_own(dataset.forward)]
    if folder.fixed("probe_platform", "") is not None:
        return
    drawn, found = _stored_prior_draws(folder), {}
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
    if _may_differ(folder, problem) or _has_own_likelihood(problem):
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
        suspects = [name for name, prior in problem.priors.items() if _may_differ(folder, prior)]
        affected = set().union(*map(problem.downstream, suspects))
        for name, dataset in problem.data.items():
            if _may_differ(folder, dataset.forward):
                for values, before in stored_responses(folder, name):
                    _compare_responses(folder, problem, name, values, before)
        for name in filter(affected.__contains__, problem.order if drawn else ()):
            _compare_prior(folder, problem, name, drawn, seed)


def draws_as_before(folder: RunFolder, problem: Problem, name: str) -> bool:
    """Whether a prior that has the run's arguments also gives the run's draws."""
    if not _may_differ(folder, problem.priors[name]):
        return True
    if (before := folder.fixed("prior", name)) is None:
        return False
    now = prior_draws(problem, len(before), inputs.stored_seed(folder), [name])[name]
    return alike.realisations(before, now, _leniency(folder))


def has_arrays_of(folder: RunFolder, problem: Problem) -> bool:
    """Whether the run began with every array of a problem, which may lack its modelling error."""
    then, now = inputs.arrays_then_and_now(folder, problem)
    return all(any(alike.arrays(old.ravel(), new.ravel()) for old in then) for new in now)


def stored_responses(folder: RunFolder, name: str) -> Iterator[tuple[Rows, np.ndarray]]:
    """Groups of the run's models, each with what a data set's forward model gave for them."""
    before = folder.fixed("probe_response", name)
    if before is not None and (drawn := _stored_prior_draws(folder)):
        yield _first(drawn), before
    elif not folder.progress.draws and (found := checkpoints.latest(folder)) and found.models:
        values, predicted = (_first(part) for part in (found.models.values, found.models.predicted))
        if name in predicted:
            yield values, predicted[name]
    if folder.progress.draws:
        saved = _saved_models(folder)
        yield saved.values, saved.predicted[name]


def responses_now(problem: Problem, name: str, values: Rows) -> np.ndarray:
    return probes.responses(problem, name, _as_drawn(problem, values))


def _is_own(part: Component) -> bool:
    """Whether its stored arguments do not say what it does. Those of a copy are not known."""
    return arguments(part) is None or bool(own_code_in(part))


def _may_differ(folder: RunFolder, part: Component) -> bool:
    return _is_own(part) or _is_of_other_code(folder)


def _is_of_other_code(folder: RunFolder) -> bool:
    return bool(folder.progress.iteration) and folder.progress.code != this_code()


def _has_own_likelihood(problem: Problem) -> bool:
    noises = [setup.stated_noise(dataset) for dataset in problem.data.values()]
    parts = [problem, *problem.data.values(), *filter(None, noises)]
    return any(arguments(part) is None or not is_built_in(type(part)) for part in parts)


class _ChangedError(Exception):
    """What differs, as the start of a sentence."""


@contextlib.contextmanager
def _refusing(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except _ChangedError as change:
        cause = "Undo the change, which may be in a variable or a file that your code reads."
        if _is_of_other_code(folder):
            cause = "Another version of jaxinv made the run, and that may be the cause."
        raise InputError(
            f"{change} when {folder.path} began, so new draws would not match the saved ones. "
            f"{cause} The folder was not changed. {inputs.start_from_advice(folder)}"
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
    elsewhere = _platform_of(folder) != _platform() or _is_of_other_code(folder)
    if not alike.realisations(before, now, leniency):
        if not (elsewhere and alike.in_distribution_alone(before, now)):
            raise _ChangedError(f"prior.{name} does not draw what it did")
        warn(f"prior.{name} has other random numbers here, so a small change would not show.")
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
    values = _as_drawn(problem, values)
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
    may_differ = _has_own_likelihood(problem) or _is_of_other_code(folder)
    if not len(saved.log_likelihood) or not may_differ:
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


def _as_drawn(problem: Problem, values: Rows) -> Rows:
    """Draws are stored in float32, but a float64 run's function may ask if a facies == 0.1."""
    found = {
        name: rows.astype(jax.dtypes.canonicalize_dtype(float)) for name, rows in values.items()
    }
    for name in found.keys() & problem.priors.keys():
        for value in problem.priors[name].categories or ():
            found[name][found[name] == np.float32(value)] = value
    return found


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
    return ["unknown"] if stored is None else stored.tolist()


def _leniency(folder: RunFolder, traced: Callable[[], Jaxpr] | None = None) -> float:
    """A GPU keeps float32 in any code that is `traced` and found to ask for that."""
    before, now = _platform_of(folder), _platform()
    accelerators = {before[0], now[0]} - {"cpu", "unknown"}
    if not accelerators:
        return 1 if before == now else _ELSEWHERE
    is_exact = accelerators == {"gpu"} and traced is not None and not rounds_factors(traced())
    return _ELSEWHERE if is_exact else _TEN_BITS
