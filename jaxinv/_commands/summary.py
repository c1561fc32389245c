"""`jaxinv summary`."""

import os

from jaxinv._results.folder import RunFolder
from jaxinv._results.summary import summarise
from jaxinv._results.summary_keys import Summary
from jaxinv._results.summary_text import describe

__all__ = ["describe", "summary"]


def summary(folder: str | os.PathLike[str]) -> Summary:
    """The diagnostics and verdict of a run, also of one still going. Writes nothing."""
    return summarise(RunFolder(folder))
