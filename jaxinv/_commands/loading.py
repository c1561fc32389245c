"""How every command that computes with a problem takes it up."""

from dataclasses import replace

from jaxinv._arguments import Overrides
from jaxinv._checks.grids import require_one_grid
from jaxinv._checks.own_code import as_it_is_now
from jaxinv._checks.radar_defaults import require_radar_for_defaults
from jaxinv._config.load import Config, Source, load


def load_afresh(
    config: Source, overrides: Overrides | None = None, *, modelling_error: bool = True
) -> Config:
    """`load`, with the user's code as it is now, and with all parts on one grid."""
    loaded = load(config, overrides, modelling_error=modelling_error)
    require_one_grid(loaded.problem)
    require_radar_for_defaults(loaded.problem)
    return replace(loaded, problem=as_it_is_now(loaded.problem))
