"""Choosing a sampler that fits the problem: the first row of `CHOICES` that does."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import equinox as eqx

from jaxinv._core.arguments import Numbers
from jaxinv._core.component import Component
from jaxinv._core.errors import InputError, at, flag
from jaxinv._priors.capabilities import HasLocalModes, has_unknown_covariance
from jaxinv._priors.white_noise import WhiteNoisePrior
from jaxinv._problem import Problem
from jaxinv._registry import SAMPLERS, type_name
from jaxinv._samplers.base import Sampler
from jaxinv._samplers.guided.packed import facies_of
from jaxinv._samplers.guided.sampler import MOST_ISLANDS
from jaxinv._samplers.guided.task import fields_of
from jaxinv._samplers.sizes import cells_of
from jaxinv._samplers.tempered.gradient_moves import suits_gradient_moves

_UNTIL = {"rhat": 1.05, "ess": 100, "ess_median": 400}
_ESS_OF_LANGEVIN_STEPS = 800  # they swing from side to side, which helps means but not spreads
_KEYS_OF_PLAIN_CHAINS = {"warmup", "iterations", "thin", "start"}
_LEFT = "a field's prior has no gradient, or the Jacobian is too large"
_MOST_BYTES = 8e9
_PARTICLES_FOR_MODES = 4096  # the weights of modes drift in every stage, and need more than usual
_MOST_SCALARS = 8  # beyond a few, independent proposals are seldom accepted
_FEW_VALUES = 16  # in a model; up to here a short ladder reaches the prior, and so every mode
_WARMUP_PER_VALUE, _THIN_PER_VALUE = 1000, 10  # iterations of such a ladder


class Auto(Component):
    """This is the default, which takes the first sampler that suits the problem.

    They are `Linear`, `Collapsed`, `Guided`, `Informed`, `Tempering` and `Metropolis`. Its
    arguments are passed on to chains, and what is left out takes that sampler's default. With no
    argument but `seed`, `chains`, `start` and `exact`, `SMC` takes over from `Informed` chains in
    separate modes.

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
        exact: Whether to allow no approximation, however small, even if that is far slower.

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
    exact: bool = eqx.field(default=False, kw_only=True)

    def __check_init__(self) -> None:
        flag("exact", self.exact)
        SAMPLERS["metropolis"](**self._given())

    def choose(self, problem: Problem) -> tuple[Sampler, str]:
        """The sampler, and a sentence that says which and why."""
        given, passed_over = self._given(), ""
        in_the_way = sorted(given.keys() & _KEYS_OF_PLAIN_CHAINS)
        for choice in (choice for choice in CHOICES if choice.suits(problem)):
            name, why = choice.sampler, choice.why
            if not (choice.has_long_iterations and in_the_way):
                break
            passed_over = f" Without {' and '.join(in_the_way)}, it would be the faster {name}."
        if name == "metropolis" and problem.data and not passed_over:
            why += f" (for informed, {(_unfit('informed', problem) or _LEFT).rstrip('.')})"
        reason = f"{name}, since {why}.{passed_over}"
        if name == "linear":
            if unused := ", ".join(key for key in given if key != "seed"):
                reason += f" Its draws are independent, so it has no use for: {unused}."
            given = {"seed": self.seed}
        elif name == "guided":
            if self.chains is not None:  # islands are judged by comparing them
                given["chains"] = min(max(self.chains, 2), MOST_ISLANDS)
            cap = SAMPLERS[name](**given).plan(problem).iterations
            reason += f" It runs until converged, for at most {cap:,} iterations."
        elif self.iterations is None:
            cap = SAMPLERS[name].iterations_cap
            given = {"until": _UNTIL, "iterations": cap, **_lengths(name, problem), **given}
            reason += f" It runs until converged, for at most {cap:,} iterations per chain."
        if self.exact and "exact" in {field.name for field in fields(SAMPLERS[name])}:
            given["exact"] = True
        return SAMPLERS[name](**given), reason

    def _given(self) -> dict[str, Any]:
        keys = (field.name for field in fields(self) if field.name != "exact")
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
    if not isinstance(asked, Auto) or asked._given().keys() - {"seed", "chains", "start"}:
        return None
    if type_name(chosen) != "informed" or not suits_gradient_moves(problem):
        return None
    smc = SAMPLERS["smc"](particles=_PARTICLES_FOR_MODES, seed=asked.seed)
    reason = "smc, since the chains of informed were in separate modes, which this weighs."
    return (smc, reason) if smc.extra_memory(problem) <= _MOST_BYTES else None


