"""`jaxinv fit`."""

import json
import math
import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._commands.fit_sample import as_model, as_points
from jaxinv._core.arguments import Numbers
from jaxinv._core.errors import InputError, choice, flag, number, warn
from jaxinv._core.text import LINE_WIDTH
from jaxinv._geostat.covariance import Covariance
from jaxinv._geostat.declustering import declustering_weights, equally_likely
from jaxinv._geostat.fitting import Fit, fit_covariance
from jaxinv._geostat.normal_score import normal_scores
from jaxinv._geostat.variogram import Variogram, of_array, of_points
from jaxinv._io.read.text import split_part
from jaxinv._io.write.outputs import PICTURES, write_picture
from jaxinv._store.guard import output_file

PointWeights = Float[np.ndarray, " n"] | None

_AXES = ("x", "y", "z", "xy", "xz", "yz", "xyz")
_TRIED = ("Sph", "Exp", "Gau")
_LEAST_VALUES = 20
_QUANTILES = 100
_POINT_QUANTILES = 400  # the most that stand for a sample of points
_FEWEST_LAGS = 3
_LEAST_WEIGHT = 1e-6  # in place of 0, whose value could have no normal score
_FLAT = 1e-6  # the lags' least spread over their greatest, below which they lie in a plane
_FACIES_LIKE = 8  # different values, up to which a sample may be one of facies
# The lags, in units of range, at which the correlation has fallen to about a half and to 5%.
_DECAY, _SLOW_DECAY = (0.5, 1.0), (1.2, 4.0)
_FACING = 0.7  # the least cosine between a lag and a direction that it speaks for
_FAINT = 0.1  # sill over nugget, below which a structure cannot be seen
_TREND = 1.5  # the semivariance of normal scores at long lags, above which it shows a trend
_ALONG_AXIS = 0.995  # the cosine from which a direction is plotted as the axis


