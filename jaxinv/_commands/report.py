"""`jaxinv report`."""

import os
from pathlib import Path

from jaxinv._report.page import write_report
from jaxinv._store.folder import RunFolder


def report(folder: str | os.PathLike[str]) -> Path:
    """Write a run's `report.html` again. The run may still be going.

    Args:
        folder: The run folder.

    Returns:
        The report's path.

    Example:
        >>> jaxinv.report("run").name
        'report.html'
    """
    return write_report(RunFolder(folder))
