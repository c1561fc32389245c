"""What is measured. It imports no JAX, so that the process which leads holds no card."""

from typing import NamedTuple

KERNELS, PLAIN, CPU = "kernels", "plain", "CPU"


class Case(NamedTuple):
    title: str
    problem: str
    sampler: str
    chains: tuple[int, int] | None
    """Few and many, at which its rate is measured. None for a whole run, with the default."""
    unit: str = "chain-iterations"
    has_kernels: bool = True


CASES = {
    "eikonal": Case("eikonal, `metropolis`", "crosshole", "Metropolis", (8, 256)),
    "snesim": Case("`snesim`, `metropolis`", "channels", "Metropolis", (8, 256)),
    "refraction": Case("refraction, `informed`", "refraction", "Informed", (8, 256), "solves"),
    "guided": Case("`snesim`, `guided`", "channels", "Guided", (8, 64), "particles"),
    "eikonal-tempering": Case("eikonal, `tempering`", "crosshole", "Tempering", (2, 32)),
    "snesim-tempering": Case("`snesim`, `tempering`", "channels", "Tempering", (2, 32)),
    "graph-cut": Case(
        "`graph_cut`, `metropolis`", "graph cut", "Metropolis", (8, 256), has_kernels=False
    ),
    "3-d": Case(
        "eikonal in 3-D, `metropolis`", "four boreholes", "Metropolis", (8, 64), has_kernels=False
    ),
    "whole-linear": Case("straight rays, `informed`", "straight", "Informed", None),
    "whole-refraction": Case("refraction, `informed`", "refraction", "Informed", None),
    "whole-guided": Case("`snesim`, `guided`", "channels", "Guided", None),
}


class Job(NamedTuple):
    """One row, which is one process."""

    case: str
    code: str
    """The card with our kernels, the card with the plain code, or the CPU."""
    chains: int | None
    rehearsal: bool


def jobs_of(names: list[str], rehearsal: bool) -> list[Job]:
    """The most telling come first, should time run out. A rehearsal runs each code once."""
    ranked = []
    for name in names:
        case = CASES[name]
        few, many = case.chains or (None, None)
        wanted = [(KERNELS if case.has_kernels else PLAIN, many, 0), (CPU, few, 0)]
        if case.chains and rehearsal:
            wanted += [(PLAIN, few, 1)] * case.has_kernels
        elif case.chains:
            wanted += [(KERNELS, few, 1), (PLAIN, many, 2)] * case.has_kernels + [(PLAIN, few, 3)]
        ranked += [(rank, Job(name, code, chains, rehearsal)) for code, chains, rank in wanted]
    return [job for _, job in sorted(ranked, key=lambda pair: pair[0])]
