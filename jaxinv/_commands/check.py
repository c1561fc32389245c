"""`jaxinv check`."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

from jaxinv._checks.drift import verdict as drift_verdict
from jaxinv._checks.drift.chains import check_priors
from jaxinv._checks.grid_error import about_cells
from jaxinv._checks.prior_draws import prior_draws
from jaxinv._checks.sanity import warnings_for
from jaxinv._checks.survey_kinds import apparent_velocity, distances
from jaxinv._commands.check_files import describe_file, span
from jaxinv._commands.loading import load_afresh
from jaxinv._config.load import Config, Source
from jaxinv._core.domain import Domain
from jaxinv._core.errors import InputError, InputWarning, at, require_memory, size_text, warn
from jaxinv._forward.function import Function, plain_failures
from jaxinv._forward.traveltime import Traveltime
from jaxinv._io.read.readings import recorded
from jaxinv._io.write.outputs import PICTURES, write_picture
from jaxinv._problem import Problem
from jaxinv._registry import type_name
from jaxinv._results.kinds import KINDS
from jaxinv._run import accelerator
from jaxinv._run.devices import Layout, prepare_jax
from jaxinv._run.needs import needs
from jaxinv._samplers.auto import resolve
from jaxinv._store.guard import output_file


def check(
    config: Source,
    *,
    priors: bool = False,
    sweeps: int | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Validate a problem without sampling it, and say what a run would do and need.

    Args:
        config: A problem file, a folder that holds `problem.toml`, or a `Problem`.
        priors: Whether to test too that each prior's perturbation keeps that prior.
        sweeps: The length of that test, in sweeps of the grid. The default is 50.
        plot: A file for a picture of the surveys, and of each training image as it is used.

    Returns:
        What `jaxinv check --json` prints: what was read, the sampler, and any warnings.

    Example:
        >>> jaxinv.check(problem)["grid"]["cells"]
        24
    """
    if sweeps is not None and not priors:
        raise InputError("--sweeps is the length of the test of the priors. Add --priors.")
    prepare_jax()
    with _collected() as raised:
        with recorded() as files:
            loaded = load_afresh(config, modelling_error=False)
        problem = loaded.problem
        picture = None if plot is None else output_file(plot, PICTURES, loaded.files)
        found = {
            "grid": _grid(problem),
            "priors": {
                name: {"type": type_name(prior), **_extent(problem, name)}
                for name, prior in problem.priors.items()
            },
            "derived": {
                name: table | _extent(problem, name) for name, table in problem.derived.items()
            },
            "data": {name: _dataset(loaded, name) for name in problem.data},
            "files": files,
            **_run(loaded),
        }
        _try_functions(problem)
        for message in [*warnings_for(problem), *about_cells(problem)]:
            warn(message)
        if picture:
            from jaxinv._report.figures.geometry import plot_geometry
            from jaxinv._report.figures.layout import FILE_DPI

            write_picture(picture, plot_geometry(problem), FILE_DPI)
            found["plot"] = str(picture)
        if priors:
            length: dict[str, Any] = {} if sweeps is None else {"sweeps": sweeps}
            found["drift"] = check_priors(problem, **length)
    return found | {"warnings": raised}


