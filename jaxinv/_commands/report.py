"""`jaxinv report`."""

import os
from pathlib import Path

from jaxinv._report.page import write_report
from jaxinv._results.folder import RunFolder


def report(folder: str | os.PathLike[str]) -> Path:
    """Write a run's report.html again, also of a run still going."""
    return write_report(RunFolder(folder))
