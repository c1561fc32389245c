"""run.json: what a run samples, and what its arrays are. Only an upgrade writes it again.

The names of these classes' fields are the file's keys, and so are part of the stored format.
"""

import uuid
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxinv._core.domain import Domain
from jaxinv._core.grid import Axis, Grid
from jaxinv._core.labels import Labels
from jaxinv._noise.distributions import Distribution, distribution_of
from jaxinv._samplers.base import Plan, Until
from jaxinv._store.upgrade import FORMAT_VERSION


@dataclass(frozen=True)
class PriorEntry:
    type: str
    shape: tuple[int, ...]
    categories: list[float] | None
    """The values of a categorical prior."""
    axes: list[str] | None = None
    """Those of a field on part of the grid, in array order; none at all for a vector."""
    derived: dict[str, Any] | None = None
    """The table of a derived value, which is stored as a prior is."""


@dataclass(frozen=True)
class DataEntry:
    forward: str
    """The type of the forward model."""
    size: int
    used: int
    """How many of the data are in use."""
    norm: float
    scale: str | None
    """The prior of the noise's scale, if that is unknown."""
    statics: dict[str, float | str] | None = None
    """The size of each kind of shift, or its prior."""
    degrees_of_freedom: float | None = None
    log: bool = False
    """Whether the noise is on the logarithms of the data."""

    @property
    def distribution(self) -> Distribution:
        return distribution_of(self.norm, self.degrees_of_freedom)


@dataclass(frozen=True)
class StoredInputs:
    """What `resume` needs in order to notice a change. A digest is a file's SHA-256."""

    copies: dict[str, str]
    """The digest of each file under `inputs/` that the problem is built from."""
    originals: dict[str, str]
    """The digest of each of the user's files, by its path from the run folder."""
    code_folders: list[str]
    """Where the modules of each `inputs/code/N` stood, from the run folder."""

    @property
    def kept_originals(self) -> dict[str, str]:
        """The digest of each file under `inputs/` that is there for the record alone."""
        modules = {digest for name, digest in self.copies.items() if name.startswith("code/")}
        kept: dict[str, str] = {}
        for path, digest in self.originals.items():
            if not (path.endswith(".py") and digest in modules):
                kept[original_name(path.rpartition("/")[2], kept)] = digest
        return kept


def original_name(name: str, earlier: Collection[str]) -> str:
    """Where a user's file is kept under `inputs/`, after those that are there already."""
    taken = f"original/{name}" in earlier
    return f"original/{len(earlier)}-{name}" if taken else f"original/{name}"


@dataclass(frozen=True)
class StartedFrom:
    run: str
    """The name of the folder from whose models the chains began."""
    doubt: str | None
    """A clause that says why their agreement does not show convergence, if it does not."""


@dataclass(frozen=True)
class Manifest:
    jaxinv: str
    """The version that began the run."""
    sampler: str
    """The sampler's type."""
    reason: str | None
    """Why `auto` chose that sampler, if it did."""
    plan: Plan
    float64: bool
    grid: Grid | None
    log_constant: float
    """What normalises the stored log-likelihoods, when it is added to them."""
    priors: dict[str, PriorEntry]
    data: dict[str, DataEntry]
    inputs: StoredInputs
    streams: dict[tuple[str, str], tuple[int, ...]]
    """The shape of one draw of each stream, by group and name, in the order of their files."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells this run from a like one that later takes its folder."""
    labels: Labels = field(default_factory=Labels)
    started_from: StartedFrom | None = None

    @property
    def fields(self) -> list[str]:
        """The names that have a value in each cell, on some or all of the grid's axes."""
        return [name for name, domain in self.domains.items() if domain.axes]

    @property
    def vectors(self) -> list[str]:
        return [name for name, domain in self.domains.items() if domain.is_vector]

    @property
    def scalars(self) -> list[str]:
        return [name for name, prior in self.priors.items() if not prior.shape]

    @property
    def domains(self) -> dict[str, Domain]:
        whole = self.grid.names if self.grid else ()
        return {
            name: Domain(p.shape, tuple(whole if p.shape and p.axes is None else p.axes or ()))
            for name, p in self.priors.items()
        }

    def facies_of(self, name: str) -> str:
        """Where the facies of a name are stored, if it has any."""
        blends = (n for n, p in self.priors.items() if p.derived == {"sharpened": name})
        return next(blends, (self.priors[name].derived or {}).get("facies", name))

    def grid_of(self, name: str) -> Grid | None:
        """The cells of a field; None for a scalar or a vector."""
        return self.domains[name].cells(self.grid)

    def air_of(self, name: str) -> Bool[np.ndarray, "*shape"]:
        """Only a field on the whole grid has any."""
        grid = self.grid_of(name)
        return np.zeros(self.priors[name].shape, bool) if grid is None else grid.air

    def to_json(self) -> dict[str, Any]:
        streams = [[*key, shape] for key, shape in self.streams.items()]
        content = {"format_version": FORMAT_VERSION, **asdict(self), "streams": streams}
        return content | {
            "grid": self.grid and self.grid.to_json(),
            "labels": self.labels.to_table(),
        }

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Manifest":
        until, start = content["plan"]["until"], content["started_from"]
        return cls(
            jaxinv=content["jaxinv"],
            sampler=content["sampler"],
            reason=content["reason"],
            plan=Plan(**content["plan"] | {"until": None if until is None else Until(**until)}),
            float64=content["float64"],
            grid=grid_from_json(content["grid"]),
            log_constant=content["log_constant"],
            priors={
                name: PriorEntry(**entry | {"shape": tuple(entry["shape"])})
                for name, entry in content["priors"].items()
            },
            data={name: DataEntry(**entry) for name, entry in content["data"].items()},
            inputs=StoredInputs(**content["inputs"]),
            streams={(group, name): tuple(shape) for group, name, shape in content["streams"]},
            token=content["token"],
            labels=Labels.from_table(content["labels"]),
            started_from=start and StartedFrom(**start),
        )


def grid_from_json(content: Mapping[str, Any] | None) -> Grid | None:
    """The inverse of `Grid.to_json`."""
    if content is None:
        return None
    axes = {name: Axis(**content[name]) for name in "xyz" if content[name]}
    section, draped = content.get("section"), content.get("draped", False)
    return Grid(**axes, surface=content["surface"], section=section, draped=draped)
