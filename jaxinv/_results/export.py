"""A run's statistics and some realisations, in one file for other programs."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxinv._core.domain import common_domain
from jaxinv._core.errors import InputError, array, flag, integer, known_name
from jaxinv._core.grid import Axis, Grid
from jaxinv._core.level_cells import level_grid, on_level_cells
from jaxinv._io.write.grids import write_cell_table, write_gslib, write_mat
from jaxinv._io.write.outputs import replacing
from jaxinv._io.write.vtk import write_legacy_vtk, write_vti
from jaxinv._results.kinds import kind_of
from jaxinv._results.posterior import Posterior, categories
from jaxinv._results.statistics import entropy
from jaxinv._store.folder import RunFolder
from jaxinv._store.guard import derived_file, output_file

_UPWARD = (".vti", ".vtk", ".gslib")  # whose usual readers take z as up
SUFFIXES = (*_UPWARD, ".csv", ".mat")
_LEGEND = re.compile(rb'\A\{\r?\n "title": ".*",\r?\n "units": \{')


def write_export(
    folder: RunFolder,
    out: str | os.PathLike[str],
    priors: Sequence[str] | None,
    quantiles: Sequence[float],
    realisations: int,
    z_up: bool | None,
) -> Path:
    path = output_file(out, SUFFIXES, folder.input_files())
    suffix, described = path.suffix.lower(), folder.manifest.priors
    levels = array("quantiles", quantiles).ravel().tolist()
    count = integer("realisations", realisations, least=0)
    fields, domains = folder.manifest.fields, folder.manifest.domains
    names = [priors] if isinstance(priors, str) else priors
    names = names or (fields if fields and suffix != ".mat" else list(described))
    chosen = {known_name("prior", name, described): domains[name] for name in names}
    is_table = suffix != ".mat"  # in which all columns have one length
    try:
        common = common_domain({n: d for n, d in chosen.items() if is_table or d.axes})
    except InputError:
        raise InputError(
            f"a {suffix} file cannot hold a vector beside fields or other vectors. Export it "
            "alone, with --priors, or write a .mat file."
        ) from None
    grid = common.cells(folder.grid)
    flip = (suffix in _UPWARD if z_up is None else flag("z_up", z_up)) and "z" in common.axes
    draped = grid if grid and grid.draped and suffix != ".csv" else None
    grid = level_grid(draped) if draped else grid

    arrays: dict[str, np.ndarray] = {}
    labels = folder.manifest.labels
    units = dict.fromkeys(common.axes, labels.length)
    if common.is_vector:
        arrays["index"] = np.arange(common.shape[0])
    for name, domain in chosen.items():
        for statistic, found in _statistics(folder, name, levels, count, not is_table).items():
            values = np.asarray(found)
            if is_table:  # a scalar fills its column, and a field the axes that it lacks
                values = np.broadcast_to(domain.aligned(values, common), common.shape)
            axes = common.axes if is_table else domain.axes
            values = on_level_cells(draped, values) if draped and axes == draped.names else values
            arrays[f"{name}_{statistic}"] = values[::-1] if flip and "z" in axes else values
            if not statistic.startswith(("probability", "error", "entropy")):
                units[f"{name}_{statistic}"] = labels.unit(name)
    units = {column: unit for column, unit in units.items() if unit}
    grid = _upside_down(grid) if grid and flip and suffix != ".csv" else grid
    legend = None
    if is_table and (labels.title or units):  # these formats have no place for them
        legend = derived_file(path.with_name(f"{path.name}.json"), _LEGEND)

    with replacing(path) as partial:
        if suffix == ".mat":
            write_mat(partial, grid, arrays, labels.title, units)
        elif suffix == ".csv":
            write_cell_table(partial, grid, arrays, z_up=flip)
        elif grid is None:
            raise InputError(f"a {suffix} file holds fields. Export anything else to .csv or .mat.")
        elif suffix == ".gslib":
            write_gslib(partial, grid, arrays, z_down="z" in common.axes and not flip)
        else:
            (write_vti if suffix == ".vti" else write_legacy_vtk)(partial, grid, arrays)
    if legend:
        about = {"title": labels.title, "units": units}
        about |= {"z": "elevation" if flip else "depth"} if "z" in common.axes else {}
        with replacing(legend) as partial:
            partial.write_text(json.dumps(about, indent=1, ensure_ascii=False), encoding="utf-8")
    return path


def _statistics(
    folder: RunFolder, name: str, levels: list[float], count: int, stacked: bool
) -> dict[str, np.ndarray]:
    """If `stacked`, the realisations are one array, with them last as MATLAB's users expect."""
    posterior = Posterior(folder)
    if not kind_of(folder).is_posterior:
        return {"best": posterior.best(name)}
    found = {"mean": posterior.mean(name), "std": posterior.std(name)}
    if levels:
        labels = (f"p{100 * level:02g}" for level in levels)
        found |= zip(labels, posterior.quantile(name, levels), strict=True)
    if categories(folder, name):
        shares = posterior.facies_probabilities(name)
        found |= {f"probability_{value:.7g}": share for value, share in shares.items()}
        errors = posterior.facies_errors(name)
        found |= {f"error_{value:.7g}": error for value, error in errors.items()}
        found["entropy"] = entropy(np.array([*shares.values()]))
    if count:
        draws = posterior.realisations(name, count)
        if stacked:
            found["realisations"] = np.moveaxis(draws, 0, -1)
        else:
            found |= {f"realisation_{index}": draw for index, draw in enumerate(draws, 1)}
    return found


def _upside_down(grid: Grid) -> Grid:
    """The same cells, with z as elevation."""
    assert grid.z is not None
    return replace(grid, z=Axis(-grid.z.centres[-1], grid.z.step, grid.z.count), surface=None)
