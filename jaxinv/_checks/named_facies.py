"""Named facies are numbered from 0, and their training image may have other codes for them."""

import numpy as np

from jaxinv._core.component import arguments, is_built_in
from jaxinv._core.domain import on_axes
from jaxinv._core.errors import InputError
from jaxinv._priors.hard_data import hard_cells
from jaxinv._priors.parameters import numbered
from jaxinv._priors.training_image import facies_by_code, prepare_image
from jaxinv._problem import Problem


def require_clear_facies(problem: Problem) -> None:
    """Refuse hard data that are some facies as numbers, and others as the image's codes."""
    for name, prior in problem.priors.items():
        given = (arguments(prior) or {}) if is_built_in(type(prior)) else {}
        names = given.get("values", ())
        if numbered(names) is names or not given.keys() >= {"training_image", "hard_data"}:
            continue
        grid = on_axes(given["grid"], given.get("axes"))
        image = prepare_image(grid, given["training_image"], values=names)
        assert image.codes is not None and image.values is not None
        numbers = hard_cells(grid, given["hard_data"])[1]
        by_code = facies_by_code(numbers, image.codes, image.values)
        if np.isin(numbers, image.values).all() and (unclear := by_code != numbers).any():
            number, coded = int(numbers[unclear][0]), by_code[unclear][0]
            raise InputError(
                f"prior.{name.removesuffix('_facies')}: {number} in hard_data may be "
                f"{names[number]!r}, counting values from 0, or {names[coded]!r}, whose code it is "
                "in training_image. Name the facies in a file of hard data, or code both the "
                "image and hard_data as 0, 1, … in the order of values."
            )
