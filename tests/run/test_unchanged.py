"""`resume` and `sweep` refuse own code that has changed, and nothing else."""

import copy
import json
import shutil
import sys
from types import ModuleType, SimpleNamespace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv._io.read.user_code import load_object, origin_of
from jaxinv._run import alike, setup, unchanged
from jaxinv._store import inputs
from jaxinv._store.folder import RunFolder
from tests.released.cases import HERE

QUIET = {"progress": False, "report": False}
SETTING = SimpleNamespace(gain=1.0, limit=-0.5, bump=0.0, width=1.0, angle=1.0)
SETTINGS = {"sampler": {"type": "metropolis", "chains": 4, "warmup": 600, "iterations": 20}}


class Normal(ji.Prior):
    """Its width is in its states, so that a saved state has the same value whatever it is."""

    shape: tuple[int, ...] = ()

    def draw(self, key):
        return SETTING.width * jax.random.normal(key)

    def perturb(self, key, state, step):
        angle = step * jnp.pi / 2
        return jnp.cos(SETTING.angle * angle) * state + jnp.sin(angle) * self.draw(key)

    def value(self, state, given=None):
        return state


def problem():
    def respond(m):
        response = SETTING.gain * m + SETTING.bump * (m > 3)
        return jnp.where(m > SETTING.limit, response, jnp.nan)

    data = ji.Data(ji.Function(respond, 1), [4.0], ji.Noise(std=0.1))
    return ji.Problem(None, {"m": Normal()}, {"d": data})


def files_of(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    (folder / "sweep.json").write_text(json.dumps({"format_version": 1, "runs": [SETTINGS]}))
    ji.run(problem(), folder / "runs" / "001", overrides=SETTINGS, **QUIET)
    return folder


@pytest.fixture
def run(swept, tmp_path):
    return shutil.copytree(swept / "runs" / "001", tmp_path / "run")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("gain", 1.001, r"forward model of data\.d gives .* for datum 1"),
        ("bump", 0.1, "forward model"),  # only where the posterior is
        ("limit", -9.0, "but gave nan"),  # only where the posterior is not
        ("width", 1.01, r"prior\.m does not draw what it did"),
        ("angle", 0.9, r"prior\.m does not perturb"),
    ],
)
def test_changed_code_is_refused_and_nothing_is_lost(run, key, value, message, monkeypatch):
    before = files_of(run)
    monkeypatch.setattr(SETTING, key, value)
    with pytest.raises(ji.InputError, match=message):
        ji.resume(run, 40, problem=problem(), **QUIET)
    assert files_of(run) == before


def test_unchanged_code_resumes(run):
    assert ji.resume(run, 40, problem=problem(), **QUIET).draws("m").shape == (4, 40)


def test_a_sweep_does_not_set_old_runs_beside_those_of_changed_code(swept, monkeypatch):
    monkeypatch.setattr(SETTING, "gain", 2.0)
    with pytest.raises(ji.InputError, match="forward model"):
        ji.sweep(problem(), swept, {"sampler": [SETTINGS["sampler"]]}, progress=False)


def test_a_copy_of_a_problem_is_compared_by_what_it_gives(tmp_path):
    data = ji.Data(ji.Matrix(np.ones((2, 1)), field="m"), [1.0, 2], ji.Noise(std=1, use=[1]))
    same = copy.deepcopy(ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1)}, {"d": data}))
    ji.run(same, tmp_path, sampler=ji.Linear(draws=500), **QUIET)
    for part, message in [
        (lambda p: p.data["d"].value, "observed values"),
        (lambda p: p.data["d"].likelihood.whitener, "likelihood"),
        (lambda p: p.data["d"].forward.operator.stored, "forward model"),
    ]:
        with pytest.raises(ji.InputError, match=message):
            ji.resume(tmp_path, problem=eqx.tree_at(part, same, 2 * part(same)), **QUIET)
    assert ji.resume(tmp_path, problem=same, **QUIET).summary["draws"] == 500


def probed(run, problem):
    """A run that was stopped before its first draw."""
    folder = setup.create_folder(run, problem, ji.Metropolis(), None, [])
    setup.add_prior_draws(folder, problem, 0)
    unchanged.add_probes(folder, problem)
    return folder


def test_a_module_is_judged_by_its_results_and_not_by_its_text(tmp_path):
    def problem_with(source, name="times"):
        (tmp_path / "gained.py").write_text(source.replace("times", name))
        function = load_object(f"gained:{name}", tmp_path)
        data = ji.Data(ji.Function(function, 1), [1.0], ji.Noise(std=1))
        return ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1)}, {"d": data})

    (gain := tmp_path / "gain.txt").write_text("2")
    source = "K = float(open(__file__.replace('gained.py', 'gain.txt')).read())\n"
    source += "def times(m):\n    return K * m\n"
    folder = probed(tmp_path / "run", problem_with(source))
    with pytest.raises(ji.InputError, match="forward model"):
        unchanged.restored(folder, problem_with(source.replace("K * m", "K * m + 0.1")))
    unchanged.restored(folder, problem_with(source.replace("K * m", "m + m"), "renamed"))
    problem_with(source.replace("K * m", "m * K"))
    unchanged.restored(folder, None)  # though the folder's copy cannot find gain.txt
    gain.write_text("3")
    with pytest.raises(ji.InputError, match="forward model"):
        ji.resume(folder.path, 40)


def test_the_script_that_calls_jaxinv_is_no_part_of_the_problem(tmp_path, monkeypatch):
    script = ModuleType("__main__")
    script.__file__ = str(tmp_path / "script.py")
    for name in ("script.py", "model.py"):
        (tmp_path / name).write_text("def same(m):\n    return m\n")
    for name in ("__main__", "__mp_main__"):
        monkeypatch.setitem(sys.modules, name, script)
    assert origin_of(load_object("model:same", tmp_path)).files == (tmp_path / "model.py",)


