"""A member that a base class gains must not break a user's field of the same name."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji


class Scaled(ji.WhiteNoisePrior):
    span: float
    cell_variance: np.ndarray
    shape: tuple[int, ...] = (2,)

    def transform(self, noise, given=None):
        return self.span * jnp.sqrt(self.cell_variance) * noise


class Picked(ji.Forward):
    sources: tuple[int, ...]
    size: int

    def __call__(self, values):
        return values["m"][np.array(self.sources)]


def test_a_field_may_have_the_name_of_a_property_or_method_of_its_base():
    prior, forward = Scaled(3.0, np.array([1.0, 4.0])), Picked((1,), 1)
    predicted = jax.jit(lambda noise: forward({"m": prior.transform(noise)}))(jnp.ones(2))
    assert predicted.tolist() == [6]


def test_such_a_field_does_not_take_the_member_as_its_default():
    with pytest.raises(TypeError, match="cell_variance"):
        Scaled(3.0)
