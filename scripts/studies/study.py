"""A study's command line and its runs. The same command resumes it."""

import argparse
import itertools
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxinv


class Case(NamedTuple):
    """What a case costs. The defaults are what the manual reports."""

    warmup: int = 0
    iterations: int = 0
    seeds: int = 1
    chains: int = 2


class Study:
    """`files` are the study's own options, each a path, with their help texts."""

    def __init__(self, name: str, description: str | None, **files: str) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--out", type=Path, default=Path("results", name))
        parser.add_argument("--quick", action="store_true", help="only show that it runs")
        parser.add_argument("--seeds", type=_above_zero(int), help="truths for each case")
        parser.add_argument(
            "--length", type=_above_zero(float), default=1, help="a factor on the runs' length"
        )
        parser.add_argument("--only", nargs="+", metavar="CASE", help="run these cases alone")
        for option, text in files.items():
            parser.add_argument(f"--{option}", type=Path, help=text)
        self.name, self.options = name, parser.parse_args()
        self.quick: bool = self.options.quick
        self.folder: Path = self.options.out / (
            "quick" if self.quick else f"length-{self.options.length:g}"
        )

    def image(self, option: str, generate: Callable[[], np.ndarray]) -> np.ndarray:
        path = getattr(self.options, option)
        return np.squeeze(jaxinv.read_image(path)) if path else generate()

    def runs(self, cases: Mapping[str, Case], quick: list[str]) -> Iterator[tuple[str, int]]:
        """Each chosen case with its first seed, then with its second, and so on."""
        names = self.options.only or (quick if self.quick else list(cases))
        if unknown := [name for name in names if name not in cases]:
            raise jaxinv.InputError(f"no case {unknown[0]}. Choose from: {', '.join(cases)}.")
        seeds = {n: self.options.seeds or (1 if self.quick else cases[n].seeds) for n in names}
        for seed, name in itertools.product(range(max(seeds.values())), names):
            if seed < seeds[name]:
                yield name, seed

    def scaled(self, count: int) -> int:
        return 10 if self.quick else max(10, round(count * self.options.length))

    def chains(self, case: Case, seed: int) -> dict[str, int]:
        """A sampler's keys for this case, as the options scale it."""
        lengths = {"warmup": self.scaled(case.warmup), "iterations": self.scaled(case.iterations)}
        return lengths | {"chains": 2 if self.quick else case.chains, "seed": seed}

    def guided(self, case: Case, seed: int) -> jaxinv.Guided:
        """It runs until it has converged, unless the case gives its iterations."""
        if self.quick:
            return jaxinv.Guided(particles=32, chains=2, warmup=2, iterations=2, seed=seed)
        iterations = math.ceil(case.iterations * self.options.length) or None
        return jaxinv.Guided(iterations=iterations, seed=seed)

    def run(self, case: str, seed: int, problem: jaxinv.Problem, sampler: Any) -> jaxinv.Result:
        folder = self.folder / f"{case}-{seed}"
        print(f"{case}, seed {seed}", file=sys.stderr)
        if not (folder / "run.json").exists():
            return jaxinv.run(problem, folder, sampler=sampler, report=False)
        result = jaxinv.Result(folder)
        if not np.allclose(result.observed("data"), problem.data["data"].value, rtol=1e-4):
            raise jaxinv.InputError(f"{folder} was run on other data. Choose another --out.")
        return result if (folder / "summary.json").exists() else jaxinv.resume(folder, report=False)


def command(main: Callable[[], None]) -> None:
    """Call `main`, and end without a traceback on bad input or Ctrl-C."""
    try:
        main()
    except jaxinv.InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from here.", file=sys.stderr)
        sys.exit(130)


def _above_zero(kind: type) -> Callable[[str], float]:
    def positive(text: str) -> float:
        if not 0 < kind(text) < np.inf:
            raise ValueError(text)
        return kind(text)

    return positive
