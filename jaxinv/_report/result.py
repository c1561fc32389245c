"""What a run gives back to Python."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxinv._core.display import Bundle
from jaxinv._core.errors import InputError, choice, integer, number
from jaxinv._report import notebook
from jaxinv._report.figures.diagnostics import plot_residuals, plot_tempering, plot_traces
from jaxinv._report.figures.fields import FieldFigures
from jaxinv._report.figures.interfaces import plot_interfaces
from jaxinv._report.figures.mixing import plot_mixing
from jaxinv._report.figures.movie import write_movie
from jaxinv._report.figures.picks import plot_patterns, plot_shots
from jaxinv._report.figures.profiles import plot_profiles
from jaxinv._report.figures.scalars import plot_pairs, plot_scalars
from jaxinv._report.figures.vectors import plot_vectors
from jaxinv._results.datasets import inference_data, posterior_dataset
from jaxinv._results.depths import horizons
from jaxinv._results.posterior import Posterior
from jaxinv._results.replicates import replicated
from jaxinv._results.summary import summarise
from jaxinv._results.summary_keys import Summary
from jaxinv._results.summary_text import describe
from jaxinv._samplers.linear.covariance_rows import CovarianceRows
from jaxinv._store.folder import RunFolder
from jaxinv._store.guard import output_file
from jaxinv._store.inputs import built_in_problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_A_FIELD = ("maps", "realisations", "facies", "variograms", "sampling")
_OF_DATA = {"residuals": plot_residuals, "patterns": plot_patterns}
_OF_THE_RUN = {"traces": plot_traces, "mixing": plot_mixing, "tempering": plot_tempering}
_KINDS = (
    *_OF_A_FIELD,
    *("profiles", "interfaces", "vectors", "scalars", "pairs", "shots"),
    *_OF_DATA,
    *_OF_THE_RUN,
)


class Result(Posterior):
    """A result is a run folder as it stood when opened, whether finished or still going.

    Statistics pool all chains, and have the prior's shape, with NaN in air cells. Only `draws`,
    `predicted` and the `to_` methods read a whole run into memory. Opening a folder runs no code
    from it. Printing a result gives its summary and verdict.

    Args:
        folder: The run folder.

    Example:
        >>> jaxinv.Result("run").mean("porosity").shape
        (4, 6)
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        super().__init__(RunFolder(folder))

    def __repr__(self) -> str:
        return f"Result({str(self.path)!r})"

    def __str__(self) -> str:
        return describe(self.summary)

    def _repr_mimebundle_(self, **_: Any) -> Bundle:
        manifest, figure = self._folder.manifest, None
        if self._folder.progress.draws:
            kind = "maps" if manifest.fields else "scalars" if manifest.scalars else "vectors"
            figure = self.plot(kind)
        return notebook.of_result(str(self), figure)

    @property
    def path(self) -> Path:
        """This is the run folder.

        Example:
            >>> result.path.name
            'run'
        """
        return self._folder.path

    @functools.cached_property
    def summary(self) -> Summary:
        """This is the content of `summary.json`: the diagnostics, the misfit and the verdict.

        Example:
            >>> result.summary["sampler"]
            'linear'
        """
        return summarise(self._folder)

    @property
    def converged(self) -> bool:
        """This says whether the run passes the tests of convergence.

        Example:
            >>> result.converged
            True
        """
        return self.summary["converged"]

    def plot(
        self, kind: str = "maps", name: str | None = None, *, at: Sequence[float] | None = None
    ) -> "Figure":
        """Return a figure of the report, to restyle or to save with `savefig`.

        Args:
            kind: For a field it is `maps`, `realisations`, `facies`, `profiles`, `variograms` or
                `sampling`, and for layers `interfaces`. For a data set it is `shots`, `residuals`
                or `patterns`. The others are `vectors`, `scalars`, `pairs`, `traces`, `mixing` and
                `tempering`.
            name: The name of the prior or data set. The default is the first field or data set, or
                all the scalars.
            at: A point (x, y, z), less absent axes, with z as depth: where slices in 3-D cross,
                where a profile lies, or near which the one shot stood. The default is as in the
                report.

        Example:
            >>> result.plot("profiles", "porosity", at=(1.5, 0)).savefig("profile.png")
        """
        folder = self._folder
        tables = {each: prior.derived or {} for each, prior in folder.manifest.priors.items()}
        if choice("kind", kind, _KINDS) == "facies":
            name = _pick(name, folder.manifest.fields, "field")
            figure = self._field_figures(folder.manifest.facies_of(name), at).facies()
        elif kind in _OF_A_FIELD:
            figure = getattr(self._field_figures(name, at), kind)()
        elif kind == "interfaces":
            layered = [each for each, table in tables.items() if "layers" in table]
            found = horizons(folder, _pick(name, layered, "layered field"))
            figure = plot_interfaces(folder, found, at)
        elif kind == "vectors":
            vectors = folder.manifest.vectors
            figure = plot_vectors(folder, [_pick(name, vectors, "vector")] if name else vectors)
        elif kind == "scalars":
            scalars = folder.manifest.scalars
            figure = plot_scalars(folder, [_pick(name, scalars, "scalar")] if name else scalars)
        elif kind == "profiles":
            figure = plot_profiles(folder, _pick(name, folder.manifest.fields, "field"), at)
        elif kind == "pairs":
            figure = plot_pairs(folder, folder.manifest.scalars)
        elif kind == "shots":
            figure = plot_shots(folder, _pick(name, [*folder.manifest.data], "data set"), at)
        elif kind in _OF_DATA:
            figure = _OF_DATA[kind](folder, _pick(name, [*folder.manifest.data], "data set"))
        else:
            figure = _OF_THE_RUN[kind](folder)
        if figure is None:
            raise InputError(f"this run has no {kind} to plot. Its report shows all that it has.")
        return figure

    def to_xarray(self) -> Any:
        """Return all draws as an xarray Dataset, with NaN in air cells.

        Each prior and derived value has the dimensions (chain, draw, z, y, x), less absent axes.

        Example:
            >>> result.to_xarray()["porosity"].dims
            ('chain', 'draw', 'z', 'x')
        """
        return posterior_dataset(self._folder)

    def to_arviz(self) -> Any:
        """Return a run that has ended as what the installed ArviZ's functions take.

        It has the groups of `posterior.nc`, and a `posterior_predictive` with simulated noise.

        Example:
            >>> list(result.to_arviz().posterior_predictive.data_vars)
            ['cores']
        """
        return inference_data(self._folder, functools.partial(replicated, self._folder))

    def movie(
        self,
        name: str,
        out: str | os.PathLike[str],
        *,
        frames: int = 24,
        fps: float = 4.0,
        at: Sequence[float] | None = None,
    ) -> Path:
        """Write a GIF of a field's prior and posterior realisations, and return its path.

        Args:
            name: The name of a field.
            out: The file, which ends in .gif.
            frames: How many realisations are shown.
            fps: The frames per second.
            at: In 3-D, a point (x, y, z) through which the slice passes.

        Example:
            >>> result.movie("porosity", "porosity.gif", frames=2).name
            'porosity.gif'
        """
        figures = self._field_figures(name, at)
        path = output_file(out, [".gif"], self._folder.input_files())
        self._drawn(name)
        frames, fps = integer("frames", frames, most=1000), number("fps", fps, least=0.1, most=50)
        write_movie(figures, path, frames, fps)
        return path

    def _exact_covariance(self, name: str, cell: int, other: str) -> np.ndarray | None:
        if any(self._folder.fixed("exact_std", each) is None for each in (name, other)):
            return None
        with jax.enable_x64(self._folder.manifest.float64):
            return self._covariance_rows(name, cell)[other] if self._covariance_rows else None

    @functools.cached_property
    def _covariance_rows(self) -> CovarianceRows | None:
        problem = built_in_problem(self._folder)
        return None if problem is None else CovarianceRows(problem)

    def _field_figures(self, name: str | None, at: Sequence[float] | None) -> FieldFigures:
        return FieldFigures(self._folder, _pick(name, self._folder.manifest.fields, "field"), at)


def _pick(name: str | None, known: list[str], what: str) -> str:
    if not known:
        raise InputError(f"this run has no {what}. Its report shows all that it has.")
    return known[0] if name is None else choice(what, name, known)
