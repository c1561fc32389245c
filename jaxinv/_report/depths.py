"""The report's first answer: how deep each interface lies, or a chosen velocity."""

from collections.abc import Mapping

import numpy as np

from jaxinv._checks.survey_kinds import lies_on_a_surface
from jaxinv._core.errors import InputError, at, choice, number
from jaxinv._core.text import as_typed, figure
from jaxinv._report.figures.interfaces import plot_interfaces
from jaxinv._report.html import Markup, element, paragraph, picture, section, table
from jaxinv._results.depths import Horizon, horizons
from jaxinv._results.kinds import kind_of
from jaxinv._results.posterior import Posterior
from jaxinv._results.sensors import ends_of
from jaxinv._store.folder import RunFolder

_ROWS = 9  # places along a line
_SLOW_AND_FAST = (0.02, 0.75)  # quantiles of a map; the default velocity is halfway between them


def depth_section(folder: RunFolder, depth_to: Mapping[str, float] | None) -> Markup | None:
    chosen = _usual(folder) if depth_to is None else _checked(folder, depth_to)
    found = [each for name in folder.manifest.fields for each in horizons(folder, name)]
    found += [each for name, value in chosen.items() for each in horizons(folder, name, value)]
    if not found:
        return None
    caption = "The median within its 5–95% band, not to scale. Depths count from the surface."
    others = [
        element("pre", f"jaxinv report {as_typed(folder.path)} --depth-to {name}=VALUE")
        for name in chosen
    ]
    return section(
        "Depth",
        picture(plot_interfaces(folder, found), caption),
        _table(folder, found),
        *([paragraph("For the depth to another value:"), *others] if others else []),
    )


def _table(folder: RunFolder, found: list[Horizon]) -> Markup | None:
    assert folder.grid is not None
    if folder.grid.ndim != 2:
        return None
    labels, (name, axis) = folder.manifest.labels, list(folder.grid.axes.items())[1]
    cells = np.unique(np.linspace(0, axis.count - 1, _ROWS + 2).round().astype(int)[1:-1])

    def text(horizon: Horizon, cell: int) -> str:
        low, median, high = (
            figure(depth) if np.isfinite(depth) else "below the grid"
            for depth in horizon.band[:, cell]
        )
        return f"{median} ({low} to {high})"

    header = [labels.of_axis(name), *(labels.of_length(f"depth to {h.title}") for h in found)]
    rows = [[f"{axis.centres[i]:.10g}", *(text(each, i) for each in found)] for i in cells]
    return table(header, rows)


def _with_depth(folder: RunFolder) -> list[str]:
    manifest, grid = folder.manifest, folder.grid
    if grid is None or grid.z is None:
        return []
    return [name for name in manifest.fields if manifest.domains[name].axes == grid.names]


def _checked(folder: RunFolder, depth_to: Mapping[str, float]) -> dict[str, float]:
    with at("depth_to"):
        if not isinstance(depth_to, Mapping):
            raise InputError("give a field's name and a value, such as velocity=1500.")
        if not (fields := _with_depth(folder)):
            raise InputError("this run has no field that varies with depth.")
        return {choice("field", name, fields): number(name, v) for name, v in depth_to.items()}


def _usual(folder: RunFolder) -> dict[str, float]:
    """For a surface survey's one smooth field, if it rises with depth as a velocity does."""
    manifest, fields = folder.manifest, _with_depth(folder)
    rays = [ends_of(folder, name) for name, d in manifest.data.items() if d.forward == "eikonal"]
    is_refraction = any(ends is not None and lies_on_a_surface(*ends) for ends in rays)
    if len(fields) != 1 or not (is_refraction and folder.progress.draws and folder.grid):
        return {}
    about = manifest.priors[fields[0]]
    if about.derived or about.categories or not kind_of(folder).is_posterior:
        return {}
    ground = ~folder.grid.air
    mean, depth = Posterior(folder).mean(fields[0])[ground], folder.grid.depth[ground]
    if np.cov(mean, depth)[0, 1] <= 0:
        return {}
    return {fields[0]: float(f"{np.quantile(mean, _SLOW_AND_FAST).mean():.2g}")}
