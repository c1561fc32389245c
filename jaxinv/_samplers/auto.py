"""Choosing a sampler that fits the problem."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import equinox as eqx

from jaxinv._core.arguments import Numbers
from jaxinv._core.component import Component
from jaxinv._core.errors import InputError, at
from jaxinv._priors.capabilities import HasLocalModes, has_unknown_covariance
from jaxinv._priors.white_noise import WhiteNoisePrior
from jaxinv._problem import Problem
from jaxinv._registry import SAMPLERS, type_name
from jaxinv._samplers.base import Sampler
from jaxinv._samplers.guided.packed import facies_of
from jaxinv._samplers.guided.task import fields_of
from jaxinv._samplers.sizes import cells_of
from jaxinv._samplers.tempered.gradient_moves import suits_gradient_moves

_UNTIL = {"rhat": 1.05, "ess": 100, "ess_median": 400}
_KEYS_OF_GUIDED = {"seed", "until"}  # any other key was written with chains in mind
_MOST_BYTES = 8e9
_PARTICLES_FOR_MODES = 4096  # the weights of modes drift in every stage, and need more than usual
_MOST_SCALARS = 8  # beyond a few, independent proposals are seldom accepted
_FEW_VALUES = 16  # in a model; up to here a short ladder reaches the prior, and so every mode
_WARMUP_PER_VALUE, _THIN_PER_VALUE = 1000, 10  # iterations of such a ladder


class Auto(Component):
    """This is the default, which takes the first sampler that suits the problem.

    They are `Linear`, `Collapsed`, `Guided`, `Informed`, `Tempering` and `Metropolis`. Its
    arguments are passed on to chains, and what is left out takes that sampler's default. With no
    argument but `seed` and `start`, `SMC` takes over from `Informed` chains in separate modes.

    Args:
        chains: How many chains run side by side. They are compared to judge convergence.
        warmup: The iterations per chain that tune the sampler, and are not kept.
        iterations: The iterations per chain after warm-up. By default the chains run until they
            have converged, or reach a cap.
        thin: One model in this many is kept.
        seed: The seed of the random numbers.
        until: Limits such as `{"rhat": 1.05, "ess": 200}`, which hold for every cell, or one on
            `ess_median`. The run stops once they are met, and `iterations` is then the cap.
        start: A starting model for any of the priors, by name. One chain in eight begins there,
            and the others at draws of the prior, so that their agreement means something.

    Example:
        >>> sampler = jaxinv.Auto(seed=1, until={"rhat": 1.01, "ess": 400})
    """

    chains: int | None = eqx.field(default=None, kw_only=True)
    warmup: int | None = eqx.field(default=None, kw_only=True)
    iterations: int | None = eqx.field(default=None, kw_only=True)
    thin: int | None = eqx.field(default=None, kw_only=True)
    seed: int = eqx.field(default=0, kw_only=True)
    until: Mapping[str, float] | None = eqx.field(default=None, kw_only=True)
    start: Mapping[str, Numbers] | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        SAMPLERS["metropolis"](**self._given())

    def choose(self, problem: Problem) -> tuple[Sampler, str]:
        """The sampler, and a sentence that says which and why."""
        name, why = _choice(problem, self._given().keys() <= _KEYS_OF_GUIDED)
        given, reason = self._given(), f"{name}, since {why}."
        if name == "linear":
            if unused := ", ".join(key for key in given if key != "seed"):
                reason += f" Its draws are independent, so it has no use for: {unused}."
            given = {"seed": self.seed}
        elif name == "guided":
            cap = SAMPLERS[name](**given).plan(problem).iterations
            reason += f" It runs until converged, for at most {cap:,} iterations."
        elif self.iterations is None:
            cap = SAMPLERS[name].iterations_cap
            given = {"until": _UNTIL, "iterations": cap, **_lengths(name, problem), **given}
            reason += f" It runs until converged, for at most {cap:,} iterations per chain."
        return SAMPLERS[name](**given), reason

    def _given(self) -> dict[str, Any]:
        keys = (field.name for field in fields(self))
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}


def resolve(problem: Problem, sampler: Sampler | Auto | None) -> tuple[Sampler, str | None]:
    """The sampler to run and, if `auto` chose it, why. Refuses one that does not fit."""
    _ = problem.likelihoods  # refuses data that are only a geometry
    with at("sampler"):
        reason = None
        if sampler is None or isinstance(sampler, Auto):
            sampler, reason = (sampler or Auto()).choose(problem)
        if not isinstance(sampler, Sampler):
            raise InputError(f"expected a sampler such as Metropolis(), not {sampler!r:.60}.")
        if cause := sampler.unfit(problem):
            fit = [name for name in SAMPLERS if name == "auto" or not _unfit(name, problem)]
            raise InputError(
                f"{type_name(sampler)} does not fit this problem: {cause.rstrip('.')}. "
                f"These do: {', '.join(fit)}."
            )
        sampler.plan(problem)
    return sampler, reason


def second_choice(
    problem: Problem, asked: Sampler | Auto | None, chosen: Sampler
) -> tuple[Sampler, str] | None:
    """What to run, and why, should the chains that `auto` has `chosen` end in separate modes."""
    asked = asked or Auto()
    if not isinstance(asked, Auto) or asked._given().keys() - {"seed", "start"}:
        return None
    if type_name(chosen) != "informed" or not suits_gradient_moves(problem):
        return None
    smc = SAMPLERS["smc"](particles=_PARTICLES_FOR_MODES, seed=asked.seed)
    reason = "smc, since the chains of informed were in separate modes, which this weighs."
    return (smc, reason) if smc.extra_memory(problem) <= _MOST_BYTES else None


def _unfit(name: str, problem: Problem) -> str | None:
    return SAMPLERS[name]().unfit(problem)


def _lengths(name: str, problem: Problem) -> dict[str, int]:
    """A ladder over few values needs far fewer iterations than its defaults, which suit fields."""
    if name != "tempering" or cells_of(problem) > _FEW_VALUES:
        return {}
    size = 1 + cells_of(problem)
    return {"warmup": _WARMUP_PER_VALUE * size, "thin": _THIN_PER_VALUE * size}


def _collapses(problem: Problem) -> bool:
    """Whether a covariance is unknown. With only means or noise unknown, `informed` is faster."""
    priors = problem.priors.values()
    return (
        any(map(has_unknown_covariance, priors))
        and sum(not prior.shape for prior in priors) <= _MOST_SCALARS
        and not _unfit("collapsed", problem)
        and SAMPLERS["collapsed"]().extra_memory(problem) <= _MOST_BYTES
    )


def _guides(problem: Problem) -> bool:
    """Plain resimulation is asked for by those who want chains, and a scan is too slow.

    A forward model with no Jacobian gives a poor guide.
    """
    fields = fields_of(problem).values()
    return (
        not _unfit("guided", problem)
        and SAMPLERS["guided"]().extra_memory(problem) <= _MOST_BYTES
        and all(dataset.forward.differentiable for dataset in problem.data.values())
        and all(facies_of(prior) and prior.exact and not prior.would_scan() for prior in fields)
    )


def _choice(problem: Problem, may_guide: bool) -> tuple[str, str]:
    if not problem.data:
        return "metropolis", "there are no data, so the chains walk through the prior"
    # On sequential priors `linear` is approximate, so it is never chosen unasked.
    gaussian = all(isinstance(p, WhiteNoisePrior) and p.linear for p in problem.priors.values())
    if gaussian and not _unfit("linear", problem):
        return "linear", "priors and noise are Gaussian and the forward model is linear"
    if may_guide and _guides(problem):
        return "guided", "facies are simulated cell by cell, where the data can guide them"
    obstacle, few = _unfit("informed", problem), cells_of(problem) <= _FEW_VALUES
    if not obstacle:
        informed = SAMPLERS["informed"]()
        if informed.extra_memory(problem) > _MOST_BYTES:
            obstacle = "the Jacobian that `informed` needs would be too large"
        elif informed.leaves_fields(problem, may_soften=may_guide):
            obstacle = "a field's prior has no gradient"
        elif few and informed.leaves_any(problem):
            obstacle = "a prior has no gradient"
        elif _collapses(problem):
            return "collapsed", "the problem is linear and Gaussian but for a few unknown scalars"
        else:
            return "informed", "the priors and the forward model have gradients"
    for prior in problem.priors.values():
        if isinstance(prior, HasLocalModes):
            return (
                "tempering",
                f"plain chains stick in local modes of a {type(prior).__name__} prior",
            )
    if few:
        return "tempering", f"{obstacle.rstrip('.')}, and so few unknowns can afford a ladder"
    return "metropolis", obstacle.rstrip(".")
