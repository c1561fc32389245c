import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxinv._core.errors import InputError
from jaxinv._forward.function import Function, plain_failures

SHAPES = {"field": (2, 3), "gain": ()}
VALUES = {"field": jnp.arange(6.0).reshape(2, 3), "gain": jnp.array(2.0)}
CHAINS = {"field": jnp.arange(12.0).reshape(2, 2, 3), "gain": jnp.array([1.0, 2.0])}


def in_jax(field, gain):
    return gain * jnp.sum(field, axis=1)


def in_numpy(field, gain):
    assert field.dtype == np.float64
    field *= float(gain)  # it may overwrite what it is given
    return np.asarray(field).sum(axis=1)


def checked(function, size=2, **keys):
    forward = Function(function, size, **keys)
    forward.check(SHAPES)
    return forward


@pytest.mark.parametrize(("function", "differentiable"), [(in_jax, True), (in_numpy, False)])
def test_jax_and_numpy_functions_are_told_apart_and_agree(function, differentiable):
    forward = checked(function)
    assert forward.differentiable == differentiable
    np.testing.assert_allclose(forward(VALUES), [6, 24])
    np.testing.assert_allclose(jax.jit(jax.vmap(forward.__call__))(CHAINS), [[3, 12], [42, 60]])


def test_a_traced_function_has_a_jacobian():
    np.testing.assert_allclose(checked(in_jax).jacobian(VALUES)["gain"], [3, 12])


def test_a_while_loop_is_traced_but_not_called_differentiable():
    def halve(gain):
        return jax.lax.while_loop(lambda x: x > 0.3, lambda x: x / 2, gain)

    forward = checked(halve, size=1)
    assert not forward.differentiable
    assert "callback" not in str(jax.make_jaxpr(forward.__call__)(VALUES))


def test_a_result_that_does_not_come_from_the_tracers_is_not_frozen():
    def through_text(gain):
        text = str(gain)
        return [float(text) if text[0].isdigit() else 0.0]

    np.testing.assert_allclose(jax.jit(checked(through_text, size=1).__call__)(VALUES), [2])


def test_either_way_can_be_forced():
    on_host = checked(in_jax, traced=False)
    assert not on_host.differentiable
    np.testing.assert_allclose(on_host(VALUES), [6, 24])
    with pytest.raises(InputError, match=r"'in_numpy' cannot be traced.*traced = false"):
        checked(in_numpy, traced=True)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda field: field.ravel(), "returned 6 values .* there are 2 data"),
        (lambda feild: feild, "takes 'feild'.*Did you mean 'field'"),
        (lambda: 1, "takes none of the priors"),
    ],
)
def test_faults_that_need_no_values_are_refused_by_check(function, message):
    with pytest.raises(InputError, match=message):
        checked(function)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda gain: [1 / (float(gain) - 2)] * 2, r"ZeroDivisionError at test_function.py, line"),
        (lambda gain: np.ones(3) * float(gain), "returned 3 values"),
        (lambda gain: None, "must return real numbers, not None"),
    ],
)
def test_faults_on_the_host_come_out_of_compiled_code_plainly(function, message, capfd):
    forward = checked(function)
    with pytest.raises(InputError, match=message):
        forward(VALUES)
    with pytest.raises(InputError, match=message), plain_failures():
        jax.block_until_ready(jax.jit(jax.vmap(forward.__call__))(CHAINS))
    assert "Traceback" not in capfd.readouterr().err
