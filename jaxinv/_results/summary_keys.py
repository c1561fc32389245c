"""The keys of summary.json, which is also what `jaxinv.summary` returns.

The manual's page on diagnostics says what each holds. A figure that is not defined is None.
"""

from typing import Any, NotRequired, TypedDict

from jaxinv._samplers.base import Kind
from jaxinv._store.progress import Status


class Extremes(TypedDict):
    """R̂ and ESS over many cells. The first three are all defined, or none is."""

    rhat_max: float | None
    ess_min: float | None
    ess_median: float | None
    ess_tail_min: float | None


class FaciesSummary(TypedDict):
    """How sure the probabilities of a categorical prior are."""

    worth: float | None
    error_rms: float | None
    error_max: float | None
    failing_share: float


class PriorSummary(Extremes):
    facies: NotRequired[FaciesSummary]
    mean: NotRequired[float | None]
    std: NotRequired[float | None]
    truth_correlation: NotRequired[float | None]


class LikelihoodSummary(TypedDict):
    rhat: float | None
    ess: float | None


class Evidence(TypedDict, total=False):
    log_evidence: float | None
    log_evidence_error: float | None


class Summary(Extremes, Evidence):
    format_version: int
    sampler: str
    kind: Kind
    reason: str | None
    status: Status
    converged: bool
    stray_chains: list[int]
    acceptance: float | None
    seconds: float
    sampling_seconds: float
    forward_evaluations: int
    nonphysical: int
    chains: int
    draws: int
    warmup: int
    iterations: int
    misfit: dict[str, float | None]
    rms_misfit: dict[str, float | None]
    log_likelihood: LikelihoodSummary
    priors: dict[str, PriorSummary]
    details: dict[str, Any]
    """The sampler's `Description` as JSON, less the evidence."""
    verdict: str
    advice: list[str]
