"""An example's files. Its picks come from its own forward model, so that its truth fits them."""

import io
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

from jaxinv._config.document import Document
from jaxinv._config.load import load
from jaxinv._problem import Problem
from jaxinv._synthetic.images import channels
from jaxinv._synthetic.surveys import Sensors2D, crosshole, surface_line


@dataclass(frozen=True)
class Example:
    survey: Callable[[], tuple[Sensors2D, Sensors2D]]
    seed: int
    std: float | None = None
    """The value of the picks' std column; None if the problem file states the noise."""
    image: Callable[[tuple[int, ...], int], np.ndarray] | None = None
    """Makes the training image, and the truth apart from it. Without it, the truth is a draw."""
    field: str = "velocity"
    """The prior whose truth is a file. The problem file states that of any other."""
    boreholes: tuple[float, ...] = ()
    """The x of each point at which `field` is observed too."""


def _hill(height: float) -> tuple[Sensors2D, Sensors2D]:
    x = np.arange(25) * 2.0
    z = 0 - np.round(height * np.sin(np.pi * x / 48) ** 2, 2)
    return surface_line(np.column_stack([x, z]), 4)


EXAMPLES = {
    "crosshole": Example(lambda: crosshole(5, np.arange(0.25, 10, 0.5)), seed=3, std=0.4),
    "channels": Example(
        lambda: crosshole(6, np.arange(0.3, 10, 0.67).round(2)),
        seed=3,
        std=1.0,
        image=lambda shape, seed: channels(shape, seed=seed, width=5),
    ),
    "refraction": Example(lambda: _hill(2.5), seed=3),
    "bedrock": Example(lambda: _hill(1.2), seed=3, field="cover", boreholes=(36.0,)),
}
_IMAGE_SHAPE = (150, 150)


def example_files(name: str) -> dict[str, bytes]:
    """The content of each file of the project, by name."""
    example = EXAMPLES[name]
    positions = {"picks.csv": (["sx", "sz", "rx", "rz"], np.hstack(example.survey()))}
    if example.boreholes:
        positions["boreholes.csv"] = ["x"], np.array(example.boreholes)
    files = {
        "problem.toml": resources.files(__package__).joinpath(f"{name}.toml").read_bytes(),
        **{file: _csv(names, places) for file, (names, places) in positions.items()},
    }
    if example.image:
        files[f"{name}.npy"] = _npy(example.image(_IMAGE_SHAPE, 0))
    with tempfile.TemporaryDirectory() as folder:
        for file, content in files.items():
            Path(folder, file).write_bytes(content)
        path = Path(folder, "problem.toml")
        problem, document = load(path, {"truth": {}}).problem, Document(path)

    truth = document.table("truth")
    truth_file, truth[example.field] = truth[example.field], _truth(example, problem)
    values = {name: jax.numpy.asarray(value, float) for name, value in truth.items()}
    predicted = eqx.filter_jit(Problem.predict)(problem, values)
    random = np.random.default_rng(example.seed)
    for name, table in document.table("data").items():
        exact, noise = np.asarray(predicted[name], np.float64), table.get("noise", {})
        std = example.std or noise["std"] + noise.get("relative", 0) * exact
        columns = {"value": exact + std * random.normal(size=len(exact))}
        if example.std:
            columns["std"] = np.full(len(exact), example.std)
        names, places = positions[table["file"]]
        files[table["file"]] = _csv(
            [*names, *columns], np.column_stack([places, *columns.values()])
        )
    return files | {truth_file: _npy(truth[example.field])}


def _truth(example: Example, problem: Problem) -> np.ndarray:
    prior = problem.priors[example.field]
    if example.image:
        rows, columns = prior.shape
        facies = example.image(_IMAGE_SHAPE, example.seed)[:rows, :columns]
        return np.take(prior.categories or (), facies)
    draw = eqx.filter_jit(lambda problem, key: problem.values(problem.draw(key)))
    return np.asarray(draw(problem, jax.random.key(example.seed))[example.field])


def _csv(names: list[str], table: np.ndarray) -> bytes:
    content = io.BytesIO()
    np.savetxt(content, table, fmt="%.5g", delimiter=",", header=",".join(names), comments="")
    return content.getvalue()


def _npy(values: np.ndarray) -> bytes:
    content = io.BytesIO()
    np.save(content, values)
    return content.getvalue()
