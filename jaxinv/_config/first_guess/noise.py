"""How large the errors of a survey's picks may be."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._config.first_guess.survey import Survey

# As shares of the median time: what is usual, and the least that is believed.
_ON_A_SURFACE, _ELSEWHERE = (0.02, 0.01), (0.01, 0.002)
_FEWEST_PAIRS = 5
_DOUBT = 0.8  # the std of the logarithm of a level that is only usual
_DOUBT_OF_PAIRS = 0.5  # however many there are, as they do not show the forward model's error
_STD_PER_MEAN_SIZE = math.sqrt(math.pi / 2)  # of a Gaussian; outliers sway this less than an RMS


class NoiseGuess(NamedTuple):
    std: float
    doubt: float
    """The standard deviation of its logarithm; 0 if the file states the errors."""
    basis: str


def guess_noise(survey: Survey, scatter: float) -> NoiseGuess:
    """`scatter` is that of log time about the trend, which the noise cannot exceed."""
    if survey.std is not None:
        return NoiseGuess(float(np.median(survey.std)), 0.0, "the file's")
    time = float(np.median(survey.times))
    usual, least = _ON_A_SURFACE if survey.kind == "surface" else _ELSEWHERE
    differences = reciprocal_differences(survey)
    # Where most pairs agree exactly, one pick was copied from the other.
    if len(differences) >= _FEWEST_PAIRS and np.median(np.abs(differences)) > 0:
        std = _STD_PER_MEAN_SIZE * np.abs(differences).mean() / math.sqrt(2)
        doubt = math.sqrt(_DOUBT_OF_PAIRS**2 + 1 / (2 * len(differences)))
        basis = f"from {len(differences):,} pairs of reciprocal picks"
        return NoiseGuess(max(float(std), least * time), doubt, basis)
    share = usual if survey.kind == "surface" else float(np.clip(scatter, least, usual))
    return NoiseGuess(share * time, _DOUBT, f"a guess: {100 * share:.2g}% of the median time")


def reciprocal_differences(survey: Survey) -> Float[np.ndarray, " pair"]:
    """The time one way less the time back, wherever a source and a receiver changed places."""
    ends = np.concatenate([survey.sources, survey.receivers])
    source, receiver = np.unique(ends, axis=0, return_inverse=True)[1].reshape(2, -1)
    forth = source < receiver
    path = np.minimum(source, receiver) * len(ends) + np.maximum(source, receiver)
    _, there, back = np.intersect1d(path[forth], path[~forth], return_indices=True)
    return survey.times[forth][there] - survey.times[~forth][back]