def describe(found: Mapping[str, Any]) -> str:
    lines = []
    if grid := found["grid"]:
        axes = [
            f"{n} {a['extent'][0]:.10g} to {a['extent'][1]:.10g}" for n, a in grid["axes"].items()
        ]
        counts = " × ".join(str(axis["count"]) for axis in grid["axes"].values())
        air = f", {grid['air']:,} of them air" if grid["air"] else ""
        lines.append(f"Grid: {counts} cells{air}; {', '.join(axes)}")
        if "section" in grid:
            place = "({easting:.10g}, {northing:.10g}) at an azimuth of {azimuth:g}°"
            lines.append(f"  x runs from {place.format(**grid['section'])}")
    for name, prior in found["priors"].items():
        lines.append(f"Prior {name}: {prior['type']}, {_describe_extent(prior)}")
    for name, table in found["derived"].items():
        lines.append(f"Derived {name}: {_describe_derived(table)}, {_describe_extent(table)}")
    for name, dataset in found["data"].items():
        lines += _describe_dataset(name, dataset)
    for reading in found["files"]:
        lines += describe_file(reading)
    if found["sampler"] is None:
        lines.append("Sampler: none, since a geometry is enough to predict but not to sample.")
    else:
        lines.append(f"Sampler: {found['reason'] or found['sampler']}")
        lines.append(f"  {_describe_plan(found['plan'])}")
        memory, disk = size_text(found["memory"]), size_text(found["disk"])
        lines.append(f"Needs about {memory} of memory, and up to {disk} of disk.")
        if "device_memory" in found:
            lines.append(f"Needs about {size_text(found['device_memory'])} on each device.")
    if "drift" in found:
        lines.append(drift_verdict.describe(found["drift"]))
    if "plot" in found:
        lines.append(f"Plot: {found['plot']}")
    count = len(found["warnings"])
    ending = f", with {count} warning{'s' * (count > 1)}" if count else ""
    return "\n".join([*lines, f"The problem is valid{ending}."])


@contextmanager
def _collected() -> Iterator[list[str]]:
    """The input warnings raised inside. They are passed on too, even if an error follows."""
    messages: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", InputWarning)
            yield messages
    finally:
        for each in raised:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        messages += dict.fromkeys(str(w.message) for w in raised if w.category is InputWarning)


def _grid(problem: Problem) -> dict[str, Any] | None:
    if problem.grid is None:
        return None
    axes = reversed(problem.grid.axes.items())
    return {
        "axes": {name: asdict(axis) | {"extent": list(axis.extent)} for name, axis in axes},
        "cells": problem.grid.size,
        "air": int(problem.grid.air.sum()),
        **({"draped": True} if problem.grid.draped else {}),
        **({"section": asdict(problem.grid.placement)} if problem.grid.placement else {}),
    }


def _extent(problem: Problem, name: str) -> dict[str, Any]:
    """`axes` is there for what is neither a scalar nor on the whole grid."""
    domain = problem.network.domains[name]
    apart = domain.shape and domain != problem.network.whole
    return {"shape": list(domain.shape), **({"axes": list(domain.axes)} if apart else {})}


def _describe_extent(found: Mapping[str, Any]) -> str:
    if "axes" in found:
        return str(Domain(tuple(found["shape"]), tuple(found["axes"])))
    return "a field" if found["shape"] else "a scalar"


def _describe_derived(table: Mapping[str, Any]) -> str:
    if "layers" in table:
        return f"{len(table['layers'])} layers with {table['mixing']} mixing"
    if "sharpened" in table:
        return f"the facies that {table['sharpened']} blends"
    return table.get("expression") or f"a value for each facies of {table['facies']}"


def _dataset(loaded: Config, name: str) -> dict[str, Any]:
    dataset = loaded.problem.data[name]
    forward = dataset.forward
    found: dict[str, Any] = {"forward": type_name(forward), "size": forward.size}
    if name in loaded.picks:
        picks = loaded.picks[name]
        found |= {"file": str(picks.path), "columns": picks.columns}
        found["left_out"] = int((~picks.kept).sum())
        found["coordinates"] = {
            end + axis: {"min": float(column.min()), "max": float(column.max())}
            for end, positions in (("s", picks.sources), ("r", picks.receivers), ("", picks.points))
            if positions is not None
            for axis, column in zip(picks.axes, positions.T, strict=True)
        }
    if dataset.value is not None and dataset.likelihood is not None:
        found["used"] = dataset.likelihood.size
        found |= {"value": _spread(dataset.value), "std": _spread(dataset.likelihood.std)}
    if isinstance(forward, Traveltime):
        found["sources"] = len(np.unique(forward.sources, axis=0))
        found["receivers"] = len(np.unique(forward.receivers, axis=0))
        if dataset.value is not None:
            velocity = apparent_velocity(
                distances(forward.sources, forward.receivers), dataset.value
            )
            if np.isfinite(velocity).any():
                found["apparent_velocity"] = _spread(velocity[np.isfinite(velocity)])
    return found


