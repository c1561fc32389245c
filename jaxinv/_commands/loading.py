"""How every command that computes with a problem takes it up."""

from dataclasses import replace

from jaxinv._checks.own_code import as_it_is_now
from jaxinv._config.load import Config, Source, load
from jaxinv._config.radar_defaults import require_radar_for_defaults
from jaxinv._core.arguments import Overrides


def load_afresh(
    config: Source, overrides: Overrides | None = None, *, modelling_error: bool = True
) -> Config:
    """`load`, with the user's code as it is now, and no default that does not suit the data."""
    loaded = load(config, overrides, modelling_error=modelling_error)
    for name, dataset in loaded.problem.data.items():
        require_radar_for_defaults(loaded.problem, name, dataset.forward, loaded.picks)
    return replace(loaded, problem=as_it_is_now(loaded.problem))
