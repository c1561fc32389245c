"""Numeric arrays from MATLAB's .mat files."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._io.read.text import reading, require_array_size, require_file

_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")


def mat_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """The numeric variables, from their headers alone."""
    import scipy.io

    require_file(path)
    with reading(path, "a MATLAB file"), path.open("rb") as file:
        if scipy.io.matlab.matfile_version(file)[0] > 1:
            raise InputError(f"{path} is in MATLAB's format 7.3. Save it with save(..., '-v7').")
        listed = scipy.io.whosmat(file)
    return {name: shape for name, shape, kind in listed if kind.startswith(_NUMERIC)}


def mat_arrays(path: Path, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Those of `names` that the file has."""
    import scipy.io

    shapes = mat_shapes(path)
    names = [name for name in names if name in shapes]
    require_array_size(path, sum(math.prod(shapes[name]) for name in names))
    with reading(path, "a MATLAB file"), path.open("rb") as file:
        loaded = scipy.io.loadmat(file, variable_names=names)
        dense = {n: loaded[n].toarray() if hasattr(loaded[n], "nnz") else loaded[n] for n in names}
    return {name: real_numbers(path, values) for name, values in dense.items()}


def real_numbers(path: Path, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {values.dtype} values. Save plain, real numbers.")
    return values.astype(np.float64, copy=False)