CLOSE = 0.999 ** np.abs(np.subtract.outer(range(3), range(3)))


@pytest.mark.parametrize(
    ("noise", "size", "base", "change"),
    [
        ({"std": 0.5}, 3, 5e4, 0.2),
        ({"std": 1, "scale": "s"}, 3, 5e4, 0.2),
        ({"std": 1e3, "scale": "tiny"}, 3, 5e4, 0.2),
        ({"std": 1, "scale": "s", "degrees_of_freedom": 4, "use": [1]}, 3, 5e4, 0.2),
        ({"std": 1e-5, "log": True}, 3, 5e4, 0.2),
        ({"covariance": 125 * CLOSE}, 3, 5e4, np.array([0, 0.1, 0])),
        ({"std": 20}, 40_000, 5e4, 0.1),
        ({"std": 0.5}, 3, 5e8, 0.2),
    ],
    ids=["plain", "scale", "small scale", "t", "log", "correlated", "many data", "float64"],
)
def test_a_change_is_judged_against_the_noise_in_any_form(noise, size, base, change, tmp_path):
    def problem_with(level):
        forward = ji.Function(lambda m: m + level + np.zeros(size), size, traced=False)
        scales = {"s": ji.Uniform(low=0.4, high=900), "tiny": ji.Uniform(low=4e-4, high=6e-4)}
        data = ji.Data(forward, np.full(size, base + 10), ji.Noise(**noise))
        return ji.Problem(None, {"m": ji.Gaussian(mean=0, std=20), **scales}, {"d": data})

    with jax.enable_x64(base > 1e6):
        folder = probed(tmp_path, problem_with(base))
        unchanged.restored(folder, problem_with(base + change / 100))
        with pytest.raises(ji.InputError, match="forward model"):
            unchanged.restored(folder, problem_with(base + change))


@pytest.mark.parametrize(
    ("case", "old", "new", "message"),
    [
        ("informed-blind-interrupted", "+ shift", "- shift", "forward model"),
        ("metropolis-own-classes", "6 + jax", "6.1 + jax", r"prior\.range does not draw"),
    ],
)
def test_a_released_run_which_has_no_probes_is_guarded_too(
    case, old, new, message, tmp_path, monkeypatch
):
    shutil.unpack_archive(HERE / "version-1" / f"{case}.zip", tmp_path)
    assert RunFolder(tmp_path / "run").fixed("probe_platform", "") is None
    (tmp_path / "own_code.py").write_text((HERE / "own_code.py").read_text().replace(old, new))
    monkeypatch.setattr(inputs, "load_object", lambda spec, _: load_object(spec, tmp_path))
    with pytest.raises(ji.InputError, match=message):
        ji.resume(tmp_path / "run", **QUIET)


def differs(before, now):
    rows = {"m": np.random.default_rng(1).standard_normal((8, 50)).astype(np.float32)}
    found = alike.first_difference(lambda r: now(r["m"]), rows, before(rows["m"]), 1e-3, 1)
    return found is not None


def test_rounding_and_randomness_are_no_change():
    random = np.random.default_rng(0)

    def cancelling(m):
        return np.cumsum(1e3 * m, axis=1) - np.cumsum(999 * m, axis=1)

    def noisy(m):
        return m + 0.01 * random.standard_normal(m.shape)

    assert not differs(lambda m: cancelling(m.astype(float)), cancelling)
    assert not differs(noisy, noisy)
    assert differs(cancelling, lambda m: 1.05 * cancelling(m))
    assert differs(noisy, lambda m: noisy(m) + 0.5)


def test_flipped_cells_are_no_change_but_one_fixed_cell_is():
    before = np.random.default_rng(0).integers(2, size=(16, 100, 100)).astype(float)
    flipped, fixed = before.copy(), before.copy()
    flipped[range(16), range(16), 0] += 1
    flipped[3] = 1 - flipped[3]
    fixed[:, 5, 5] = 1
    assert alike.realisations(before, flipped, 1)
    assert not alike.realisations(before, fixed, 1)


def test_other_random_numbers_are_told_from_another_prior():
    before, other = np.random.default_rng(0).standard_normal((2, 4000))
    assert alike.in_distribution_alone(before, other)
    assert not alike.in_distribution_alone(before, 1.02 * before)
    assert not alike.in_distribution_alone(before, 1.5 * other)


@pytest.mark.parametrize(
    ("device", "precision", "is_refused"),
    [("gpu", None, True), ("gpu", "default", False), ("tpu", None, False)],
)
def test_a_gpu_is_allowed_coarse_rounding_only_in_code_that_may_have_it(
    device, precision, is_refused, tmp_path
):
    def problem_with(level):
        def respond(m):
            return level + jnp.matmul(jnp.ones((3, 2)), jnp.stack([m, m]), precision=precision)

        data = ji.Data(ji.Function(respond, 3), np.full(3, 1e3), ji.Noise(std=1))
        return ji.Problem(None, {"m": ji.Gaussian(mean=0, std=1)}, {"d": data})

    folder = probed(tmp_path, problem_with(1e3))
    folder.replace_fixed("probe_platform", "", np.array([device, *unchanged._platform()[1:]]))
    unchanged.restored(folder, problem_with(1e3 + 0.03))
    with pytest.raises(ji.InputError, match="forward model"):
        unchanged.restored(folder, problem_with(1e3 + (0.1 if is_refused else 0.6)))
    if not is_refused:
        unchanged.restored(folder, problem_with(1e3 + 0.4))
