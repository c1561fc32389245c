"""The GPU kernels, interpreted on the CPU, give what the plain code gives, or are left out."""

import itertools
import re
import tomllib
import warnings
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from packaging.requirements import Requirement

import jaxinv as ji
from jaxinv._forward.sweeping import adjoint, solver
from jaxinv._jax import kernels
from jaxinv._jax.platforms import as_if_on
from jaxinv._priors.multiple_point import counted
from jaxinv._problem import prepared
from jaxinv._run import block
from jaxinv._run.kernel_trials import trials_of
from jaxinv._run.kernels import faults_in
from jaxinv._samplers.guided import walk
from jaxinv._synthetic import problems
from scripts.device.cards import CARDS, lowering_for
from tests.support import sample

STD = 0.05
CHAINS = ji.Metropolis(warmup=0, iterations=4, thin=1)
UNTRACED = itertools.count(100)  # a limit that no other solver has, so that a patch is traced
WHY_UNAVAILABLE = kernels.why_unavailable


@pytest.fixture(autouse=True)
def gpu(monkeypatch):
    """Interpreting a kernel needs no compiler, so it is tested under a JAX with none too."""
    monkeypatch.setattr(kernels, "why_unavailable", lambda: None)
    with as_if_on("gpu"):
        yield


def hill(anisotropy=1.0, limit=200, **noise):
    grid = ji.Grid(x=ji.Axis(0.5, 1, 9), z=ji.Axis(0.25, 0.5, 5), surface=[(0, 1.1), (9, 0)])
    x = np.linspace(0.3, 8.7, 5)
    sensors = np.column_stack([x, 1.15 - x * 1.1 / 9])
    pairs = (sensors[each] for each in np.triu_indices(5, 1))
    rays = ji.Eikonal(grid, *pairs, slowness="s", anisotropy=anisotropy, max_iterations=limit)
    priors = {"s": ji.Uniform(grid, low=1, high=3, per_cell=True)}
    priors |= {"ratio": ji.Uniform(low=0.8, high=1.1)} if anisotropy == "ratio" else {}
    priors |= {"scale": ji.Uniform(low=0.01, high=0.02)} if "scale" in noise else {}
    data = ji.Data(rays, np.full(10, 8.0), ji.Noise(**{"std": STD} | noise))
    return ji.Problem(grid, priors, {"d": data})


