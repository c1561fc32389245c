"""What a verdict and its advice rest on."""

from collections.abc import Mapping
from dataclasses import dataclass

from jaxinv._results.kinds import DrawKind, kind_of
from jaxinv._results.summary_keys import PriorSummary, Summary
from jaxinv._results.summary_text import facies_maps
from jaxinv._samplers.base import Until
from jaxinv._samplers.description import Description, Traits
from jaxinv._store.manifest import DataEntry, StartedFrom


@dataclass(frozen=True)
class Case:
    summary: Summary
    """It is complete, but for the verdict and the advice."""
    traits: Traits
    description: Description
    target: Until
    frozen: Mapping[str, int]
    """For each prior that stands still in some chains, the number of those chains."""
    data: Mapping[str, DataEntry]
    superchains: int | None
    planned: int
    """Iterations asked for."""
    nonphysical_share: float
    resume: str
    """The command that continues this run."""
    meets_target: bool
    started_from: StartedFrom | None

    @property
    def kind(self) -> DrawKind:
        return kind_of(self.summary)


def judged_by_cell(summary: Summary) -> dict[str, PriorSummary]:
    """The priors that are judged by their worst cell: all but maps of facies."""
    maps = facies_maps(summary)
    return {name: prior for name, prior in summary["priors"].items() if name not in maps}
