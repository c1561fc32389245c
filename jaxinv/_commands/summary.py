"""`jaxinv summary`."""

import os

from jaxinv._results.summary import summarise
from jaxinv._results.summary_keys import Summary
from jaxinv._results.summary_text import describe
from jaxinv._store.folder import RunFolder

__all__ = ["describe", "summary"]


def summary(folder: str | os.PathLike[str]) -> Summary:
    """Return the diagnostics and verdict of a run, which may still be going. Nothing is written.

    Args:
        folder: The run folder.

    Returns:
        A dict with the keys of `summary.json`, such as `converged`, `verdict` and `misfit`.

    Example:
        >>> jaxinv.summary("run")["sampler"]
        'linear'
    """
    return summarise(RunFolder(folder))
