"""posterior.nc: the draws of a run folder in ArviZ's layout."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxinv._core.domain import Domain
from jaxinv._io.write.netcdf import (
    add_coordinates,
    add_dimensions,
    add_draws,
    add_labels,
    add_variable,
    new_netcdf,
    variable_names,
)
from jaxinv._io.write.outputs import replacing
from jaxinv._noise import Likelihood
from jaxinv._results.kinds import kind_of
from jaxinv._results.misfit import in_use
from jaxinv._results.pieces import pieces
from jaxinv._store.folder import RunFolder, Stream
from jaxinv._store.own_files import result_file
from jaxinv._store.upgrade import RESULTS_VERSION


def write_posterior(folder: RunFolder, likelihoods: Mapping[str, Likelihood] | None = None) -> Path:
    """Replace posterior.nc in one step, so that a reader never meets half of it.

    The problem's `likelihoods` give the group `log_likelihood`.
    """
    manifest, path = folder.manifest, result_file(folder, "posterior.nc")
    about = {
        "format_version": RESULTS_VERSION,
        "inference_library": "jaxinv",
        "sampler": manifest.sampler,
        "kind": manifest.plan.kind,
    }
    if not kind_of(folder).is_posterior:
        about["warning"] = "These models are an optimiser's path. They are not a posterior."
    draws = {name: folder.stream("posterior", name) for name in manifest.priors}
    stats = {
        "log_likelihood": folder.stream("stats", "log_likelihood"),
        "acceptance_rate": folder.stream("stats", "acceptance"),
        **{f"misfit_{name}": folder.stream("misfit", name) for name in manifest.data},
    }
    prior = {name: found for name in draws if (found := folder.fixed("prior", name)) is not None}
    scalars = dict.fromkeys(stats, Domain())
    with replacing(path) as partial, new_netcdf(partial) as (file, check):
        _add_streams(file.create_group("posterior"), folder, draws, manifest.domains, check)
        _add_streams(file.create_group("sample_stats"), folder, stats, scalars, check)
        file["sample_stats/log_likelihood"].attrs["log_constant"] = manifest.log_constant
        _add_observed(file.create_group("observed_data"), folder)
        if likelihoods:
            _add_pointwise(file.create_group("log_likelihood"), folder, likelihoods, check)
        if prior:
            add_draws(file.create_group("prior"), folder.grid, prior, manifest.domains, ("chain",))
        if folder.grid and folder.grid.surface is not None:
            constant = file.create_group("constant_data")
            add_coordinates(constant, {}, folder.grid)
            constant.create_variable("air", folder.grid.names, data=folder.grid.air.astype("i1"))
            if folder.grid.draped:
                constant.create_variable(
                    "site_z", folder.grid.names, data=folder.grid.centres[..., 1]
                )
        for group in (file, *file.groups.values()):
            group.attrs.update(about)
            if group.name not in ("/sample_stats", "/log_likelihood"):
                add_labels(group, manifest.labels)
    return path


def add_posterior(group: Any, folder: RunFolder) -> None:
    """Fill a group as posterior.nc's `posterior` is."""
    draws = {name: folder.stream("posterior", name) for name in folder.manifest.priors}
    _add_streams(group, folder, draws, folder.manifest.domains, lambda: None)
    add_labels(group, folder.manifest.labels)


def _add_streams(
    group: Any,
    folder: RunFolder,
    streams: Mapping[str, Stream],
    domains: Mapping[str, Domain],
    check: Callable[[], None],
) -> None:
    counts = {"chain": folder.manifest.plan.chains, "draw": folder.progress.draws}
    grid = folder.grid if any(domain.axes for domain in domains.values()) else None
    add_coordinates(group, counts, grid)
    dimensions = add_dimensions(group, domains)
    for name, fitted in variable_names(streams, group).items():
        variable, start = add_variable(group, fitted, name, ("chain", "draw", *dimensions[name])), 0
        for piece in pieces(streams[name]):
            variable[:, start : start + piece.shape[1]] = piece
            start += piece.shape[1]
            check()


def _add_pointwise(
    group: Any, folder: RunFolder, likelihoods: Mapping[str, Likelihood], check: Callable[[], None]
) -> None:
    """A variable for each data set, whose coordinate gives each datum's place in observed_data."""
    add_coordinates(group, {"chain": folder.manifest.plan.chains, "draw": folder.progress.draws})
    dimensions = variable_names([f"{name}_datum" for name in likelihoods], group)
    for name in likelihoods:
        used, dimension = in_use(folder, name), dimensions[f"{name}_datum"]
        group.dimensions[dimension] = len(used)
        group.create_variable(dimension, (dimension,), data=used)
    for name, fitted in variable_names(likelihoods, group).items():
        noise, start = likelihoods[name], 0
        variable = add_variable(group, fitted, name, ("chain", "draw", dimensions[f"{name}_datum"]))
        if noise.whitener.ndim > 1 or noise.statics:
            variable.attrs["given"] = "all other data" if noise.norm == 2 else "the earlier data"
        read = [*noise.unknowns, noise.shifts] if noise.shifts else noise.unknowns
        for piece in pieces(folder.stream("predicted", name)):
            stop = start + piece.shape[1]
            known = {n: folder.stream("posterior", n).read_draws(start, stop) for n in read}
            scale = known[noise.scale] if noise.scale else np.ones(())
            with np.errstate(all="ignore"):  # an optimiser's or an exact draw may be far off
                variable[:, start:stop] = noise.by_datum(piece, scale, known).astype(np.float32)
            start = stop
            check()


def _add_observed(group: Any, folder: RunFolder) -> None:
    data = folder.manifest.data
    dimensions = variable_names([f"{name}_datum" for name in data], group)
    add_coordinates(group, {dimensions[f"{n}_datum"]: d.size for n, d in data.items()})
    for name, fitted in variable_names(data, group).items():
        variable = add_variable(group, fitted, name, (dimensions[f"{name}_datum"],), np.float64)
        variable[...] = folder.required("observed", name)
