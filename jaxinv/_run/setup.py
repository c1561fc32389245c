"""Laying out a new run folder: its manifest, and the arrays that a report needs."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxinv._checks.margin import has_regions, lateness
from jaxinv._checks.prior_draws import many_draws, typical_draws
from jaxinv._core.component import Values, arguments
from jaxinv._core.errors import with_mask
from jaxinv._core.version import __version__
from jaxinv._derived.sharpened import SharpFacies
from jaxinv._derived.tables import kind_of
from jaxinv._forward.base import Forward
from jaxinv._io.read.picks import Picks
from jaxinv._noise import Noise
from jaxinv._problem import Data, Problem
from jaxinv._registry import type_name
from jaxinv._results.narrowing import spreads
from jaxinv._results.pieces import spread
from jaxinv._samplers.base import Sampler
from jaxinv._store import inputs, occupancy
from jaxinv._store.folder import RunFolder
from jaxinv._store.manifest import DataEntry, Manifest, PriorEntry, StartedFrom

_COVERAGE_DRAWS = 4  # of each chain, whose mean the rays are traced through
_LATENESS_DRAWS = 8


def create_folder(
    path: Path,
    problem: Problem,
    sampler: Sampler,
    reason: str | None,
    files: Iterable[Path],
    started_from: StartedFrom | None = None,
) -> RunFolder:
    """Compiles nothing, so a run can be resumed almost from its first moment."""
    streams = {("posterior", name): shape for name, shape in problem.shapes.items()}
    for name, dataset in problem.data.items():
        streams |= {("predicted", name): (dataset.forward.size,), ("misfit", name): ()}
    streams |= {("stats", "log_likelihood"): (), ("stats", "acceptance"): ()}
    streams |= {("warmup", "log_likelihood"): (), ("warmup", "iteration"): ()}
    fixed = {("truth", name): value for name, value in problem.truth.items()}
    priors, data = entries(problem)
    stored, copies = inputs.to_store(path, problem, sampler, files)
    manifest = Manifest(
        jaxinv=__version__,
        sampler=type_name(sampler),
        reason=reason,
        plan=sampler.plan(problem),
        float64=jax.dtypes.canonicalize_dtype(float) == np.float64,
        grid=problem.grid,
        log_constant=problem.log_constant,
        priors=priors,
        data=data,
        inputs=stored,
        streams=streams,
        labels=problem.labels,
        started_from=started_from,
    )
    home = occupancy.home_for(path, manifest)
    return RunFolder.create(home, manifest, fixed | data_arrays(problem), copies)


def add_lines(folder: RunFolder, picks: Mapping[str, Picks]) -> None:
    """Where each datum stands in its file, for the report's list of those that it discounts."""
    for name, read in picks.items():
        if folder.manifest.data[name].degrees_of_freedom:
            folder.replace_fixed("lines", name, read.lines)
            folder.replace_fixed("file", name, np.array([read.path.name, read.row_word]))


def add_prior_draws(folder: RunFolder, problem: Problem, seed: int) -> None:
    if all(folder.fixed("prior", name) is not None for name in problem.shapes):
        return
    for name, draws in many_draws(problem, seed).items():
        if name in folder.manifest.fields:
            for group, std in spreads(draws, ~folder.manifest.air_of(name)).items():
                folder.replace_fixed(group, name, std)
    for name, draws in typical_draws(problem, seed).items():
        folder.replace_fixed("prior", name, draws)


def add_derived_truths(folder: RunFolder, problem: Problem) -> None:
    truth: dict[str, Any] = problem.truth
    for name, value in problem.with_derived(truth).items():
        if name not in problem.truth:
            folder.replace_fixed("truth", name, np.asarray(value))


def add_coverage(folder: RunFolder, problem: Problem) -> None:
    """Rays through the mean of the latest draws."""
    draws = folder.progress.draws
    if not draws:
        return
    values = {}
    for name in problem.shapes:
        latest = folder.stream("posterior", name).read_draws(max(0, draws - _COVERAGE_DRAWS))
        values[name] = jax.numpy.asarray(latest.mean(axis=(0, 1)))
    for name, dataset in problem.data.items():
        coverage = _coverage(dataset.forward, problem.inputs(name, values))
        if coverage is not None:
            folder.replace_fixed("coverage", name, np.asarray(coverage))


def add_lateness(folder: RunFolder, problem: Problem) -> None:
    """Of some of the draws. `problem` has its arguments."""
    for name, dataset in problem.data.items():
        if folder.progress.draws and has_regions(dataset.forward):
            streams = {need: folder.stream("posterior", need) for need in problem.inputs_of(name)}
            drawn: Any = {need: spread(stream, _LATENESS_DRAWS) for need, stream in streams.items()}
            models = jax.vmap(partial(problem.inputs, name))(drawn)
            folder.replace_fixed("lateness", name, lateness(dataset.forward, models))


@eqx.filter_jit
def _coverage(forward: Forward, values: Values) -> Array | None:
    return forward.coverage(values)


def entries(problem: Problem) -> tuple[dict[str, PriorEntry], dict[str, DataEntry]]:
    """What the manifest says of the priors and of the data sets."""
    priors = {name: _prior_entry(problem, name) for name in problem.shapes}
    return priors, {name: _data_entry(problem, name) for name in problem.data}


def _prior_entry(problem: Problem, name: str) -> PriorEntry:
    domain = problem.network.domains[name]
    axes = list(domain.axes) if domain.shape and domain != problem.network.whole else None
    if table := problem.derived.get(name):
        derived = problem.network.derived[name]
        facies = list(derived.categories) if isinstance(derived, SharpFacies) else None
        return PriorEntry(kind_of(table), domain.shape, facies, axes, table)
    prior = problem.priors[name]
    categories = None if prior.categories is None else [float(value) for value in prior.categories]
    return PriorEntry(type_name(prior), prior.shape, categories, axes)


def _data_entry(problem: Problem, name: str) -> DataEntry:
    forward, noise = problem.data[name].forward, problem.likelihoods[name]
    statics = noise.statics or noise.sampled_statics
    return DataEntry(
        forward=type_name(forward),
        size=forward.size,
        used=noise.size,
        norm=noise.norm,
        scale=noise.scale,
        statics=dict(zip(statics.kinds, statics.sizes, strict=True)) if statics else None,
        degrees_of_freedom=noise.degrees_of_freedom,
        log=noise.log,
    )


def stated_noise(dataset: Data) -> Noise | None:
    """None if none was given, or if the data set is a copy, whose arguments are not known."""
    return (arguments(dataset) or {}).get("noise")


def data_arrays(problem: Problem) -> dict[tuple[str, str], np.ndarray]:
    arrays: dict[tuple[str, str], np.ndarray] = {}
    for name, likelihood in problem.likelihoods.items():
        dataset = problem.data[name]
        size = dataset.forward.size
        positions = np.arange(size) if likelihood.used is None else likelihood.used
        noise = stated_noise(dataset)
        bias = None if noise is None else noise.modelling_mean
        found = {
            "observed": dataset.value,
            "std": likelihood.std,
            "used": np.isin(np.arange(size), positions),
            "bias": None
            if bias is None
            else np.broadcast_to(with_mask(bias).filled(0).ravel(), size),
            "whitener": likelihood.whitener
            if likelihood.statics and likelihood.whitener.ndim > 1
            else None,
            "sources": dataset.forward.sources,
            "receivers": dataset.forward.receivers,
        }
        arrays |= {(group, name): np.asarray(a) for group, a in found.items() if a is not None}
    return arrays
