"""Sparse matrices, as SciPy and MATLAB save them."""

import zipfile
from pathlib import Path
from typing import Any

from jaxinv._io.read.formats import format_of
from jaxinv._io.read.matlab import mat_shapes
from jaxinv._io.read.readings import record, spread_of
from jaxinv._io.read.text import reading, require_array_size, split_part, unpacked_size


def read_sparse(path: Path) -> Any:
    """A SciPy sparse array; None if the file holds anything else."""
    import scipy.io
    import scipy.sparse

    file, part = split_part(path)
    matrix = None
    with reading(file, "a sparse matrix"):
        if format_of(file) == ".npz" and part is None and _is_from_scipy(file):
            require_array_size(file, unpacked_size(file) // 8)
            with file.open("rb") as stream:
                matrix = scipy.sparse.load_npz(stream)  # which unpickles nothing
        elif format_of(file) == ".mat" and (name := _sparse_variable(file, part)):
            with file.open("rb") as stream:
                matrix = scipy.io.loadmat(stream, variable_names=[name])[name]
        if matrix is None:
            return None
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # indices out of range
        matrix = scipy.sparse.csr_array(matrix)
    facts = {"shape": list(matrix.shape), "missing": 0, "min": 0.0, "max": 0.0}
    note = f"sparse, with {matrix.nnz:,} entries"
    record(path, lambda: facts | {"note": note} | spread_of(matrix.data))
    return matrix


def _is_from_scipy(file: Path) -> bool:
    with zipfile.ZipFile(file) as archive:
        return {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist())


def _sparse_variable(file: Path, part: str | None) -> str | None:
    import scipy.io

    shapes = mat_shapes(file)
    name = part or (next(iter(shapes)) if len(shapes) == 1 else None)
    with file.open("rb") as stream:
        kinds = {variable: kind for variable, _, kind in scipy.io.whosmat(stream)}
    return name if kinds.get(name) == "sparse" else None
