"""A run's draws as the objects of xarray and ArviZ, which are imported only here."""

import importlib
import io
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import InputError
from jaxinv._results.netcdf import add_posterior
from jaxinv._store.folder import RunFolder


def posterior_dataset(folder: RunFolder) -> Any:
    """The group `posterior` of posterior.nc, also before the run has ended; air is NaN."""
    import h5netcdf

    xarray, memory = _imported("xarray"), io.BytesIO()
    with h5netcdf.File(memory, "w") as file:
        add_posterior(file, folder)
    dataset = xarray.load_dataset(memory, engine="h5netcdf")
    for variable in dataset.data_vars.values():
        variable.values[:, :, folder.manifest.air_of(variable.attrs["long_name"])] = np.nan
    return dataset


def inference_data(
    folder: RunFolder, replicate: Callable[[str], Float[np.ndarray, "chain draw data"]]
) -> Any:
    """The groups of posterior.nc, and a `posterior_predictive` of each data set by name."""
    arviz, xarray, path = _imported("arviz"), _imported("xarray"), folder.home / "posterior.nc"
    groups, draws = {}, folder.progress.draws
    if path.exists():
        with xarray.open_datatree(path, engine="h5netcdf") as tree:
            groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
    if "posterior" not in groups or groups["posterior"].sizes["draw"] < draws:
        raise InputError(
            f"{folder.path} has not ended, so it has no posterior.nc of these draws. Resume it, "
            "or use to_xarray."
        )
    for name in groups.keys() & {"posterior", "sample_stats", "log_likelihood"}:
        groups[name] = groups[name].isel(draw=slice(draws))  # it may have been resumed since
    observed, counts = groups["observed_data"], groups["posterior"][["chain", "draw"]].coords
    if not folder.manifest.data:
        del groups["observed_data"]
    else:
        replicated = {
            key: (("chain", "draw", *data.dims), replicate(data.attrs["long_name"]))
            for key, data in observed.data_vars.items()
        }
        groups["posterior_predictive"] = xarray.Dataset(replicated, {**counts, **observed.coords})
    is_old = arviz.__version__.startswith("0.")
    return arviz.InferenceData(**groups) if is_old else xarray.DataTree.from_dict(groups)


def _imported(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise InputError(
            f"this needs {package}. Install it with `pip install {package}`."
        ) from None
