"""The figures that the papers give, taken from a run."""

import itertools
from typing import Any

import numpy as np

import jaxinv

_OF_ISLANDS = ("islands", "effective_islands", "worth")


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a.ravel(), b.ravel())[0, 1])


def correlations(result: jaxinv.Result, truth: np.ndarray) -> dict[str, float]:
    """Realisations of different chains are independent, however slowly each chain mixes."""
    draws = result.draws("field")
    some = draws[:, :: max(1, draws.shape[1] // 20)]
    pairs = itertools.product(some[0], some[1])
    return {
        "between chains": np.mean([correlation(a, b) for a, b in pairs]),
        "first with last": np.mean([correlation(chain[0], chain[-1]) for chain in draws]),
        "with the truth": np.mean([correlation(a, truth) for a in np.concatenate(some)]),
    }


def evidence_of(result: jaxinv.Result) -> dict[str, str]:
    evidence = "{log_evidence:,.1f} ± {log_evidence_error:.1f}".format(**result.summary)
    return {"log-evidence": evidence.replace("-", "−")}


def of_islands(result: jaxinv.Result) -> dict[str, Any]:
    """The evidence from a guided run, and what its draws are worth."""
    details = result.summary["details"]
    return evidence_of(result) | {key.replace("_", " "): details[key] for key in _OF_ISLANDS}


def chi_squared(result: jaxinv.Result) -> tuple[np.ndarray, np.ndarray]:
    """Iterations from the start of warm-up, and each chain's χ² per datum at them."""
    iterations, log_likelihood = result.trace()
    return iterations, -2 * log_likelihood / len(result.observed("data"))


def burn_in(result: jaxinv.Result) -> float:
    """When the chains' mean χ² per datum first comes within two standard deviations of 1."""
    iterations, misfit = chi_squared(result)
    reached = misfit.mean(axis=0) < 1 + 2 * np.sqrt(2 / len(result.observed("data")))
    return float(iterations[reached][0]) if reached.any() else np.inf


def iterations_per_draw(result: jaxinv.Result) -> dict[str, float | None]:
    """Iterations over ESS. That of cells, in chains that disagree, is only a lower bound."""
    summary = result.summary
    total = summary["chains"] * summary["iterations"]
    sizes = {"misfit": summary["log_likelihood"]["ess"], "cells": summary["ess_median"]}
    return {f"a draw, by {what}": ess and total / ess for what, ess in sizes.items()}
