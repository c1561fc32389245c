"""Why a model is not physical, in terms of the problem at hand."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxinv._core.component import Values
from jaxinv._problem import Problem
from jaxinv._registry import FORWARDS, type_name


class Cause(NamedTuple):
    what: str
    """A clause."""
    cure: str
    """A sentence."""


_KEEP_POSITIVE = "Check the prior's units and spread, or make it log-normal."
_CHECK_UNITS = "Check the units of the priors, the data and the noise."
OF_A_VALUE = Cause(
    "a hyperparameter or an expression was outside its domain", "Bound the priors that it reads."
)


def of_forward(dataset: str, kind: str) -> Cause | None:
    """`kind` is the forward model's type. None for one that takes any finite values."""
    if kind in ("straight_ray", "fat_ray", "eikonal"):
        slow = ", or its solver needed more than max_iterations" * (kind == "eikonal")
        return Cause(
            f"data.{dataset} met a velocity or slowness of 0 or less{slow}", _KEEP_POSITIVE
        )
    if kind == "python" or kind not in FORWARDS:
        return Cause(
            f"your forward model of data.{dataset} returned NaN or infinity",
            "See that it does so only for models that cannot be, and that the prior suits it.",
        )
    return None


def of_noise(dataset: str, scale: str | None, log: bool) -> Cause | None:
    what = [f"the noise's scale '{scale}'"] * bool(scale) + ["a predicted value"] * log
    cause = Cause(f"{' or '.join(what)} of data.{dataset} was 0 or less", _KEEP_POSITIVE)
    return cause if what else None


def explained(problem: Problem, values: Values, predicted: Mapping[str, Any]) -> str:
    """Of one model that is not physical: a clause on the first thing to fail, and its cure."""
    cause = next(filter(None, _causes(problem, values, predicted)))
    return f"{cause.what}. {cause.cure}"


def _causes(
    problem: Problem, values: Values, predicted: Mapping[str, Any]
) -> Iterator[Cause | None]:
    for name, value in values.items():
        if not np.isfinite(value).all():
            yield Cause(f"'{name}' was not finite, as {OF_A_VALUE.what}", OF_A_VALUE.cure)
    for name, response in predicted.items():
        if not np.isfinite(response).all():
            yield of_forward(name, type_name(problem.data[name].forward))
            yield Cause(f"the response of data.{name} overflowed", _CHECK_UNITS)
    for name, noise in problem.likelihoods.items():
        if not np.isfinite(noise(predicted[name], values)):
            yield of_noise(name, noise.scale, noise.log)
    yield Cause("the likelihood was not finite", _CHECK_UNITS)
