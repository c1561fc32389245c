"""Whether chains differ from independent draws by more than chance, and by enough to matter."""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxinv._checks.drift.features import Feature
from jaxinv._core.text import as_text

# Drift that would bias a posterior. The mean's is in standard deviations; those of the variance
# and semivariogram are relative; the rest are absolute.
_TOLERANCES = {
    "mean": 0.1,
    "variance": 0.15,
    "variogram": 0.15,
    "proportion": 0.03,
    "connectivity": 0.1,
}
_LEAST_MOVED = 0.5


class Sample(NamedTuple):
    """All that was measured on one prior."""

    features: list[Feature]
    independent: Float[np.ndarray, "draws features"]
    chains: dict[float, Float[np.ndarray, "records chains features"]]
    moved: dict[float, float]


def describe(result: dict[str, Any]) -> str:
    """List, for each prior and step, the worst statistic of each kind; then the conclusion."""
    lines = [f"Chains of {result['sweeps']} sweeps with no data, against independent draws:"]
    for name, found in result["priors"].items():
        rows: list[tuple[str, ...]] = [("step", "statistic", "draws", "chains", "drift", "")]
        for run in found["steps"]:
            for kind in dict.fromkeys(row["kind"] for row in run["statistics"]):
                row = max((row for row in run["statistics"] if row["kind"] == kind), key=_severity)
                numbers = [_text(row[key], ".4g") for key in ("independent", "chains")]
                drift = f"{_text(row['drift'], '+.2g')} ± {_text(row['error'], '.2g')}"
                mark = "BIASED" if _biased(row) else "slight" if row["significant"] else ""
                rows.append((f"{run['step']:g}", row["name"], *numbers, drift, mark))
        lines += ["", f"prior.{name}: {conclusion(found)}"]
        lines.append(textwrap.indent(as_text(rows[0], rows[1:]), "  "))
    return "\n".join(lines)


def judge(sample: Sample, level: float) -> dict[str, Any]:
    runs: list[dict[str, Any]] = [
        {"step": step, "moved": _finite(moved), "statistics": _compare(sample, step, level)}
        for step, moved in sample.moved.items()
    ]
    rows = [row for run in runs for row in run["statistics"]]
    if any(map(_biased, rows)):
        verdict = "biased"
    elif max(sample.moved.values()) < _LEAST_MOVED:
        verdict = "stuck"
    else:
        verdict = "slight" if any(row["significant"] for row in rows) else "kept"
    return {"verdict": verdict, "steps": runs}


@np.errstate(all="ignore")
def _compare(sample: Sample, step: float, level: float) -> list[dict[str, Any]]:
    """Welch's test of the chains' time averages, which are independent, against the draws."""
    from scipy.special import stdtrit

    records, draws = sample.chains[step], sample.independent
    averages, spread = records.mean(axis=0), draws.var(axis=0, ddof=1)
    # A few chains can agree by luck, above all on a skewed statistic. If there is no drift, the
    # variance of a time average is the draws' less that within a chain, and is at least that of
    # independent records. Taking the largest of the three keeps false alarms rare.
    variance = np.max(
        [averages.var(axis=0, ddof=1), spread - records.var(axis=0).mean(0), spread / len(records)],
        axis=0,
    )
    ours, theirs = variance / len(averages), spread / len(draws)
    error = np.sqrt(ours + theirs)
    freedom = error**4 / (ours**2 / (len(averages) - 1) + theirs**2 / (len(draws) - 1))
    expected, found = draws.mean(axis=0), averages.mean(axis=0)
    detectable = -stdtrit(np.nan_to_num(freedom, nan=1), level / 2) * error
    detectable += 1e-6 * np.abs(expected)  # rounding, where a statistic never varies

    kinds = [feature.kind for feature in sample.features]
    std = math.sqrt(abs(expected[kinds.index("variance")])) if "variance" in kinds else 1.0
    rows = []
    for index, feature in enumerate(sample.features):
        drift = found[index] - expected[index]
        unit = {"mean": std, "variance": expected[index], "variogram": expected[index]}
        rows.append(
            {
                "name": feature.name,
                "kind": feature.kind,
                "independent": _finite(expected[index]),
                "chains": _finite(found[index]),
                "drift": _finite(drift),
                "error": _finite(error[index]),
                "tolerance": _finite(_TOLERANCES[feature.kind] * unit.get(feature.kind, 1)),
                "detectable": _finite(detectable[index]),
                "significant": not (np.isfinite(drift) and abs(drift) <= detectable[index]),
            }
        )
    return rows


def _severity(row: dict[str, Any]) -> tuple[bool, float]:
    """Significant drift first, and then by its size in tolerances."""
    if row["drift"] is None:
        return True, math.inf
    return row["significant"], abs(row["drift"]) / max(row["tolerance"] or 0, 1e-300)


def _biased(row: dict[str, Any]) -> bool:
    return _severity(row) > (True, 1)


def conclusion(found: dict[str, Any]) -> str:
    pairs = [(row, run["step"]) for run in found["steps"] for row in run["statistics"]]
    if found["verdict"] == "stuck":
        moved = max(run["moved"] for run in found["steps"])
        return (
            f"its chains moved only {moved:.0%} of the way to an independent draw, so drift "
            "cannot be judged. Run more sweeps, or check that the perturbation changes the model."
        )
    if found["verdict"] == "kept":
        least = max(row["detectable"] for row, _ in pairs if row["kind"] == "proportion")
        return f"no drift found. A drift of {least:.2g} in any proportion would have shown."
    row, step = max(pairs, key=lambda pair: _severity(pair[0]))
    fact = (
        f"at step {step:g} the {row['name']} drifts from {_text(row['independent'], '.4g')} to "
        f"{_text(row['chains'], '.4g')}"
    )
    if found["verdict"] == "slight":
        return f"{fact}, which is too little to matter."
    safe = [run["step"] for run in found["steps"] if not any(map(_biased, run["statistics"]))]
    cure = "Try another perturbation type, or other settings of the prior."
    if safe and min(safe) > step:
        cure = f"Step {min(safe):g} showed no bias: set perturbation.min_step to that."
    return f"{fact}. That would bias a posterior wherever the data are weak. {cure}"


def _finite(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None


def _text(value: float | None, style: str) -> str:
    return "NaN" if value is None else format(value, style)
