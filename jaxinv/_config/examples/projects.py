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
from jaxinv._synthetic.surveys import Points, crosshole, surface_line


@dataclass(frozen=True)
class Example:
    survey: Callable[[], tuple[Points, Points]]
    seed: int
    std: float | None = None
    """The value of the picks' std column; None if the problem file states the noise."""
    image: Callable[[tuple[int, ...], int], np.ndarray] | None = None
    """Makes the training image, and the truth apart from it. Without it, the truth is a draw."""


def _hill() -> tuple[Points, Points]:
    x = np.arange(25) * 2.0
    return surface_line(np.column_stack([x, 0 - np.round(2.5 * np.sin(np.pi * x / 48) ** 2, 2)]), 4)


EXAMPLES = {
    "crosshole": Example(lambda: crosshole(5, np.arange(0.25, 10, 0.5)), seed=3, std=0.4),
    "channels": Example(
        lambda: crosshole(6, np.arange(0.3, 10, 0.67).round(2)),
        seed=3,
        std=1.0,
        image=lambda shape, seed: channels(shape, seed=seed, width=5),
    ),
    "refraction": Example(_hill, seed=3),
}
_IMAGE_SHAPE = (150, 150)


def example_files(name: str) -> dict[str, bytes]:
    """The content of each file of the project, by name."""
    example = EXAMPLES[name]
    sensors = np.hstack(example.survey())
    files = {
        "problem.toml": resources.files(__package__).joinpath(f"{name}.toml").read_bytes(),
        "picks.csv": _csv(["sx", "sz", "rx", "rz"], sensors),
    }
    if example.image:
        files[f"{name}.npy"] = _npy(example.image(_IMAGE_SHAPE, 0))
    with tempfile.TemporaryDirectory() as folder:
        for file, content in files.items():
            Path(folder, file).write_bytes(content)
        path = Path(folder, "problem.toml")
        problem = load(path, {"truth": {}}).problem
        (dataset,) = problem.data
        noise = Document(path).table("data", dataset, "noise")

    truth = _truth(example, problem)
    predicted = eqx.filter_jit(Problem.predict)(problem, {"velocity": jax.numpy.asarray(truth)})
    times = np.asarray(predicted[dataset], np.float64)
    std = example.std or noise["std"] + noise["relative"] * times
    columns = {"value": times + std * np.random.default_rng(example.seed).normal(size=len(times))}
    if example.std:
        columns["std"] = np.full(len(times), example.std)
    table = np.column_stack([sensors, *columns.values()])
    files["picks.csv"] = _csv(["sx", "sz", "rx", "rz", *columns], table)
    return files | {"truth.npy": _npy(truth)}


def _truth(example: Example, problem: Problem) -> np.ndarray:
    prior = problem.priors["velocity"]
    if example.image:
        rows, columns = prior.shape
        facies = example.image(_IMAGE_SHAPE, example.seed)[:rows, :columns]
        return np.take(prior.categories or (), facies)
    draw = eqx.filter_jit(lambda problem, key: problem.values(problem.draw(key)))
    return np.asarray(draw(problem, jax.random.key(example.seed))["velocity"])


def _csv(names: list[str], table: np.ndarray) -> bytes:
    content = io.BytesIO()
    np.savetxt(content, table, fmt="%.5g", delimiter=",", header=",".join(names), comments="")
    return content.getvalue()


def _npy(values: np.ndarray) -> bytes:
    content = io.BytesIO()
    np.save(content, values)
    return content.getvalue()
