"""The report on a data set's noise: its sensors' shifts, and the data that it discounts."""

import numpy as np

from jaxinv._core.text import figure
from jaxinv._noise.distributions import StudentT
from jaxinv._report.figures.statics import plot_shifts, sensors_of
from jaxinv._report.html import Markup, element, paragraph, picture, table
from jaxinv._results.misfit import in_use, mean_residual, noise_scale, shifts_of
from jaxinv._store.folder import RunFolder

_FAR = 4  # residual over the noise's scale, from which a datum is listed
_MOST_ROWS = 200  # of the table of discounted data; the sentence above it names them all


def statics(folder: RunFolder, name: str) -> Markup | None:
    shifts = shifts_of(folder, name)
    if shifts is None:
        return None
    rows = [
        (
            kind,
            ", ".join(f"{at:.10g}" for at in place),
            figure(shifts.mean[i]),
            figure(shifts.std[i]),
        )
        for kind, (indices, places) in sensors_of(folder, name, shifts).items()
        for i, place in zip(indices, places, strict=True)
    ]
    whole = [
        paragraph(f"The whole survey is shifted by {mean} ± {std} (one standard deviation).")
        for kind, _, mean, std in rows
        if kind == "survey"
    ]
    axes = f" ({', '.join(folder.grid.names[::-1])})" if folder.grid else ""
    listed = table(["", f"position{axes}", "shift", "std"], rows)
    caption = (
        "Each sensor's shift, ± 2 standard deviations. It is above 0 where the observed values "
        "are larger than the ground explains."
    )
    return element(
        "div",
        element("h3", "Statics"),
        *whole,
        picture(plot_shifts(folder, name, shifts), caption),
        element("details", element("summary", "Every shift"), listed),
    )


def far_off(folder: RunFolder, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their places among the data in use; and all mean residuals, as they are and over std."""
    residual, std = mean_residual(folder, name), folder.required("std", name)[in_use(folder, name)]
    scaled = residual / (std * noise_scale(folder, name))
    return np.flatnonzero(np.abs(scaled) > _FAR), residual, scaled


def discounted(folder: RunFolder, name: str) -> Markup | None:
    noise = folder.manifest.data[name].distribution
    if not isinstance(noise, StudentT) or not folder.progress.draws:
        return None
    used, heading = in_use(folder, name), element("h3", "Discounted data")
    far, residual, scaled = far_off(folder, name)
    if not len(far):
        return element("div", heading, paragraph(f"No datum is more than {_FAR} std off."))
    lines, file = folder.fixed("lines", name), folder.fixed("file", name)
    numbers = used + 1 if lines is None else lines[used]
    word, where = ("number", "") if file is None else (str(file[1]), f" of {file[0]}")
    sentence = (
        f"{len(far):,} of {len(used):,} data are more than {_FAR} std off, and hardly bear on the "
        f"model. Check {word}{'s' * (len(far) > 1)} {', '.join(map(str, numbers[far]))}{where}."
    )
    observed = folder.required("observed", name)[used]
    rows = [
        (
            numbers[i],
            f"{observed[i]:.6g}",
            *map(figure, (residual[i], scaled[i], noise.weight(scaled[i]))),
        )
        for i in far[np.argsort(-np.abs(scaled[far]))][:_MOST_ROWS]
    ]
    header = [word, "observed", "residual", "residual / std", "weight"]
    worst = element("details", element("summary", "The worst first"), table(header, rows))
    return element("div", heading, paragraph(sentence), worst)
