"""progress.json: how far a run is. A checkpoint holds a copy, from which the run goes on."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from jaxinv._samplers.description import Description

Status = Literal["running", "interrupted", "finished"]
"""A run that was killed still says `running`."""


@dataclass
class Progress:
    """Iterations and draws are counted per chain. The fields' names are the file's keys."""

    status: Status = "running"
    iteration: int = 0
    """How many have been made, warm-up included."""
    iterations: int = 0
    """The total asked for, after warm-up."""
    draws: int = 0
    """The rows of every stream but those of the group `warmup`."""
    warmup_draws: int = 0
    draws_wanted: int | None = None
    """The goal of a sampler of independent draws."""
    past_until: bool = False
    """Whether the user asked for more after `until` was met."""
    seconds: float = 0.0
    sampling_seconds: float = 0.0
    """The time after warm-up, in the compiled steps alone."""
    proposed: int = 0
    """It counts from the end of warm-up, as does `accepted`."""
    accepted: int = 0
    counts_at_draw: list[int] = field(default_factory=lambda: [0, 0])
    """`proposed` and `accepted` at the latest draw."""
    nonphysical: int = 0
    evaluations: int = 0
    details: Description = field(default_factory=Description)

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"details": self.details.to_json()}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Progress":
        return cls(**{**content, "details": Description.from_json(content.get("details", {}))})
