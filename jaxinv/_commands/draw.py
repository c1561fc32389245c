"""`jaxinv draw`."""

import os
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxinv._checks.prior_draws import prior_draws
from jaxinv._commands.loading import load_afresh
from jaxinv._config.load import Source
from jaxinv._core.errors import integer, warn
from jaxinv._io.write.netcdf import write_draws
from jaxinv._io.write.outputs import PICTURES, replacing, write_picture
from jaxinv._run.devices import prepare_jax
from jaxinv._store.guard import output_file


def draw(
    config: Source,
    n: int,
    out: str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    plot: str | os.PathLike[str] | None = None,
) -> dict[str, Float[np.ndarray, "draw *shape"]]:
    """Draw independent realisations of each prior and derived value.

    Args:
        config: A problem file, a folder that holds `problem.toml`, or a `Problem`.
        n: How many to draw. A larger `n` begins with the same realisations.
        out: A NetCDF file for them, with the dimensions (draw, z, y, x) less absent axes.
        seed: The seed of the random numbers.
        plot: A file for a picture of the first few.

    Returns:
        The realisations by name, each with the draws along its first axis.

    Example:
        >>> jaxinv.draw(problem, 3)["porosity"].shape
        (3, 4, 6)
    """
    n, seed = integer("n", n), integer("seed", seed, least=0)
    prepare_jax()
    loaded = load_afresh(config, modelling_error=False)
    problem = loaded.problem
    file = None if out is None else output_file(out, (".nc",), loaded.files)
    picture = None if plot is None else output_file(plot, PICTURES, loaded.files)
    draws = prior_draws(problem, n, seed)
    for name, values in draws.items():
        broken = int((~np.isfinite(values.reshape(n, -1))).any(axis=1).sum())
        if broken and name in problem.derived:
            warn(f"derived.{name}: {broken} of {n} draws are not finite. Bound its priors.")
        elif broken:
            warn(
                f"prior.{name}: {broken} of {n} draws are NaN, as a hyperparameter such as a range "
                "fell outside its domain. Bound that hyperparameter's prior."
            )
    if file:
        with replacing(file) as partial:
            write_draws(partial, problem.grid, draws, problem.network.domains, problem.labels)
    if picture:
        from jaxinv._report.figures.fields import plot_draws
        from jaxinv._report.figures.layout import FILE_DPI

        domains = problem.network.domains
        write_picture(picture, plot_draws(problem.grid, draws, domains, problem.labels), FILE_DPI)
    return draws


def describe(draws: Mapping[str, np.ndarray]) -> str:
    return "\n".join(
        f"{name}: {len(values):,} draws, mean {values.mean():.4g}, std {values.std():.4g}, "
        f"from {values.min():.4g} to {values.max():.4g}"
        for name, values in draws.items()
    )
