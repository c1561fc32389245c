"""Connected bodies of cells. Cells are joined across faces, not across edges or corners."""

import numpy as np
from jaxtyping import Bool, Int


def components(mask: Bool[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    """The body that each cell belongs to, counted from 1; 0 outside the mask."""
    from scipy import ndimage

    return ndimage.label(mask)[0]


def connectivity(mask: Bool[np.ndarray, "*shape"]) -> float:
    """The probability that two cells picked in the mask lie in one body; 0 for an empty mask."""
    sizes = np.bincount(components(mask).ravel())[1:].astype(float)
    return float((sizes**2).sum() / max(sizes.sum(), 1) ** 2)
