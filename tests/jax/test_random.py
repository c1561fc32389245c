import jax
import numpy as np
import pytest

from jaxinv._jax.random import normal, uniform

KEYS = jax.random.split(jax.random.key(0), 3)


@pytest.mark.parametrize("shape", [(), (7,), (2, 3), (2, 1, 3)])
def test_the_values_are_those_of_a_draw_in_that_shape(shape):
    for key in KEYS:
        np.testing.assert_array_equal(normal(key, shape), jax.random.normal(key, shape))
        shaped = jax.random.uniform(key, shape, minval=2, maxval=5)
        np.testing.assert_array_equal(uniform(key, shape, 2, 5), shaped)