def fit(
    sample: str | os.PathLike[str] | Numbers,
    *,
    cell: float | Sequence[float] | None = None,
    points: bool = False,
    axes: str | None = None,
    type: str = "auto",
    normal_score: bool = False,
    nugget: bool = True,
    isotropic: bool = False,
    max_lag: float | None = None,
    name: str = "field",
    plot: str | os.PathLike[str] | None = None,
    decluster: bool = True,
) -> dict[str, Any]:
    """Fit a Gaussian prior to the histogram and semivariograms of a sample model, or of logs.

    Args:
        sample: A file or an array. A model is ordered (z, y, x), with NaN where it is missing.
        cell: A model's cell size: one number, or one for each of x, y and z. The default is 1.
        points: Whether the sample is rows of coordinates, in x, y, z order, and then a value.
        axes: The sample's axes, such as `"xy"`. The default is those in the file's header, or else
            z, xz or xyz.
        type: The type of covariance. `"auto"` takes the best of Sph, Exp and Gau.
        normal_score: Whether to fit the normal scores, and give the prior the sample's histogram.
        nugget: Whether the covariance may have a nugget.
        isotropic: Whether one range serves for all directions.
        max_lag: The longest distance to fit. The default is half the sample's extent.
        name: The name of the prior in the table.
        plot: A file for a picture of the histogram, the semivariograms and the fit.
        decluster: Whether points are weighted: by the file's column of weights or, where they
            crowd on high or low values, by the space round each.

    Returns:
        A dict. `table` is the text to paste into a problem file, and `prior` the same as a dict.
        `ranges`, `angles`, `sill`, `nugget` and `misfit` describe the covariance, and `marginal`
        the values. `variograms` holds the `distance`, `semivariance`, `model` and `pairs` of each
        direction.

    Example:
        >>> log = np.convolve(np.random.default_rng(0).normal(size=400), np.ones(10), "valid")
        >>> jaxinv.fit(log, cell=0.1, type="Sph")["prior"]["type"]
        'fftma'
    """
    file = split_part(Path(sample))[0] if isinstance(sample, str | os.PathLike) else None
    type = choice("type", str(type).capitalize(), ("Auto", *_TRIED, "Mat", "Bal", "Lin"))
    nugget, isotropic = flag("nugget", nugget), flag("isotropic", isotropic)
    max_lag = None if max_lag is None else number("max_lag", max_lag, above=0)
    axes = None if axes is None else choice("axes", axes, _AXES)
    if not isinstance(name, str) or not name.isprintable() or name in ("", *"xyz", "chain", "draw"):
        raise InputError(f"name = {name!r} cannot name a prior. Choose a word such as velocity.")

    weights, weighted_by, decluster = None, "", flag("decluster", decluster)
    if flag("points", points):
        if cell is not None:
            raise InputError("points have their own coordinates. Leave out cell.")
        rows, axes, weights = as_points(sample, axes, file)
        weights, weighted_by = _weights(rows, axes, weights) if decluster else (None, "")
        values = rows[:, -1]
    else:
        values, sizes, axes = as_model(sample, cell, axes, file)
    known = values[~np.isnan(values)]
    marginal = _marginal(known, weights, flag("normal_score", normal_score))
    picture = None if plot is None else output_file(plot, PICTURES, [file] if file else [])
    if type == "Lin":
        Covariance("1 Lin(1)", len(axes))  # refuses it beyond 1-D

    if normal_score:
        values = values.copy()
        scores = normal_scores(known, weights)
        values[~np.isnan(values)] = scores / _moments(scores, weights)[1]  # ties lower the variance
    if points:
        variogram = of_points(rows[:, :-1], values, max_lag, weights)
    else:
        variogram = of_array(values, sizes, max_lag)
    if len(variogram.values) < _FEWEST_LAGS or not variogram.values.any():
        raise InputError(
            "the sample has too few different lags and values for a fit. Raise max_lag, or add "
            "points at other places."
        )
    spread = np.linalg.svd(variogram.lags, compute_uv=False)
    if not isotropic and spread[-1] < _FLAT * spread[0]:
        warn("the sample lies on one line or plane, so the fit is isotropic. Set the other ranges.")
        isotropic = True

    # A prior with a histogram scales its covariance to a variance of 1, so only that is fitted.
    form = {"nugget": nugget, "isotropic": isotropic, "unit_variance": normal_score}
    fits = [
        fit_covariance(variogram, tried, len(known), **form)
        for tried in (_TRIED if type == "Auto" else (type,))
    ]
    best = min(fits, key=lambda found: found.misfit)
    _warn_of_unseen_ranges(best, variogram)

    likely = known if weights is None else equally_likely(known, weights)
    prior: dict[str, Any] = {"type": "fftma", "covariance": best.text}
    digits = 4 + max(0, math.ceil(math.log10(np.abs(known).max() / marginal["std"])))
    if normal_score:
        count = min(len(likely), _POINT_QUANTILES if points else _QUANTILES)
        quantiles = np.quantile(likely, (np.arange(count) + 0.5) / count, method="hazen")
        prior["histogram"] = [float(f"{value:.{digits}g}") for value in quantiles]
        if points:  # so that the logs can be hard data; more quantiles keep these ends light
            prior["histogram"][0], prior["histogram"][-1] = marginal["min"], marginal["max"]
    else:
        prior["mean"] = float(f"{marginal['mean']:.{digits}g}")
    result = {
        "table": _table(name, prior, in_cells=cell is None and not points),
        "prior": prior,
        "ranges": best.ranges.tolist(),
        "angles": list(best.angles),
        "sill": best.sill,
        "nugget": best.nugget,
        "misfit": best.misfit,
        "marginal": marginal,
        "variograms": _directional(variogram, best, axes),
    }
    if weighted_by:
        marginal |= {"weights": weighted_by, "unweighted_mean": float(known.mean())}
    if normal_score:
        _warn_of_trend(result["variograms"])
    if picture:
        from jaxinv._report.figures.layout import FILE_DPI
        from jaxinv._report.figures.variograms import plot_fit

        write_picture(picture, plot_fit(likely, result), FILE_DPI)
    return result


def describe(result: dict[str, Any]) -> str:
    """Valid TOML as a whole, so that it can be appended to a problem file."""
    marginal = result["marginal"]
    weighted = "# weighted by {weights}; without weights the mean is {unweighted_mean:.4g}\n"
    return (
        "# {count:,} values from {min:.4g} to {max:.4g}: mean {mean:.4g}, std {std:.4g}, "
        "skewness {skewness:.2f}\n".format(**marginal)
        + (weighted.format(**marginal) if "weights" in marginal else "")
        + f"# ranges {', '.join(f'{length:.4g}' for length in result['ranges'])}; "
        f"the semivariogram is fitted to about {result['misfit']:.0%}\n{result['table']}"
    )


def _weights(
    rows: Float[np.ndarray, "n columns"], axes: str, given: PointWeights
) -> tuple[PointWeights, str]:
    """The points' weights, if they need any, and their origin in words."""
    if given is not None:
        return np.maximum(given / given.mean(), _LEAST_WEIGHT), "the file's weights"
    found = declustering_weights(rows[:, :-1], rows[:, -1], has_depth="z" in axes)
    return found, "" if found is None else "the space round each point, as they are clustered"


