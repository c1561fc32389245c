"""What a sampler says of itself and of a run, to those who judge, compare and report runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from jaxinv._registry import SAMPLERS

Measure = int | float | list[float] | dict[str, list[float]]


@dataclass(frozen=True)
class Traits:
    """What holds for every run of one type of sampler."""

    gives_evidence: bool = False
    """Whether a finished run may have a `log_evidence`."""
    takes_gradients: bool = False
    """Whether it may differentiate the forward models."""
    keeps_nonphysical: bool = False
    """Whether it keeps models that are not physical, and so warns of them itself."""
    is_general_but_slow: bool = False
    """Whether `auto` has a faster choice for many of the problems that it fits."""
    has_length: bool = True
    """Whether a finished run can be made longer."""
    cure_for_modes: str = 'try type = "tempering" in [sampler]'
    """What to advise if its chains seem to lie in different modes."""


def traits_of(sampler_type: str) -> Traits:
    """The traits of the type that a run folder names; the defaults for one that is not built in."""
    built_in = sampler_type in SAMPLERS and sampler_type != "auto"
    return SAMPLERS[sampler_type].traits if built_in else Traits()


@dataclass(frozen=True)
class Description:
    """What a sampler knows of its run so far. A field is None where it has nothing to say."""

    log_evidence: float | None = None
    log_evidence_error: float | None = None
    warnings: list[str] | None = None
    """Sentences for the user."""
    failed: str | None = None
    """A sentence that says why the draws are not the posterior."""
    shortfall: str | None = None
    """A clause that says why the run has not converged yet, whatever its draws look like."""
    worth: float | None = None
    """The most independent draws that the run is worth, if its chains are not independent."""
    tested_share: float | None = None
    """The share of iterations that had a Metropolis test, for a sampler that may go without."""
    bias: float | None = None
    """The share by which the others have left standard deviations too large, as measured."""
    modelling_error: float | None = None
    """The RMS error of what stood in for the forward models, in units of the noise."""
    steps: dict[str, float] | None = None
    """The tuned step of each prior's perturbation."""
    temperatures: list[float] | None = None
    swap_rates: list[float] | None = None
    """The share of swaps accepted between each temperature and the next."""
    round_trips: int | None = None
    """How often a model went from the coldest temperature to the hottest and back."""
    figures: Mapping[str, Measure] = field(default_factory=dict)
    """Anything else. These are shown to the user, and nothing is decided by them."""

    def after(self, earlier: "Description") -> "Description":
        """For a run that also holds the draws of which `earlier` was said."""
        evidence = earlier if self.log_evidence is None else self
        return replace(
            self,
            failed=self.failed or earlier.failed,
            log_evidence=evidence.log_evidence,
            log_evidence_error=evidence.log_evidence_error,
        )

    def to_json(self) -> dict[str, Any]:
        """One flat table, as `details` in progress.json."""
        declared = {name: getattr(self, name) for name in _DECLARED}
        return {**self.figures, **{k: value for k, value in declared.items() if value is not None}}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Description":
        figures = {key: value for key, value in content.items() if key not in _DECLARED}
        return cls(**{name: content.get(name) for name in _DECLARED}, figures=figures)


_DECLARED = [each.name for each in fields(Description) if each.name != "figures"]
