"""`jaxinv report`."""

import os
from collections.abc import Mapping
from pathlib import Path

from jaxinv._report.page import write_report
from jaxinv._store.folder import RunFolder


def report(folder: str | os.PathLike[str], *, depth_to: Mapping[str, float] | None = None) -> Path:
    """Write a run's `report.html` again. The run may still be going.

    Args:
        folder: The run folder.
        depth_to: A value for any field, such as `{"velocity": 1500}`. The report leads with the
            depth at which the field first reaches it. For a refraction line one is chosen.

    Returns:
        The report's path.

    Example:
        >>> jaxinv.report("run").name
        'report.html'
    """
    return write_report(RunFolder(folder), depth_to=depth_to)
