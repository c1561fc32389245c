"""`jaxinv export`."""

import os
from collections.abc import Sequence
from pathlib import Path

from jaxinv._results.export import write_export
from jaxinv._store.folder import RunFolder


def export(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    priors: Sequence[str] | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    realisations: int = 10,
    z_up: bool | None = None,
) -> Path:
    """Write a run's mean, std, quantiles, facies probabilities and realisations to one file.

    Args:
        folder: The run folder.
        out: The file, whose suffix gives the format: .vti or .vtk (VTK), .gslib, .csv or .mat.
        priors: The names to write. The default is every field, and the scalars too in a .mat or if
            there is no field.
        quantiles: The quantiles to write, each between 0 and 1.
        realisations: How many draws to write. They are spread over the run.
        z_up: Whether to write elevation (−depth) as z. The default is to do so in VTK and GSLIB
            files, whose readers expect it, and to write depth in the others.

    Returns:
        The file's path.

    Example:
        >>> jaxinv.export("run", "porosity.csv", quantiles=[0.1, 0.9], realisations=3).name
        'porosity.csv'
    """
    return write_export(RunFolder(folder), out, priors, quantiles, realisations, z_up)
