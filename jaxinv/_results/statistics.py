"""Statistics of draws that arrive in pieces, and what a noise model implies."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float, Int

Pieces = Iterable[Float[np.ndarray, "chain draw *shape"]]


def average(pieces: Pieces) -> Float[np.ndarray, "*shape"]:
    """The mean over chains and draws; of booleans, a probability."""
    total, count = np.zeros(()), 0
    for piece in pieces:
        total = total + piece.sum(axis=(0, 1), dtype=float)
        count += piece.shape[0] * piece.shape[1]
    return np.asarray(total / count)


def moments(pieces: Pieces) -> tuple[Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape"]]:
    """The mean and the standard deviation over chains and draws."""
    origin, total, squares, count = np.zeros(()), np.zeros(()), np.zeros(()), 0
    for piece in pieces:
        # Summing about a draw keeps a small spread around a large mean from cancelling.
        origin = origin if count else piece[0, 0].astype(float)
        shifted = piece - origin
        total = total + shifted.sum(axis=(0, 1))
        squares = squares + np.einsum("ij...,ij...->...", shifted, shifted)
        count += piece.shape[0] * piece.shape[1]
    variance = np.maximum(squares - total**2 / count, 0) / max(count - 1, 1)
    return np.asarray(origin + total / count), np.asarray(np.sqrt(variance))


def facies_index(
    values: Float[np.ndarray, "*shape"], categories: Sequence[float]
) -> Int[np.ndarray, "*shape"]:
    """The nearest of the ascending `categories`, which storage in float32 has rounded."""
    return np.searchsorted(np.add(categories[1:], categories[:-1]) / 2, values)


def entropy(probabilities: Float[np.ndarray, "facies *shape"]) -> Float[np.ndarray, "*shape"]:
    """0 where one facies is certain, and 1 where all are equally likely."""
    logs = np.log(np.where(probabilities > 0, probabilities, 1))
    return np.abs((probabilities * logs).sum(axis=0)) / math.log(max(len(probabilities), 2))


def correlation(a: Float[np.ndarray, "*shape"], b: Float[np.ndarray, "*shape"]) -> float:
    """The correlation over the cells where both are finite; NaN if either is uniform."""
    both = np.isfinite(a) & np.isfinite(b)
    if not both.any() or not np.ptp(a[both]) or not np.ptp(b[both]):
        return math.nan
    return float(np.corrcoef(a[both], b[both])[0, 1])


def expected_misfit(norm: float) -> float:
    """The χ² per datum of noise with the density exp(−|r|^p / p): 1 for a Gaussian."""
    log = 2 / norm * math.log(norm) + math.lgamma(3 / norm) - math.lgamma(1 / norm)
    return math.exp(min(log, 700))
