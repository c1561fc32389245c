"""`jaxinv predict`."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxinv._checks.margin import has_regions, lateness
from jaxinv._commands.loading import load_afresh
from jaxinv._config.load import Source
from jaxinv._core.arguments import Numbers
from jaxinv._core.errors import InputError, at, choice, warn
from jaxinv._forward.function import plain_failures
from jaxinv._io.read.models import read_model
from jaxinv._noise.statics import shifts_name
from jaxinv._problem import Problem
from jaxinv._run.devices import prepare_jax
from jaxinv._samplers import nonphysical

_ROUNDING = 1e-3  # of a time


def predict(
    config: Source,
    model: Mapping[str, Numbers | str | os.PathLike[str]],
    *,
    data: str | None = None,
) -> dict[str, Float[np.ndarray, " data"]]:
    """Compute the data that a model would give.

    Args:
        config: A problem file, a folder that holds `problem.toml`, or a `Problem`.
        model: A number, an array or an array's file for each prior that the forward models depend
            on. A derived value may be given in place of its priors.
        data: The name of one data set. The default is all of them.

    Returns:
        The response of each data set by name, in the order of its file's rows.

    Example:
        >>> print(jaxinv.predict(problem, {"porosity": 0.25})["cores"])
        [0.25 0.25]
    """
    prepare_jax()
    loaded = load_afresh(config, modelling_error=False)
    problem = loaded.problem
    if not problem.data:
        raise InputError("there is nothing to predict. Add a [data.NAME] table with a geometry.")
    if not isinstance(model, Mapping):
        raise InputError("model must give each value by its prior's name: {'velocity': 0.14}.")
    names = [*(loaded.picks or problem.data)]
    names = names if data is None else [choice("data", data, names)]
    with at("model"):
        values = {name: _value(problem, name, value) for name, value in model.items()}
        inputs = {name: _inputs(problem, name, values) for name in names}
    predicted = {}
    for name in names:
        with at(f"data.{name}"), plain_failures():
            predicted[name] = np.asarray(_respond(problem.data[name].forward, inputs[name]))
        if not np.isfinite(predicted[name]).all():
            why = nonphysical.explained(problem, inputs[name], {name: predicted[name]})
            raise InputError(f"this model is not physical: {why}")
        if has_regions(forward := problem.data[name].forward):
            late = lateness(forward, {need: value[None] for need, value in inputs[name].items()})
            if (late > _ROUNDING * predicted[name]).any():
                warn(f"data.{name}: times are up to {late.max():.2g} late. Give a larger margin.")
    return predicted


def describe(predicted: Mapping[str, np.ndarray]) -> str:
    return "\n".join(str(number) for response in predicted.values() for number in response)


@eqx.filter_jit
def _respond(forward: Any, values: Mapping[str, Any]) -> Any:
    return forward(values)


def _value(problem: Problem, name: str, value: Any) -> np.ndarray:
    problem.network.require(name)
    if isinstance(value, str | os.PathLike):
        domain = problem.network.domains[name]
        value = read_model(value, domain.shape, domain.cells(problem.grid))
    return problem.as_value(name, value)


def _inputs(problem: Problem, dataset: str, values: Mapping[str, Any]) -> dict[str, Any]:
    network, offered = problem.network, problem.inputs_of(dataset)
    optional: set[str] = set()
    if problem.data[dataset].forward.needs is None:  # it is offered hyperparameters too
        optional = {need for prior in problem.priors.values() for need in prior.needs}
        for each in problem.data.values():
            optional.update(each.likelihood.unknowns if each.likelihood else ())
        optional.update(map(shifts_name, problem.data))
        made_from = {need for name in problem.derived for need in network.needs[name]}
        optional = network.sources(optional) | (made_from & network.sources(values))
        offered = tuple(name for name in offered if name in problem.priors)
    for name in sorted(network.sources(offered, values) & problem.priors.keys()):
        if name not in values and name not in optional:
            option = shlex.quote(f"{name}=VALUE")
            raise InputError(f"data.{dataset} needs '{name}'. Add --model {option}.")
    return problem.inputs(dataset, values)
