"""What the guided sampler needs to know of a problem, and whether it can sample it."""

from collections.abc import Mapping
from itertools import accumulate

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxinv._forward.base import Forward
from jaxinv._forward.traveltime import FixedRays, Traveltime
from jaxinv._priors.sequential.base import SequentialPrior
from jaxinv._problem import Problem
from jaxinv._samplers.guided.packed import FieldPacking, facies_of, packing_of

Scalars = Mapping[str, Array]
"""The values of the noise's unknowns."""


class Task(eqx.Module):
    """A problem with one sequential field. Its other priors are unknowns of the noise. Traced."""

    problem: Problem
    name: str
    packing: FieldPacking

    def __init__(self, problem: Problem) -> None:
        ((self.name, prior),) = fields_of(problem).items()
        self.problem, self.packing = problem, packing_of(prior, _is_inverted(problem))

    @property
    def scalars(self) -> tuple[str, ...]:
        return tuple(name for name in self.problem.order if name != self.name)

    def predict(self, field: Float[Array, "*shape"]) -> dict[str, Float[Array, " data"]]:
        return self.problem.predict({self.name: field.astype(float)})

    def log_likelihood(self, predicted: Mapping[str, Array], scalars: Scalars) -> Scalar:
        return self.problem.log_likelihood(scalars, predicted)

    def residual(self, predicted: Mapping[str, Array], scalars: Scalars) -> Float[Array, " data"]:
        """Of all data in use, scaled by their noise."""
        noises = self.problem.likelihoods.items()
        return jnp.concatenate([noise.residual(predicted[key], scalars) for key, noise in noises])

    def penalty(self, residual: Float[Array, " data"]) -> Scalar:
        """What such a `residual` takes off the log-likelihood."""
        noises = self.problem.likelihoods.values()
        parts = jnp.split(residual, list(accumulate(noise.size for noise in noises))[:-1])
        pairs = zip(noises, parts, strict=True)
        return jnp.array([noise.distribution.penalty(r, jnp).sum() for noise, r in pairs]).sum()


def fields_of(problem: Problem) -> dict[str, SequentialPrior]:
    return {name: p for name, p in problem.priors.items() if isinstance(p, SequentialPrior)}


def is_linear(problem: Problem) -> bool:
    """Whether the data are linear in the levels and their noise Gaussian, as a guide takes them."""
    (prior,) = fields_of(problem).values()
    facies, forwards = facies_of(prior), [dataset.forward for dataset in problem.data.values()]
    alike = len(set(map(_takes_velocity, forwards))) == 1
    return (
        all(forward.linear or isinstance(forward, FixedRays) for forward in forwards)
        and (alike or (facies is not None and len(facies.values) == 2))
        and all(noise.gaussian for noise in problem.likelihoods.values())
    )


def why_unfit(problem: Problem) -> str | None:
    fields = fields_of(problem)
    if len(fields) != 1:
        return "it needs exactly one prior that is simulated cell by cell, such as snesim or sgsim"
    ((name, prior),) = fields.items()
    if not problem.data:
        return "there are no data to guide it"
    for derived in sorted(problem.names_read & problem.derived.keys()):
        return f"it cannot follow the derived value '{derived}'"
    if problem.network.domains[name] != problem.network.whole:
        return f"'{name}' must be on all of the grid's axes"
    of_noise = {scalar for noise in problem.likelihoods.values() for scalar in noise.unknowns}
    for other in problem.priors:
        if other != name and (other not in of_noise or other in prior.needs):
            return f"beside '{name}' it takes only unknowns of the noise, and not '{other}'"
    facies = facies_of(prior)
    for key, dataset in problem.data.items():
        if problem.inputs_of(key) != (name,):
            return f"the forward model of '{key}' must read '{name}' alone"
        if facies and isinstance(dataset.forward, Traveltime) and min(facies.values) <= 0:
            return f"a velocity or slowness of '{name}' is not above 0"
    return None


def _is_inverted(problem: Problem) -> bool:
    return any(_takes_velocity(dataset.forward) for dataset in problem.data.values())


def _takes_velocity(forward: Forward) -> bool:
    return isinstance(forward, Traveltime) and forward.is_velocity
