"""How a notebook shows a prior, a problem and a result: a few lines, and a picture."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jaxinv._checks.prior_draws import typical_draws
from jaxinv._core.component import arguments
from jaxinv._core.display import Bundle
from jaxinv._core.errors import InputError
from jaxinv._core.grid import Grid
from jaxinv._priors.base import Prior
from jaxinv._problem import Problem
from jaxinv._report.figures.fields import plot_draws
from jaxinv._report.html import Markup, element, picture, table
from jaxinv._run.devices import prepare_jax

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def render(shown: object) -> Bundle:
    if isinstance(shown, Prior):
        return _of_prior(shown)
    assert isinstance(shown, Problem)
    return _of_problem(shown)


def _of_prior(prior: Prior) -> Bundle:
    given = arguments(prior) or {}
    grid = given.get("grid") or getattr(prior, "grid", None)
    rows = [(key, _brief(value)) for key, value in given.items()]
    try:
        figure = _some_draws(Problem(grid if isinstance(grid, Grid) else None, {"prior": prior}))
    except InputError:  # it has hyperparameters, or no grid, until it is in a problem
        figure = None
    return _bundle(type(prior).__name__, rows, picture(figure, "Draws of the prior."))


def _of_problem(problem: Problem) -> Bundle:
    rows = [("grid", _brief(problem.grid))] if problem.grid else []
    rows += [(f"prior {name}", type(prior).__name__) for name, prior in problem.priors.items()]
    rows += [(f"derived {name}", ", ".join(keys)) for name, keys in problem.derived.items()]
    rows += [
        (f"data {name}", f"{dataset.forward.size:,} of {type(dataset.forward).__name__}")
        for name, dataset in problem.data.items()
    ]
    draws = picture(_some_draws(problem), "Draws of the prior.")
    return _bundle(problem.labels.title or "Problem", rows, draws)


def of_result(summary: str, figure: "Figure | None") -> Bundle:
    text = element("pre", summary, style="white-space: pre-wrap")
    return {"text/plain": summary, "text/html": element("div", text, picture(figure, ""))}


def _some_draws(problem: Problem) -> "Figure":
    prepare_jax()
    return plot_draws(problem.grid, typical_draws(problem), problem.network.domains, problem.labels)


def _bundle(title: str, rows: Iterable[tuple[str, str]], image: Markup | None) -> Bundle:
    return {
        "text/plain": "\n".join([title, *(f"  {key}: {value}" for key, value in rows)]),
        "text/html": element("div", element("b", title), table((), rows), image),
    }


def _brief(value: Any) -> str:
    if isinstance(value, Grid):
        counts = " × ".join(f"{count:,}" for count in value.shape[::-1])
        return f"{counts} cells in {', '.join(value.names[::-1])}"
    if getattr(value, "ndim", 0):
        return f"an array of shape {value.shape}"
    return f"{value!r:.80}"
