"""What the guided sampler needs to know of a problem, and whether it can sample it."""

import math
from collections.abc import Mapping
from itertools import accumulate
from typing import NamedTuple, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree, Scalar, UInt32

from jaxinv._core.component import Values
from jaxinv._forward.base import Forward
from jaxinv._forward.function import Function
from jaxinv._forward.traveltime import FixedRays, Traveltime
from jaxinv._priors.sequential.base import SequentialPrior
from jaxinv._priors.white_noise import WhiteNoisePrior
from jaxinv._problem import Problem
from jaxinv._samplers.guided.packed import FieldPacking, facies_of, packing_of

OtherNoise = Float[Array, " others"]
"""The white noise of all priors but the field, end to end. With none, it has one unused entry."""


class PackedDraws(NamedTuple):
    """Equally weighted models."""

    fields: UInt32[Array, "*draws words"]
    noises: Float[Array, "*draws others"]


class Task(eqx.Module):
    """A problem with one sequential field, whose other priors are maps of white noise. Traced."""

    problem: Problem
    name: str

    def __init__(self, problem: Problem) -> None:
        self.problem, (self.name,) = problem, fields_of(problem)

    @property
    def prior(self) -> SequentialPrior:
        return fields_of(self.problem)[self.name]

    @property
    def packing(self) -> FieldPacking:
        """Unlike the rest, this starts JAX."""
        velocities = (velocity_of(dataset.forward) for dataset in self.problem.data.values())
        return packing_of(self.prior, inverted=self.name in velocities)

    @property
    def others(self) -> dict[str, WhiteNoisePrior]:
        names = (name for name in self.problem.order if name != self.name)
        return {name: cast(WhiteNoisePrior, self.problem.priors[name]) for name in names}

    @property
    def parts(self) -> dict[str, slice]:
        """Where each of the `others` lies in their noise."""
        ends = [0, *accumulate(math.prod(prior.noise_shape) for prior in self.others.values())]
        return dict(zip(self.others, map(slice, ends, ends[1:]), strict=False))

    @property
    def size(self) -> int:
        return max((part.stop for part in self.parts.values()), default=1)

    @property
    def in_data(self) -> Bool[np.ndarray, " others"]:
        """The entries of the noise that move the predicted data, or the statics added to them."""
        problem = self.problem
        read = _read_by_forwards(problem) | {noise.shifts for noise in problem.likelihoods.values()}
        found = np.zeros(self.size, bool)
        for name, part in self.parts.items():
            found[part] = bool(problem.downstream(name) & read)
        return found

    @property
    def has_noise_unknowns(self) -> bool:
        return bool(self.others) and not self.in_data.all()

    @property
    def is_linear(self) -> bool:
        """Whether the data are linear in the levels alone, and their noise is Gaussian."""
        problem, facies = self.problem, facies_of(self.prior)
        forwards = [dataset.forward for dataset in problem.data.values()]
        alike = len({velocity_of(forward) is None for forward in forwards}) == 1
        direct = alike and all(problem.inputs_of(key) == (self.name,) for key in problem.data)
        return (
            all(forward.linear or isinstance(forward, FixedRays) for forward in forwards)
            and (direct or (facies is not None and len(facies.values) == 2))
            and all(noise.gaussian for noise in problem.likelihoods.values())
            and not self.in_data.any()
        )

    @property
    def is_differentiable(self) -> bool:
        return all(dataset.forward.differentiable for dataset in self.problem.data.values())

    def states(self, noise: OtherNoise) -> dict[str, PyTree]:
        return {
            name: prior.from_noise(noise[self.parts[name]].reshape(prior.noise_shape))
            for name, prior in self.others.items()
        }

    def values(self, field: Float[Array, "*shape"], noise: OtherNoise) -> dict[str, Array]:
        """Of the priors."""
        values = {self.name: field.astype(float)}
        for name, state in self.states(noise).items():
            values |= self.problem.values_of(name, state, values)
        return values

    def unpacked(self, draws: PackedDraws, index: Array) -> dict[str, Array]:
        return self.values(self.packing.value(draws.fields[index]), draws.noises[index])

    def residual(self, predicted: Mapping[str, Array], values: Values) -> Float[Array, " data"]:
        """Of all data in use, scaled by their noise."""
        noises, values = self.problem.likelihoods.items(), self.problem.as_read(values)
        return jnp.concatenate([noise.residual(predicted[key], values) for key, noise in noises])

    def penalty(self, residual: Float[Array, " data"]) -> Scalar:
        """What such a `residual` takes off the log-likelihood."""
        noises = self.problem.likelihoods.values()
        parts = jnp.split(residual, list(accumulate(noise.size for noise in noises))[:-1])
        pairs = zip(noises, parts, strict=True)
        return jnp.array([noise.distribution.penalty(r, jnp).sum() for noise, r in pairs]).sum()


def fields_of(problem: Problem) -> dict[str, SequentialPrior]:
    return {name: p for name, p in problem.priors.items() if isinstance(p, SequentialPrior)}


def velocity_of(forward: Forward) -> str | None:
    """The name that it reads as a velocity, in whose inverse its data are nearly linear."""
    return forward.field if isinstance(forward, Traveltime) and forward.is_velocity else None


def _read_by_forwards(problem: Problem) -> set[str]:
    """A user's function is offered every name, but takes only those of its arguments."""
    found: set[str] = set()
    for key, dataset in problem.data.items():
        offered, forward = dict.fromkeys(problem.inputs_of(key)), dataset.forward
        found.update(forward.code.wanted(offered) if isinstance(forward, Function) else offered)
    return found


def why_unfit(problem: Problem) -> str | None:
    fields = fields_of(problem)
    if len(fields) != 1:
        return "it needs exactly one prior that is simulated cell by cell, such as snesim or sgsim"
    ((name, prior),) = fields.items()
    if not problem.downstream(name) & _read_by_forwards(problem):
        return f"there are no data on '{name}' to guide it"
    if problem.network.domains[name] != problem.network.whole:
        return f"'{name}' must be on all of the grid's axes"
    for need in prior.needs:
        return f"the prior of '{name}' must be known, but it depends on '{need}'"
    for other in sorted(problem.priors.keys() - {name}):
        if not isinstance(problem.priors[other], WhiteNoisePrior):
            return f"beside '{name}' it takes only maps of white noise, which '{other}' is not"
    facies = facies_of(prior)
    for forward in (dataset.forward for dataset in problem.data.values()):
        is_read = isinstance(forward, Traveltime) and forward.field == name
        if facies and is_read and min(facies.values) <= 0:
            return f"a velocity or slowness of '{name}' is not above 0"
    return None