def _spread(values: np.ndarray) -> dict[str, float]:
    return dict(
        zip(("min", "median", "max"), np.nanquantile(values, [0, 0.5, 1]).tolist(), strict=True)
    )


def _run(loaded: Config) -> dict[str, Any]:
    problem = loaded.problem
    if any(dataset.value is None for dataset in problem.data.values()):
        return dict.fromkeys(("sampler", "reason", "plan", "memory", "disk"))
    with at(str(loaded.path or "the problem")):
        sampler, reason = resolve(problem, loaded.sampler)
    sampler = accelerator.suited(problem, sampler, None)
    needed = {key: int(size) for key, size in needs(problem, sampler).items()}
    try:
        require_memory("a run", needed["memory"], "Use fewer chains, or a larger machine.")
        devices = Layout(sampler.plan(problem).lanes, None).mesh.size
        if size := accelerator.require_device_room(problem, sampler, devices):
            needed["device_memory"] = size
    except InputError as error:  # the run may be meant for another machine
        warn(str(error))
    plan = asdict(sampler.plan(problem))
    keys = ("kind", "chains", "warmup", "iterations", "thin", "until", "draws")
    plan = {key: plan[key] for key in keys}
    return {"sampler": type_name(sampler), "reason": reason, "plan": plan, **needed}


def _try_functions(problem: Problem) -> None:
    """A user's function that JAX cannot trace shows its faults only when it is called."""
    names = [name for name, data in problem.data.items() if isinstance(data.forward, Function)]
    values = {name: d[0] for name, d in prior_draws(problem, 1, 0).items()} if names else {}
    for name in names:
        with at(f"data.{name}"), plain_failures():
            np.asarray(problem.predict_one(name, values))


def _describe_dataset(name: str, found: Mapping[str, Any]) -> list[str]:
    origin = f" from {found['file']}" if "file" in found else ""
    notes = [f"{found['left_out']:,} rows left out"] if found.get("left_out") else []
    if found.get("used", found["size"]) < found["size"]:
        notes.append(f"{found['used']:,} in use")
    if "sources" in found:
        notes.append(f"{found['sources']:,} sources, {found['receivers']:,} receivers")
    what = "values" if "value" in found else "positions with no values"
    lines = [", ".join([f"Data {name}: {found['size']:,} {what}{origin}", *notes])]
    if "columns" in found:
        lines.append("  columns: " + ", ".join(f"{r} = {c}" for r, c in found["columns"].items()))
    if ranges := found.get("coordinates"):
        lines.append("  coordinates: " + ", ".join(f"{r} {span(s)}" for r, s in ranges.items()))
    for key in ("value", "std", "apparent_velocity"):
        if key in found:
            low, median, high = found[key].values()
            text = f"{low:.4g}" + (f" to {high:.4g}, median {median:.4g}" if high > low else "")
            lines.append(f"  {key.replace('_', ' ')}: {text}")
    return [*lines, f"  forward model: {found['forward']}"]


def _describe_plan(plan: Mapping[str, Any]) -> str:
    if KINDS[plan["kind"]].pooled:
        return (
            f"{plan['chains']} islands at a time, for {plan['warmup']:,} iterations of warm-up and "
            f"{'up to ' * bool(plan['until'])}{plan['iterations']:,} more"
        )
    if plan["draws"]:
        return f"{plan['chains'] * plan['draws']:,} draws"
    return (
        f"{plan['chains']} chains, each with {plan['warmup']:,} iterations of warm-up and "
        f"{'up to ' * bool(plan['until'])}{plan['iterations']:,} more, one in {plan['thin']:,} kept"
    )