def facies(neighbours=8):
    grid, random = ji.Grid(x=ji.Axis(0, 1, 6), z=ji.Axis(0, 1, 7)), np.random.default_rng(0)
    image = (np.indices((20, 20)).sum(axis=0) // 3 + (random.random((20, 20)) < 0.2)) % 3
    hard = [(2, 3, 2000)]
    prior = ji.SNESIM(
        grid, training_image=image, values=[900, 2000, 3000], neighbours=neighbours, hard_data=hard
    )
    data = ji.Data(ji.Point(grid, [(1, 1)], field="m"), [1000], ji.Noise(std=500))
    return prepared(ji.Problem(grid, {"m": prior.with_trees()}, {"d": data}), 1)


def trials(problem, sampler):
    return {trial.kernel: trial for trial in trials_of(problem, sampler, 1)}


def in_the_second_chain(change):
    """`change` of an array, which under `vmap` is made only to the second of the batch."""
    function = jax.custom_batching.custom_vmap(lambda array: array)

    @function.def_vmap
    def rule(size, _, arrays):
        return (arrays.at[1].set(change(arrays[1])) if size > 1 else function(arrays)), True

    return lambda array: function(array)


def test_the_eikonal_kernels_follow_topography_and_an_unknown_anisotropy(monkeypatch):
    monkeypatch.setattr("jaxinv._forward.sweeping.kernel._NODES_AT_ONCE", 4)  # lines in pieces
    found = faults_in(trials(hill("ratio"), ji.Informed()).values())
    assert found == {kernels.EIKONAL: None, kernels.ADJOINT: None}


def test_the_eikonal_kernels_read_each_source_in_its_own_region():
    grid, x = ji.Grid(x=ji.Axis(0.5, 1, 40), z=ji.Axis(0.5, 1, 3)), np.arange(1.0, 36, 7)
    rays = ji.Eikonal(grid, np.c_[x, 0 * x], np.c_[x + 3, 0 * x], slowness="s")
    data = {"d": ji.Data(rays, np.full(5, 6.0), ji.Noise(std=STD))}
    line = ji.Problem(grid, {"s": ji.Uniform(grid, low=1, high=3, per_cell=True)}, data)
    assert rays.shots.region != grid.shape
    found = faults_in(trials(line, ji.Informed()).values())
    assert found == {kernels.EIKONAL: None, kernels.ADJOINT: None}


def test_the_eikonal_kernels_follow_draped_cells():
    x = np.arange(1.0, 12, 2)
    ground = np.c_[x, np.sin(x / 2)]
    grid = ji.Grid(x=ji.Axis(0.5, 1, 12), z=ji.Axis(0.5, 1, 4), surface=ground, draped=True)
    rays = ji.Eikonal(grid, ground[:3], ground[:2:-1], slowness="s")
    data = {"d": ji.Data(rays, np.full(3, 6.0), ji.Noise(std=STD))}
    line = ji.Problem(grid, {"s": ji.Uniform(grid, low=1, high=3, per_cell=True)}, data)
    found = faults_in(trials(line, ji.Informed()).values())
    assert found == {kernels.EIKONAL: None, kernels.ADJOINT: None}


def test_three_dimensions_take_the_plain_code():
    assert not trials(problems.four_boreholes(0.1), ji.Informed())


def test_the_kernels_for_facies_pass():
    found = faults_in(trials(facies(), ji.Guided(particles=40, chains=2)).values())
    assert found == {kernels.SEARCH_TREES: None, kernels.GUIDED: None}


def test_only_the_kernels_that_a_run_can_use_are_tried():
    known = hill()
    rays = known.data["d"].forward
    wrapped = ji.Data(ji.Function(lambda s: rays({"s": s}), 10), np.ones(10), ji.Noise(std=1))
    assert list(trials(known, CHAINS)) == [kernels.EIKONAL]
    assert list(trials(known.with_data({"d": wrapped}), CHAINS)) == [kernels.EIKONAL]
    assert not trials(known.with_data({}), CHAINS)


@pytest.mark.parametrize(
    ("noise", "error"),
    [
        ({}, STD / 5),
        ({"statics": {"survey": 100.0}}, STD / 5),
        ({"std": 1.0, "scale": "scale"}, 0.02 / 5),
        ({"std": 0.01, "log": True}, 8 * 0.01 / 5),
        ({"std": None, "covariance": 1e-4 * np.eye(10) + 1}, 0.01 / 5),
    ],
    ids=["plain", "statics", "unknown", "log", "correlated"],
)
def test_one_time_that_is_off_by_a_fifth_of_its_noise_is_a_fault(noise, error):
    problem = hill(**noise)
    values = {name: np.full((3, *shape), 0.02) for name, shape in problem.shapes.items()}
    fault, right = trials(problem, CHAINS)[kernels.EIKONAL].fault, np.full((3, 10), 8.0)
    errors = np.zeros((3, 10))
    errors[2, 7] = error
    assert "off by" in fault({"d": right + errors}, {"d": right}, (problem, values))
    assert "nan" in fault({"d": right + errors * np.nan}, {"d": right}, (problem, values))
    assert fault({"d": right + errors / 10}, {"d": right}, (problem, values)) is None


def beside_air(times, tables):
    air = jnp.isinf(tables.medium[0, 1:-1, 1:-1]).any(axis=-1, keepdims=True)
    return times + STD / 5 * jnp.pad(air, [(2, 1), (2, 1), (0, 0)])


def hill_with_a_wrong_kernel(spoil, monkeypatch):
    def wrong(settings, tables, *more, right=solver._swept_by_kernel):
        times, falling = right(settings, tables, *more)
        return spoil(times, tables), falling

    monkeypatch.setattr(solver, "_swept_by_kernel", wrong)
    return hill(limit=next(UNTRACED))


@pytest.mark.parametrize(
    "spoil",
    [beside_air, lambda times, _: in_the_second_chain(lambda times: times + STD / 5)(times)],
    ids=["beside air", "in the second chain"],
)
def test_an_eikonal_kernel_that_is_wrong_in_few_places_is_at_fault(spoil, monkeypatch):
    found = faults_in(trials(hill_with_a_wrong_kernel(spoil, monkeypatch), CHAINS).values())
    assert "off by" in found[kernels.EIKONAL]


def test_a_run_leaves_out_a_wrong_eikonal_kernel(monkeypatch):
    problem = hill_with_a_wrong_kernel(lambda times, _: times + STD / 5, monkeypatch)
    with pytest.warns(ji.InputWarning, match="eikonal times is left out.* off by"):
        folder = sample(problem, CHAINS)
    plain = jax.vmap(problem.predict)({"s": folder.stream("posterior", "s").read_draws()[:, -1]})
    stored = folder.stream("predicted", "d").read_draws()[:, -1]
    np.testing.assert_allclose(stored, plain["d"], atol=STD / 100)


def test_an_adjoint_kernel_that_is_wrong_in_one_chain_is_a_fault(monkeypatch):
    def wrong(*given):
        flow, unfinished = adjoint._flowed(*given)
        return in_the_second_chain(lambda flow: 1.01 * flow)(flow), unfinished

    monkeypatch.setattr(adjoint, "_flowed_by_kernel", wrong)
    trial = trials(hill(limit=next(UNTRACED)), ji.Informed())[kernels.ADJOINT]
    assert "gradients are off by 0.0" in faults_in([trial])[kernels.ADJOINT]


def test_kernels_for_facies_that_are_wrong_in_one_chain_are_at_fault(monkeypatch):
    def drawn(*given, right=counted.simulated_by_kernel):
        state = right(*given)
        return state._replace(field=in_the_second_chain(lambda f: f.at[0].set(3))(state.field))

    def walked(*given, right=walk.walked_while_even):
        step = right(*given)
        twists = in_the_second_chain(lambda twists: twists + 0.01)(step.particles.twists)
        return step._replace(particles=step.particles._replace(twists=twists))

    monkeypatch.setattr(counted, "simulated_by_kernel", drawn)
    monkeypatch.setattr(walk, "walked_while_even", walked)
    found = faults_in(trials(facies(neighbours=5), ji.Guided(particles=48, chains=3)).values())
    assert "other facies in 1 cells" in found[kernels.SEARCH_TREES]
    assert "100% of an island" in found[kernels.GUIDED]


def test_a_run_uses_a_sound_kernel_and_goes_on_if_that_fails_to_compile(monkeypatch):
    used = []

    def run_block(*arguments, right=block.run_block):
        used.append(set(kernels.using.value))
        if used == [{kernels.EIKONAL}] * 2:
            raise jax.errors.JaxRuntimeError("INTERNAL: ptxas exited with an error")
        return right(*arguments)

    monkeypatch.setattr(block, "run_block", run_block)
    with pytest.warns(ji.InputWarning, match="eikonal times is left out.*ptxas"):
        assert sample(hill(), CHAINS).progress.draws == 4
    assert used[:3] == [{kernels.EIKONAL}, {kernels.EIKONAL}, set()] and not any(used[3:])


def test_a_kernel_that_fails_in_its_trial_is_at_fault():
    def job():
        return 1 / 0 if kernels.may_use(kernels.GUIDED) else jnp.ones(1)

    trial = kernels.Trial(kernels.GUIDED, job, tuple, lambda *_: None)
    assert "ZeroDivisionError" in faults_in([trial])[kernels.GUIDED]


def test_a_jax_that_is_too_new_is_told_the_command_that_mends_it(monkeypatch):
    monkeypatch.setattr(kernels, "why_unavailable", WHY_UNAVAILABLE)
    monkeypatch.setattr(kernels, "has_back_end", lambda: False)
    with pytest.warns(ji.InputWarning, match="pip install") as caught:
        sample(hill(), CHAINS)
    told = Requirement(re.search('pip install "(.*)"', str(caught[0].message))[1])
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    for extra in ("cuda", "cuda13"):
        allowed = Requirement(project["project"]["optional-dependencies"][extra][0]).specifier
        assert next(iter(told.specifier)).version in allowed and "0.12.2" not in allowed


def test_kernels_can_be_turned_off(monkeypatch):
    monkeypatch.setenv("JAXINV_KERNELS", "off")
    monkeypatch.setattr(solver, "_swept_by_kernel", None)
    with warnings.catch_warnings(action="error", category=ji.InputWarning):
        assert sample(hill(), CHAINS).progress.draws == 4


@pytest.mark.skipif(not kernels.has_back_end(), reason="this JAX cannot compile the kernels")
def test_every_kernel_lowers_for_a_card():
    every = trials(hill("ratio"), ji.Informed()) | trials(facies(), ji.Guided(particles=40))
    assert every.keys() == kernels.ALL
    for name, trial in every.items():
        arrays, static = eqx.partition(trial.arguments(), eqx.is_array)
        job = jax.jit(lambda arrays, job=trial.job, rest=static: job(*eqx.combine(arrays, rest)))
        with kernels.using(kernels.ALL), lowering_for(CARDS["h100"]):
            text = job.trace(arrays).lower(lowering_platforms=("cuda",)).as_text()
        assert "triton" in text
        assert name not in (kernels.EIKONAL, kernels.ADJOINT) or "stablehlo.while" not in text