def _moments(values: Float[np.ndarray, " n"], weights: PointWeights) -> tuple[float, float]:
    """The mean and the standard deviation."""
    mean = float(np.average(values, weights=weights))
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))


def _marginal(
    known: Float[np.ndarray, " n"], weights: PointWeights, normal_score: bool
) -> dict[str, Any]:
    different = len(np.unique(known))
    if len(known) < _LEAST_VALUES or different < 2:
        raise InputError(
            f"the sample has {len(known)} values, {different} of them different. A fit needs at "
            f"least {_LEAST_VALUES} that vary."
        )
    mean, std = _moments(known, weights)
    skewness = float(np.average(((known - mean) / std) ** 3, weights=weights))
    if different <= _FACIES_LIKE:
        warn(
            f"the sample has only {different} different values. If they are facies, a Gaussian "
            "prior will not resemble it: use it as a training_image, or use sisim."
        )
    elif abs(skewness) > 1 and not normal_score:
        warn(f"the sample is far from Gaussian (skewness {skewness:.1f}). Set normal_score.")
    moments = {"mean": mean, "std": std, "min": float(known.min()), "max": float(known.max())}
    return {"count": len(known), **moments, "skewness": skewness}


def _warn_of_unseen_ranges(best: Fit, variogram: Variogram) -> None:
    stretched = variogram.lags @ best.directions.T / best.ranges
    half, whole = _SLOW_DECAY if best.type in ("Mat", "Bal") else _DECAY
    distance = np.linalg.norm(stretched, axis=1)
    for along, length in zip(np.abs(stretched).T, best.ranges, strict=True):
        facing = distance[along > _FACING * distance]
        if len(facing) and facing.max() < whole:
            warn(
                f"the range {length:.4g} is longer than the lags in its direction, so it and the "
                "sill are guesses. Remove any trend, or use a larger sample."
            )
        elif len(facing) and (facing.min() > half or best.sill < _FAINT * best.nugget):
            warn(f"no pairs are close enough to show the range {length:.4g}. It is a guess.")


def _warn_of_trend(variograms: dict[str, dict[str, list[float]]]) -> None:
    """Normal scores have a sill of 1, so draws cannot follow a semivariogram far above it."""
    for direction, curve in variograms.items():
        far = slice(2 * len(curve["pairs"]) // 3, None)
        level = np.average(curve["semivariance"][far], weights=curve["pairs"][far])
        if level > _TREND and sum(curve["pairs"][far]) >= _LEAST_VALUES:
            warn(
                f"along {direction} the semivariance of the normal scores rises to {level:.1f}, "
                "but that of draws levels off at 1. The sample has a trend, which this prior lacks."
            )
            return


def _directional(variogram: Variogram, best: Fit, axes: str) -> dict[str, dict[str, list[float]]]:
    """The semivariograms along the axes and the model's own directions.

    The model is averaged over the same pairs.
    """
    covariance = Covariance(best.text, len(axes))
    model = variogram._replace(values=covariance.variance - covariance.on_host(variogram.lags))
    directions = dict(zip(axes, np.eye(len(axes)), strict=True))
    for vector in best.directions:
        if np.abs(vector).max() < _ALONG_AXIS:
            vector = np.round(vector * np.sign(vector[0] or vector[1]), 2) + 0.0
            directions[f"({', '.join(f'{part:g}' for part in vector)})"] = vector
    found = {}
    for label, vector in directions.items():
        unit = vector / np.linalg.norm(vector)
        distance, semivariance, pairs = variogram.along(unit)
        if len(pairs):
            found[label] = {
                "distance": distance[:, 0].tolist(),
                "semivariance": semivariance.tolist(),
                "model": model.along(unit).values.tolist(),
                "pairs": np.ceil(pairs).astype(int).tolist(),
            }
    return found


def _table(name: str, prior: dict[str, Any], *, in_cells: bool) -> str:
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    lines = [f"[prior.{key}]"]
    for entry, value in prior.items():
        line = f"{entry} = {json.dumps(value)}"
        if entry == "covariance" and in_cells:
            line += "  # ranges are in cells of the sample, as no cell size was given"
        elif entry == "histogram":
            line = textwrap.fill(line, LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        lines.append(line)
    return "\n".join(lines) + "\n"
