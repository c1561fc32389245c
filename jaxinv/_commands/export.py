"""`jaxinv export`."""

import os
from collections.abc import Sequence
from pathlib import Path

from jaxinv._results.export import write_export
from jaxinv._results.folder import RunFolder


def export(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    priors: Sequence[str] | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    realisations: int = 10,
    z_up: bool = False,
) -> Path:
    """Write a run's mean, std, quantiles, facies probabilities and realisations to one file.

    Args:
        folder: the run.
        out: its suffix gives the format: .vti or .vtk (VTK), .gslib, .csv or .mat.
        priors: which to write. Default: every field; scalars too in a .mat, or if there is none.
        quantiles: each between 0 and 1.
        realisations: how many, spread over the run.
        z_up: write elevation (−depth) as z, which is how ParaView and GSLIB expect it.
    """
    return write_export(RunFolder(folder), out, priors, quantiles, realisations, z_up)
