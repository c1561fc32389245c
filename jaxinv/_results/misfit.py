"""How well the draws of a run folder fit a data set."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from jaxinv._results import statistics
from jaxinv._results.folder import RunFolder
from jaxinv._results.pieces import one_draw, pieces
from jaxinv._results.posterior import best_position


def residuals(folder: RunFolder, name: str) -> Callable[[np.ndarray], np.ndarray]:
    """Turns predicted data into observed − bias − predicted, for the data in use."""
    observed, bias = folder.required("observed", name), folder.fixed("bias", name)
    wanted, used = observed - (0 if bias is None else bias), in_use(folder, name)
    return lambda predicted: (wanted - predicted)[..., used]


def in_use(folder: RunFolder, name: str) -> np.ndarray:
    used = folder.fixed("used", name)
    return np.arange(folder.manifest.data[name].size) if used is None else np.flatnonzero(used)


def answers(folder: RunFolder, group: str, name: str) -> Iterator[np.ndarray]:
    """The pieces of a stream that are the run's answer: all, or an optimiser's best model."""
    stream = folder.stream(group, name)
    if folder.manifest.plan.kind == "optimiser":
        return iter([one_draw(stream, *best_position(folder))[None, None]])
    return pieces(stream)


def misfit(folder: RunFolder, name: str) -> float | None:
    """χ² per datum, averaged over draws."""
    if not folder.progress.draws:
        return None
    return float(statistics.average(answers(folder, "misfit", name)))


def rms_misfit(folder: RunFolder, name: str) -> float | None:
    if not folder.progress.draws:
        return None
    residual = residuals(folder, name)
    squares = statistics.average(residual(p) ** 2 for p in answers(folder, "predicted", name))
    return math.sqrt(squares.mean())