def _unfit(name: str, problem: Problem) -> str | None:
    return SAMPLERS[name]().unfit(problem)


def _lengths(name: str, problem: Problem) -> dict[str, Any]:
    """A ladder over few values needs far fewer iterations than its defaults, which suit fields."""
    if name == "informed" and not _is_small(problem):
        return {"until": _UNTIL | {"ess_median": _ESS_OF_LANGEVIN_STEPS}}
    if name != "tempering" or not _is_small(problem):
        return {}
    size = 1 + cells_of(problem)
    return {"warmup": _WARMUP_PER_VALUE * size, "thin": _THIN_PER_VALUE * size}


def _fits(name: str, problem: Problem) -> bool:
    return not _unfit(name, problem) and SAMPLERS[name]().extra_memory(problem) <= _MOST_BYTES


def _is_linear(problem: Problem) -> bool:
    """On sequential priors `linear` is approximate, so it is never chosen unasked."""
    gaussian = all(isinstance(p, WhiteNoisePrior) and p.linear for p in problem.priors.values())
    return gaussian and not _unfit("linear", problem)


def _guides(problem: Problem) -> bool:
    """Plain resimulation is asked for by those who want chains, and a scan is too slow.

    A forward model with no Jacobian gives a poor guide.
    """
    fields = fields_of(problem).values()
    return (
        _fits("guided", problem)
        and all(dataset.forward.differentiable for dataset in problem.data.values())
        and all(facies_of(prior) and prior.exact and not prior.would_scan() for prior in fields)
    )


def _collapses(problem: Problem) -> bool:
    """With only means or noise unknown, `informed` is faster."""
    priors = problem.priors.values()
    return (
        any(map(has_unknown_covariance, priors))
        and sum(not prior.shape for prior in priors) <= _MOST_SCALARS
        and _fits("collapsed", problem)
        and _has_gradients(problem)
    )


def _has_gradients(problem: Problem, may_soften: bool = False) -> bool:
    """With few values, a ladder weighs the modes that a prior without gradients would hide."""
    informed = SAMPLERS["informed"]()
    return (
        _fits("informed", problem)
        and not informed.leaves_fields(problem, may_soften)
        and not (_is_small(problem) and informed.leaves_any(problem))
    )


def _is_small(problem: Problem) -> bool:
    return cells_of(problem) <= _FEW_VALUES


class Choice(NamedTuple):
    sampler: str
    why: str
    """A clause for the user. The manual prints it too."""
    suits: Callable[[Problem], bool]
    has_long_iterations: bool = False
    """Whether it is passed over given lengths for plain chains, which would take it days."""


CHOICES = (
    Choice("metropolis", "there are no data", lambda problem: not problem.data),
    Choice("linear", "priors and noise are Gaussian and the forward model is linear", _is_linear),
    Choice(
        "guided",
        "facies are simulated cell by cell, and the forward model has gradients",
        _guides,
        has_long_iterations=True,
    ),
    Choice("collapsed", "the problem is linear but for a few scalars, such as a range", _collapses),
    Choice("informed", "the priors and the forward model have gradients", _has_gradients),
    Choice(
        "informed",
        "the facies are cut from Gaussian fields, and the forward model has gradients",
        lambda problem: _has_gradients(problem, may_soften=True),
        has_long_iterations=True,
    ),
    Choice(
        "tempering",
        "plain chains stick in the local modes of a prior such as Voronoi",
        lambda problem: any(isinstance(p, HasLocalModes) for p in problem.priors.values()),
    ),
    Choice("tempering", f"a model has at most {_FEW_VALUES} values", _is_small),
    Choice("metropolis", "no faster sampler fits", lambda _: True),
)
