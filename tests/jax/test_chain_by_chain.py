import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxinv._jax.chain_by_chain import chain_by_chain

RANDOM = np.random.default_rng(0)
ROOTS, RIGHT = RANDOM.normal(size=(2, 3, 4, 4)), RANDOM.normal(size=(2, 3, 4))


def plain(root, right):
    matrix = root @ root.T + jnp.eye(4)
    return jnp.sin(jnp.linalg.solve(matrix, right)).sum() + jnp.linalg.cholesky(matrix).sum()


def looped(root, right):
    return chain_by_chain(lambda right: plain(root, right), right)


@pytest.mark.parametrize(("inner", "count"), [((0, 0), 3), ((None, 0), 3), ((None, 0), 1)])
def test_values_and_derivatives_are_unchanged_however_they_are_batched(inner, count):
    roots, right = ROOTS if inner[0] == 0 else ROOTS[:, 0], RIGHT[:, :count]

    def results(function):
        batched = jax.vmap(jax.vmap(function, inner))
        slopes = jax.grad(lambda *arguments: batched(*arguments).sum(), (0, 1))
        bends = jax.grad(lambda *arguments: jnp.sum(slopes(*arguments)[1] ** 2))
        return jax.jit(lambda *at: (batched(*at), *slopes(*at), bends(*at)))(roots, right)

    for found, wanted in zip(results(looped), results(plain), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-4)


def test_it_takes_code_that_jax_expands_only_when_it_compiles():
    def rank(row):
        return jnp.searchsorted(jnp.sort(row), row[0])  # such code, in JAX 0.12

    ranks = jax.vmap(lambda row: chain_by_chain(rank, row))
    for found in (ranks(RIGHT[0]), jax.jit(ranks)(RIGHT[0])):
        np.testing.assert_array_equal(found, (RIGHT[0] < RIGHT[0, :, :1]).sum(axis=1))


@pytest.mark.parametrize("count", [3, 1])
def test_only_accelerators_are_given_batches(count):
    batched = jax.jit(jax.vmap(jax.vmap(jax.grad(looped))))
    arguments = ROOTS[:, :count], RIGHT[:, :count]

    def loops(platform):
        exported = jax.export.export(batched, platforms=[platform])(*arguments)
        return "stablehlo.while" in exported.mlir_module()

    assert loops("cpu")
    assert not loops("cuda")


EVERY_CORE_BUSY = """
import os, sys
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
import jax.numpy as jnp
import jaxinv as ji

grid = ji.Grid(x=ji.Axis(0.5, 1, 200))
field = ji.Cholesky(grid, mean=0, covariance="1 Sph({range})")
leaky = lambda m: jnp.diag(3 + jnp.exp(m)) - jnp.eye(200, k=1) - jnp.eye(200, k=-1)
heads = ji.Function(lambda m: jnp.linalg.solve(leaky(m), jnp.ones(200))[0], 1)
data = ji.Data(heads, [1], ji.Noise(std=1))
problem = ji.Problem(grid, {"range": ji.Uniform(low=2, high=8), "m": field}, {"d": data})
sampler = ji.Metropolis(warmup=0, iterations=200)
ji.run(problem, sys.argv[1], sampler=sampler, devices=2, report=False, progress=False)
"""


@pytest.mark.optimised
def test_chains_that_factorise_on_every_core_do_not_hang(tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    del environment["PJRT_NPROC"]  # the hang needs a thread for each core
    command = [sys.executable, "-c", EVERY_CORE_BUSY, tmp_path / "run"]
    subprocess.run(command, env=environment, check=True, timeout=300)
