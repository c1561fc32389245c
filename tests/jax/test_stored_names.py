from typing import NamedTuple

import jax
import numpy as np

from jaxinv._jax.stored_names import stored_as, stored_names

ONE = np.ones(1)


class Plain(NamedTuple):
    new: object
    other: object


@stored_as(new="old")
class Renamed(NamedTuple):
    new: object
    other: object


def test_names_are_the_paths_that_jax_gives():
    state = Plain({"b": (ONE, None, [ONE, 0]), "a": ONE}, Plain(ONE, {}))
    paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(state)]
    assert stored_names(state) == paths and len(paths) == 5
    assert stored_names(ONE) == [""]


def test_a_field_is_renamed_in_its_own_class_alone_at_any_depth():
    state = Plain(Renamed(ONE, {"new": Renamed(Plain(ONE, None), None)}), None)
    assert stored_names(state) == [".new.old", ".new.other['new'].old.new"]
