"""Every built-in part lowers for GPU and TPU, and a block never calls back to the host."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._core.component import arguments
from jaxinv._jax.platforms import as_if_on
from jaxinv._registry import FORWARDS, PRIORS, SAMPLERS
from jaxinv._run import block
from jaxinv._samplers.metropolis.extended import MetropolisState
from jaxinv._samplers.metropolis.move import first_steps, groups_of, propose
from tests.priors.test_contract import CASES

GRID = ji.Grid(x=ji.Axis(0.5, 1, 4), z=ji.Axis(0.5, 1, 5))
SENSORS = (GRID, [[0, 1], [0, 4]], [[4, 3], [4, 2]])
FORWARD = {
    "straight_ray": lambda: ji.StraightRay(*SENSORS, slowness="m"),
    "fat_ray": lambda: ji.FatRay(*SENSORS, slowness="m"),
    "eikonal": lambda: ji.Eikonal(*SENSORS, slowness="m"),
    "matrix": lambda: ji.Matrix(np.ones((2, 20)), field="m"),
    "convolution": lambda: ji.Convolution(*SENSORS[:2], field="m", ranges=[2, 1]),
    "point": lambda: ji.Point(*SENSORS[:2], field="m"),
    "python": lambda: ji.Function(lambda m: jnp.sin(m[0, :2]), 2),
}


def problem_with(forward):
    prior = ji.Gaussian(GRID, mean=7, std=0.1, per_cell=True)
    return ji.Problem(GRID, {"m": prior}, {"d": ji.Data(forward, [31, 31], ji.Noise(std=1))})


def host_calls(function, *arguments):
    """What leaves the device in the programs for cuda and tpu."""
    arrays, static = eqx.partition(arguments, eqx.is_array)
    traced = jax.jit(lambda arrays: jax.tree.leaves(function(*eqx.combine(arrays, static))))
    text = jax.export.export(traced, platforms=("cuda", "tpu"))(arrays).mlir_module()
    marks = ("callback", "infeed", "outfeed", "stablehlo.send", "stablehlo.recv", "_host")
    code = [line.partition(" loc(")[0] for line in text.splitlines() if "stablehlo." in line]
    return [line for line in code if any(mark in line for mark in marks)]


def host_calls_of_block(problem, sampler, state=None):
    if state is None:
        state = sampler.init(jax.random.key(0), problem)
    todo = block.schedule(sampler.plan(problem), 0, 1, 1)
    return host_calls(block.run_block, sampler, problem, np.zeros(2, np.uint32), state, todo)


def unstarted(problem):
    """A Metropolis state of zeros, which saves compiling `init`."""
    keys = jax.random.split(jax.random.key(0), 8)
    shapes = jax.eval_shape(jax.vmap(lambda key: problem.evaluate(problem.draw(key))), keys)
    models = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
    return MetropolisState(models, first_steps(problem))


def prior_alone(name):
    built = (case.build() for case in CASES)
    prior = next(prior for prior in built if type(prior) is PRIORS[name] and not prior.needs)
    return ji.Problem(arguments(prior).get("grid"), {"m": prior})


@pytest.mark.parametrize("name", PRIORS)
def test_each_prior_stays_on_the_device(name):
    problem = prior_alone(name)
    assert not host_calls_of_block(problem, ji.Metropolis(), unstarted(problem))
    assert not host_calls(lambda problem: problem.draw(jax.random.key(0)), problem)


@pytest.mark.parametrize("name", FORWARDS)
def test_each_forward_model_and_its_gradient_stay_on_the_device(name):
    problem = problem_with(FORWARD[name]())
    assert not host_calls_of_block(problem, ji.Metropolis(), unstarted(problem))
    slope = jax.grad(lambda m, problem: problem.predict({"m": m})["d"].sum())
    assert not host_calls(slope, np.ones(GRID.shape, np.float32), problem)


@pytest.mark.parametrize("name", sorted(SAMPLERS.keys() - {"auto", "collapsed", "guided"}))
def test_each_sampler_stays_on_the_device(name):
    problem = problem_with(FORWARD["straight_ray"]())
    assert not host_calls_of_block(problem, SAMPLERS[name]())


def test_the_collapsed_sampler_stays_on_the_device():
    known = problem_with(FORWARD["straight_ray"]())
    field = ji.FFTMA(GRID, mean=7, covariance="0.01 Sph({range})")
    problem = ji.Problem(GRID, {"range": ji.Uniform(low=1, high=3), "m": field}, known.data)
    with jax.enable_x64():
        assert not host_calls_of_block(problem, ji.Collapsed())


def test_the_guided_sampler_and_search_trees_stay_on_the_device():
    image = 7 + np.indices((12, 12)).sum(axis=0) // 3 % 2
    prior = ji.SNESIM(GRID, training_image=image, neighbours=6).with_trees()
    problem = ji.Problem(GRID, {"m": prior}, problem_with(FORWARD["straight_ray"]()).data)
    assert not host_calls_of_block(problem, ji.Guided())
    assert not host_calls(lambda problem: problem.draw(jax.random.key(0)), problem)


def test_a_function_outside_jax_is_found_out():
    problem = problem_with(ji.Function(lambda m: np.sin(np.asarray(m)[0, :2]), 2))
    with pytest.raises((NotImplementedError, ValueError), match="callback"):
        host_calls_of_block(problem, ji.Metropolis(), unstarted(problem))


@pytest.mark.parametrize("name", PRIORS)
def test_each_prior_moves_on_all_rungs_at_once(name):
    """Only an accelerator takes the rungs of a large model together, each with its own step."""
    problem = prior_alone(name)
    (models, steps), keys = unstarted(problem), jax.random.split(jax.random.key(0), 8)

    def moved(problem, models, exploring):
        def one(key, model, step):
            groups = groups_of(problem, together=False)
            return propose(problem, groups, 0, None, key, model, step[None], exploring)

        return jax.vmap(one)(keys, models, jnp.linspace(steps[0] / 2, steps[0], 8))

    with as_if_on("gpu"):
        assert not host_calls(moved, problem, models, np.array(True))
