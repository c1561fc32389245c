"""progress.json: how far a run is. A checkpoint holds a copy, from which the run goes on."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from jaxinv._samplers.description import Description

Status = Literal["running", "interrupted", "finished"]
"""A run that was killed still says `running`."""

_DESCRIPTIONS = ("details", "before_restart")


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
    extra_warmup: int = 0
    """The iterations by which warm-up has outlasted the plan's."""
    discarded: int = 0
    """The rows that come before those `draws`, and that turned out to be warm-up."""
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
    code: str | None = None
    """The digest of the jaxinv that made the latest iterations."""
    restarts: int = 0
    """How often the sampler has started from stored models, without its tuning."""
    next_iteration: int = 0
    """It is `iteration`, except while warm-up runs again."""
    before_restart: Description = field(default_factory=Description)
    """The `details` of the draws that were kept when it last did."""

    def advance(self, iterations: int, warmup: int) -> None:
        """A warm-up that runs again leads on to where the run was."""
        self.next_iteration += iterations
        self.iteration = max(self.iteration, self.next_iteration)
        if self.next_iteration >= warmup:
            self.next_iteration = self.iteration

    def lengthen_warmup(self, iterations: int, draws: int) -> None:
        """By so many iterations, in which the first so many draws were made."""
        self.extra_warmup += iterations
        self.discarded, self.draws = self.discarded + draws, self.draws - draws
        if draws and not self.draws:
            self.proposed, self.accepted, self.counts_at_draw = 0, 0, [0, 0]
            self.sampling_seconds = 0.0

    def restarted(self, code: str) -> "Progress":
        """For a sampler that starts afresh. With no draws to keep, so does the run."""
        kept = replace(self, before_restart=self.details) if self.draws else Progress()
        restarts = self.restarts + bool(self.iteration or self.draws)
        return replace(kept, status="running", code=code, restarts=restarts)

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {key: getattr(self, key).to_json() for key in _DESCRIPTIONS}

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Progress":
        described = {key: Description.from_json(content.get(key, {})) for key in _DESCRIPTIONS}
        return cls(**{**content, **described})
