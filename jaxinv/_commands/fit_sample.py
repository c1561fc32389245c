"""The sample that `fit` is given, as a model on a grid or as scattered points."""

from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxinv._core.errors import (
    InputError,
    array,
    masked_array,
    number,
    require_memory,
    warn,
    with_mask,
)
from jaxinv._io.read.arrays import PointsAsArrayError
from jaxinv._io.read.images import stored_image
from jaxinv._io.read.point_columns import (
    USUAL_AXES,
    axes_in_header,
    numeric_columns,
    point_columns,
    weights_column,
)
from jaxinv._io.read.points import read_points, table_of_points
from jaxinv._io.read.stored import Stored
from jaxinv._io.read.tables import Table


def as_points(
    sample: Any, axes: str | None, file: Path | None
) -> tuple[Float[np.ndarray, "n columns"], str, Float[np.ndarray, " n"] | None]:
    """The rows, their axes, and the weights that the file gives."""
    weights = None
    if file is None:
        given = masked_array("sample", sample)
        rows = np.ma.compress_rows(given) if given.ndim == 2 else given.data
    else:
        table = table_of_points(Path(sample))
        axes = axes or axes_in_header(table) or USUAL_AXES.get(_columns_before_the_value(table))
        read = read_points(Path(sample), axes or "x", values="sample" if axes else "all")
        rows, weights = read.rows, read.weights
    axes = axes or USUAL_AXES.get(rows.shape[-1] - 1 if rows.ndim else 0)
    if axes is None or rows.ndim != 2 or rows.shape[1] <= len(axes):
        raise InputError(
            f"sample must be rows of coordinates ({', '.join(axes or 'xyz')}) and then a value, "
            f"not an array of shape {rows.shape}. Say which coordinates it has with axes."
        )
    if rows.shape[1] > len(axes) + 1:
        warn(f"the sample has {rows.shape[1] - len(axes)} columns of values. The first is fitted.")
    return rows[:, : len(axes) + 1], axes, weights


def _columns_before_the_value(table: Table) -> int:
    if table.chosen is None:
        columns = point_columns(table, "")[1]
        return len(columns) - 1 - (weights_column(table, []) in columns)
    return sum(index < table.chosen for index in numeric_columns(table))


def as_model(
    sample: Any, cell: Any, axes: str | None, file: Path | None
) -> tuple[Float[np.ndarray, "*shape"], list[float], str]:
    try:
        stored = stored_image(Path(sample)) if file else Stored(with_mask(sample).filled(np.nan))
    except PointsAsArrayError as error:
        raise InputError(f"{error} If its rows are points, set points (--points).") from None
    except (TypeError, ValueError) as error:
        if file is not None:
            raise
        raise InputError(f"sample must be a file or an array of numbers: {error}") from None
    model = stored.values
    if not 1 <= model.ndim <= 3 or np.isinf(model).any():
        raise InputError("sample must have 1, 2 or 3 axes, and be finite or NaN in every cell.")
    if cell is None and model.ndim == 2 and 1 < model.shape[1] <= 4:
        raise InputError(
            f"the sample has only {model.shape[1]} columns. If its rows are coordinates and a "
            "value, set points (--points). If it is a model, give its cell size."
        )
    axes = axes or USUAL_AXES[model.ndim]
    if len(axes) != model.ndim:
        raise InputError(f"axes = '{axes}' does not suit a sample of shape {model.shape}.")
    sizes = [
        number("cell", size, above=0) for size in array("cell", 1 if cell is None else cell).flat
    ]
    if len(sizes) not in (1, model.ndim):
        raise InputError(f"cell must be one number, or one for each of {', '.join(axes)}.")
    require_memory("the semivariogram", 100 * 1.5**model.ndim * model.size, "Use part of it.")
    return stored.laid_on(axes[::-1]).values, sizes * (model.ndim // len(sizes)), axes
