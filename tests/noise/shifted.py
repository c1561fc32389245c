"""A small crosshole survey whose sensors are shifted, with its answers from dense matrices."""

import itertools

import numpy as np

import jaxinv as ji
from jaxinv._samplers.linear import data_space
from jaxinv._samplers.linear.exact import _moments
from tests.samplers.toys import closed_form

GRID = ji.Grid(x=ji.Axis(0.5, 1, 3), z=ji.Axis(0.5, 1, 4))
SOURCES, RECEIVERS = np.swapaxes(
    list(
        itertools.product([(0, z) for z in (0.4, 1.3, 2.6, 3.5)], [(3, z / 1.5) for z in range(6)])
    ),
    0,
    1,
)
SIZES = {"source": 0.3, "receiver": 0.2, "survey": 1.0}
STD = np.linspace(0.05, 0.15, len(SOURCES))
MEAN, VARIANCE, RANGE = 2.0, 0.04, 3.0
RAYS = ji.StraightRay(GRID, SOURCES, RECEIVERS, slowness="m")
PRIOR = ji.Cholesky(GRID, mean=MEAN, covariance=f"{VARIANCE} Sph({RANGE})")

EFFECTS = np.hstack([np.repeat(np.eye(4), 6, 0), np.tile(np.eye(6), (4, 1)), np.ones((24, 1))])
"""Of each source's, each receiver's and the survey's shift on each pick."""

_CENTRES = GRID.centres.reshape(-1, 2)
_LAGS = np.minimum(np.linalg.norm(_CENTRES[:, None] - _CENTRES, axis=-1) / RANGE, 1)
COVARIANCE = VARIANCE * (1 - 1.5 * _LAGS + 0.5 * _LAGS**3)


def _lengths():
    """By cutting each ray into many equal pieces."""
    along = (np.arange(30_000) + 0.5)[:, None, None] / 30_000
    x, z = np.floor(SOURCES + along * (RECEIVERS - SOURCES)).astype(int).T
    shares = np.array([np.bincount(cells, minlength=GRID.size) for cells in 3 * z + x]) / 30_000
    return shares * np.linalg.norm(RECEIVERS - SOURCES, axis=1)[:, None]


LENGTHS = _lengths()


def std_of_shifts(sizes):
    return np.repeat([sizes.get(kind, 0) for kind in SIZES], [4, 6, 1])


def shared_covariance(sizes):
    return EFFECTS * std_of_shifts(sizes) ** 2 @ EFFECTS.T


def synthetic(seed):
    """A truth from the prior, and its picks."""
    random = np.random.default_rng(seed)
    truth = random.multivariate_normal(np.full(GRID.size, MEAN), COVARIANCE, method="cholesky")
    shifts = random.normal(0, std_of_shifts(SIZES))
    return truth, LENGTHS @ truth + EFFECTS @ shifts + random.normal(0, STD)


def problem_of(times, others=None, **noise):
    data = ji.Data(RAYS, times, ji.Noise(std=STD, **noise))
    return ji.Problem(GRID, {"m": PRIOR, **(others or {})}, {"d": data})


def exact(times, sizes=SIZES, scale=1.0):
    noise = np.diag((scale * STD) ** 2) + shared_covariance(sizes)
    return closed_form(np.full(GRID.size, MEAN), COVARIANCE, LENGTHS, times, noise)


def coverage(**noise):
    """For each of 100 truths, the share of its cells inside `linear`'s 90% intervals."""
    truths, picks = zip(*map(synthetic, range(100)), strict=True)
    problem = problem_of(picks[0], **noise)
    moments = _moments(problem)
    space = data_space.factorise(problem, moments, keep_modes=True)
    explained = data_space.explained_variance(problem, moments, space)["m"]
    std = np.sqrt(VARIANCE - np.ravel(explained))
    problems = (problem_of(times, **noise) for times in picks)
    means = [np.ravel(data_space.posterior_mean(p, moments, space)["m"]) for p in problems]
    return np.mean(np.abs(np.subtract(means, truths)) < 1.645 * std, axis=1)


def write_project(folder, times, noise, more=""):
    """The same problem as files. The picks begin on line 3."""
    rows = np.column_stack([SOURCES, RECEIVERS, times, STD])
    np.savetxt(folder / "picks.txt", rows, header="# Made up\nsx sz rx rz value std", comments="")
    (folder / "problem.toml").write_text(
        f"""
        grid.x = {{ start = 0.5, step = 1, count = 3 }}
        grid.z = {{ start = 0.5, step = 1, count = 4 }}
        prior.m = {{ type = "cholesky", mean = {MEAN}, covariance = "{VARIANCE} Sph({RANGE})" }}
        data.d.file = "picks.txt"
        data.d.forward.type = "straight_ray"
        data.d.forward.slowness = "m"
        data.d.noise = {{ {noise} }}
        {more}
        """
    )
    return folder / "problem.toml"
