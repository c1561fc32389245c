"""Made-up ground, and the picks that it would give."""

import numpy as np

import jaxinv


def one_draw(grid: jaxinv.Grid, prior: jaxinv.Prior, seed: int) -> np.ndarray:
    """The seed is offset so that no chain starts from the truth."""
    return jaxinv.draw(jaxinv.Problem(grid, {"field": prior}), 1, seed=1000 + seed)["field"][0]


def observe(
    grid: jaxinv.Grid,
    forward: jaxinv.Forward,
    truth: np.ndarray,
    seed: int,
    *,
    std: float = 0,
    relative: float = 0,
) -> dict[str, jaxinv.Data]:
    """The truth's response, with Gaussian noise of `std` or of a `relative` size."""
    anything = jaxinv.Gaussian(grid, mean=0, std=1, per_cell=True)
    geometry = jaxinv.Problem(grid, {"field": anything}, {"data": jaxinv.Data(forward)})
    clean = jaxinv.predict(geometry, {"field": truth})["data"]
    spread = std + relative * np.abs(clean)
    noisy = clean + spread * np.random.default_rng(seed).normal(size=len(clean))
    return {"data": jaxinv.Data(forward, noisy, jaxinv.Noise(std=spread))}


def boreholes(
    width: float, left: np.ndarray, right: np.ndarray, steepest: float = 90
) -> tuple[np.ndarray, np.ndarray]:
    """Sources and receivers of every ray that dips less than `steepest` degrees."""
    pairs = np.array([(a, b) for a in left for b in right])
    pairs = pairs[np.degrees(np.arctan2(np.ptp(pairs, axis=1), width)) < steepest]
    return np.insert(pairs[:, :1], 0, 0, axis=1), np.insert(pairs[:, 1:], 0, width, axis=1)
