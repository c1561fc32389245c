"""Problems on which a sampler can look converged and be wrong, with answers known another way.

Every answer is a quadrature or a closed form in NumPy. scripts/validation/treacherous.py runs them
all with the default sampler, and tests/samplers/test_treacherous.py runs a few.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxinv as ji

LEVELS = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
LIMIT = 4.5
"""In Monte Carlo errors. A few thousand sound comparisons exceed it about once in fifty."""


class Answer(NamedTuple):
    """The posterior of one quantity, as weighted points."""

    prior: str
    values: Any
    log_weights: Any
    of_draws: Callable = lambda draws: draws


def worst_error(result, answers):
    """How far the draws' distribution is off, in the Monte Carlo errors that the run claims."""
    errors = []
    for answer in answers:
        values, log_weights = (a.ravel() for a in np.broadcast_arrays(*answer[1:3]))
        values, which = np.unique(values, return_inverse=True)
        below = np.cumsum(np.bincount(which, np.exp(log_weights - log_weights.max())))
        below /= below[-1]
        at = np.minimum(np.searchsorted(below, LEVELS), len(values) - 2)
        cuts, exact = (values[at] + values[at + 1]) / 2, below[at]
        draws = answer.of_draws(result.draws(answer.prior)).reshape(-1, 1)
        about = result.summary["priors"][answer.prior]
        ess = min(about["ess_min"] or len(draws), about["ess_tail_min"] or len(draws), len(draws))
        errors += [*((draws <= cuts).mean(axis=0) - exact) / np.sqrt(exact * (1 - exact) / ess)]
    return np.abs(errors).max()


def normal(x, mean=0.0, std=1.0):
    return -(((x - mean) / std) ** 2) / 2 - np.log(std)


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


class WithoutGradient(ji.Function):
    """It stands for a simulator outside JAX, but is quick."""

    differentiable = False


def data(function, observed, std, scale=1.0, kind=ji.Function):
    forward = kind(function, np.size(observed))
    return {"d": ji.Data(forward, np.ravel(observed), ji.Noise(std=std, scale=scale))}


def one_scalar(formula, observed, std, mean=0.0, kind=ji.Function):
    """m ~ N(mean, 1). `formula` takes an array module and m."""
    m = midpoints(-6, 6, 200_000)
    fit = normal(np.reshape(formula(np, m), (-1, len(m))), np.reshape(observed, (-1, 1)), std)
    forward = data(lambda m: jnp.ravel(formula(jnp, m)), observed, std, kind=kind)
    problem = ji.Problem(None, {"m": ji.Gaussian(mean=mean, std=1)}, forward)
    return problem, [Answer("m", m, normal(m, mean) + fit.sum(axis=0))]


def two_scalars(formula, observed, std, means=(0.0, 0.0)):
    """a and b are normal, with standard deviations of 1. `formula` gives a list."""
    a, b = np.meshgrid(*[midpoints(-5, 5, 2000)] * 2, sparse=True)
    log_weights = normal(a, means[0]) + normal(b, means[1])
    log_weights += sum(normal(f, d, std) for f, d in zip(formula(a, b), observed, strict=True))
    priors = {name: ji.Gaussian(mean=mean, std=1) for name, mean in zip("ab", means, strict=True)}
    problem = ji.Problem(None, priors, data(lambda a, b: jnp.stack(formula(a, b)), observed, std))
    return problem, [Answer("a", a, log_weights), Answer("b", b, log_weights)]


def unknown_noise():
    observed = np.random.default_rng(0).normal(0.5, 0.7, 12)
    m, s = np.meshgrid(midpoints(-3, 3, 1000), np.exp(midpoints(*np.log([0.1, 5]), 1000)))
    log_weights = normal(m) + sum(normal(m, d, s) for d in observed)
    priors = {"m": ji.Gaussian(mean=0, std=1), "s": ji.Uniform(low=0.1, high=5, log=True)}
    problem = ji.Problem(None, priors, data(lambda m: jnp.full(12, m), observed, 1.0, "s"))
    return problem, [Answer("m", m, log_weights), Answer("s", s, log_weights)]


def modes_of_a_hyperparameter():
    """P(m < 0) is 0.45."""
    mu, m = np.meshgrid(*[midpoints(-3, 3, 2000)] * 2, sparse=True)
    log_weights = normal(mu, 0.05) + normal(m, mu, 0.1) + normal(m**2, 4, 0.2)
    priors = {"mu": ji.Gaussian(mean=0.05, std=1), "m": ji.Gaussian(mean="mu", std=0.1)}
    problem = ji.Problem(None, priors, data(lambda m: jnp.ravel(m**2), 4.0, 0.2))
    return problem, [Answer("m", m, log_weights), Answer("mu", mu, log_weights)]


def many_modes():
    """Six signs are unknown, which makes 64 modes."""
    m, names = midpoints(-3, 3, 100_000), "abcdef"
    squares = data(lambda a, b, c, d, e, f: jnp.stack([a, b, c, d, e, f]) ** 2, np.ones(6), 0.1)
    problem = ji.Problem(None, {n: ji.Gaussian(mean=0.2, std=1) for n in names}, squares)
    return problem, [Answer(n, m, normal(m, 0.2) + normal(m**2, 1, 0.1)) for n in names]


def rare_scenario():
    """The data favour the category that the prior seldom draws, and tie it to a scalar."""
    k, m = np.meshgrid([0, 1], midpoints(-3, 3, 100_000), sparse=True)
    log_weights = np.log([0.95, 0.05]) + normal(m) + normal(m + 2.4 * k, 2.4, 0.02)
    priors = {
        "k": ji.Categorical(values=[0, 1], proportions=[0.95, 0.05]),
        "m": ji.Gaussian(mean=0, std=1),
    }
    problem = ji.Problem(None, priors, data(lambda k, m: jnp.ravel(m + 2.4 * k), 2.4, 0.02))
    return problem, [Answer("k", k, log_weights), Answer("m", m, log_weights)]


def groups(low, high, observed, std):
    """Cells are N(0, s²), each observed once; s is log-uniform."""
    s = np.exp(midpoints(np.log(low), np.log(high), 20_000))
    log_weights = normal(observed[:, None], 0, np.hypot(s, std)).sum(axis=0)
    grid = ji.Grid(x=ji.Axis(0.5, 1, len(observed)))
    priors = {
        "s": ji.Uniform(low=low, high=high, log=True),
        "m": ji.Gaussian(grid, mean=0, std="s", per_cell=True),
    }
    return ji.Problem(grid, priors, data(lambda m: m, observed, std)), [Answer("s", s, log_weights)]


def periodic_angle():
    angle, observed = midpoints(0, 360, 100_000), np.array([1.0, 0.02])

    def bearing(xp, angle):
        return xp.stack([xp.cos(xp.radians(angle)), xp.sin(xp.radians(angle))])

    log_weights = normal(bearing(np, angle).T, observed, 0.05).sum(axis=1)
    forward = data(lambda angle: bearing(jnp, angle), observed, 0.05)
    problem = ji.Problem(None, {"angle": ji.Uniform(low=0, high=360)}, forward)
    return problem, [Answer("angle", angle, log_weights)]


SECTION = ji.Grid(x=ji.Axis(0.5, 1, 12), z=ji.Axis(0.5, 1, 12))
CELLS = np.sort(np.random.default_rng(1).choice(SECTION.size, 60, replace=False))


def layered(angle):
    """`1 Exp(12, angle, 0.2)` between all cells. The angle is clockwise from the z axis."""
    z, x = (np.subtract.outer(i.ravel(), i.ravel()) for i in np.indices(SECTION.shape))
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    return np.exp(-3 * np.hypot(x * sin + z * cos, (x * cos - z * sin) / 0.2) / 12)


def flat_layers_seen(std):
    random = np.random.default_rng(2)
    truth = np.linalg.cholesky(layered(90)) @ random.standard_normal(SECTION.size)
    return truth[CELLS] + std * random.standard_normal(len(CELLS))


def flat_layers(linear):
    """Their angle is ±90°, so the posterior lies against both bounds of the prior."""
    angle, std, observed = midpoints(-90, 90, 1800), 0.3, flat_layers_seen(0.3)
    covariances = (layered(a)[np.ix_(CELLS, CELLS)] + std**2 * np.eye(len(CELLS)) for a in angle)
    log_weights = np.array([stats.multivariate_normal.logpdf(observed, cov=c) for c in covariances])
    priors = {
        "angle": ji.Uniform(low=-90, high=90),
        "m": ji.FFTMA(SECTION, mean=0, covariance="1 Exp(12, {angle}, 0.2)"),
    }
    picked = ji.Matrix(np.eye(SECTION.size)[CELLS], field="m")
    seen = {"d": ji.Data(picked, observed, ji.Noise(std=std))}
    seen = seen if linear else data(lambda m: m.ravel()[CELLS], observed, std)
    return ji.Problem(SECTION, priors, seen), [Answer("angle", angle, log_weights)]


def field(formula, value):
    """Sixty cells are observed, and `formula` of one more."""
    std, observed, covariance = 0.3, flat_layers_seen(0.3), layered(90)
    hidden = np.setdiff1d(np.arange(SECTION.size), CELLS)
    cross, seen = covariance[np.ix_(CELLS, hidden)], covariance[np.ix_(CELLS, CELLS)]
    gain = np.linalg.solve(seen + std**2 * np.eye(len(CELLS)), cross)
    means, stds = observed @ gain, np.sqrt(1 - (gain * cross).sum(axis=0))
    which, m = np.abs(means - 0.1).argmin(), midpoints(-5, 5, 100_000)
    log_weights = normal(m, means[which], stds[which]) + normal(formula(m), value, std)
    cell = hidden[which]
    forward = data(
        lambda m: jnp.append(m.ravel()[CELLS], formula(m.ravel()[cell])), [*observed, value], std
    )
    prior = ji.FFTMA(SECTION, mean=0, covariance="1 Exp(12, 90, 0.2)")
    answer = Answer("m", m, log_weights, lambda draws: draws.reshape(-1, SECTION.size)[:, cell])
    return ji.Problem(SECTION, {"m": prior}, forward), [answer]


def spike(xp, m):
    """Zero in a broad mode at m = 0, and in a notch at m = 1.5 whose basin few prior draws hit."""
    return xp.stack([m - 1.5 * xp.exp(-(((m - 1.5) / 0.1) ** 4)), 0 * m])


TIMES = np.array([1.0, 1.05, 1.1])
SPREAD = np.random.default_rng(3).standard_normal(20)

PLAIN = {
    "one scalar": lambda: one_scalar(lambda xp, m: xp.exp(m / 2), 1.5, 0.1),
    "two scalars": lambda: two_scalars(lambda a, b: [a + b, a + 0.1 * a**3], [1, 0.5], 0.2),
    "unknown noise": unknown_noise,
    "unknown spread": lambda: groups(0.1, 10, SPREAD, 0.5),
    "a field": lambda: field(lambda m: m + 0.2 * m**3, 0.5),
    "no gradient": lambda: one_scalar(lambda xp, m: xp.exp(m / 2), 1.5, 0.1, kind=WithoutGradient),
}
TREACHEROUS = {
    "two modes of a hyperparameter": modes_of_a_hyperparameter,
    "modes of unequal width": lambda: one_scalar(
        lambda xp, m: xp.where(m > 0, m, 1 - 8 * (m + 1)) ** 2 * (m > -1.12), 1.0, 0.05
    ),
    "a mode with a small basin": lambda: one_scalar(spike, [0, 0], 0.05),
    "four modes": lambda: two_scalars(lambda a, b: [a**2, b**2], [1, 2], 0.1, (0.3, -0.2)),
    "64 modes": many_modes,
    "skipped cycles": lambda: one_scalar(
        lambda xp, m: xp.sin(8 * TIMES[:, None] * xp.ravel(m)), np.sin(4 * TIMES), 0.2
    ),
    "two modes with no gradient": lambda: one_scalar(
        lambda xp, m: m**2, 4.0, 0.1, 0.4, WithoutGradient
    ),
    "a rare scenario": rare_scenario,
    "two modes of a field": lambda: field(lambda m: 8 * m**2, 5.0),
    "a funnel": lambda: groups(0.001, 10, 0.11 * SPREAD[:8], 0.1),
    "a funnel with precise data": lambda: groups(0.01, 100, SPREAD[:3], 0.02),
    "a curved ridge": lambda: two_scalars(lambda a, b: [b - a**2], [-1], 0.02),
    "a ridge in two parts": lambda: two_scalars(lambda a, b: [a * b], [1], 0.03, (0.2, 0.1)),
    "a closed ridge": lambda: two_scalars(lambda a, b: [a**2 + b**2], [2], 0.1, (0.2, 0)),
    "a hyperparameter on its bound": lambda: groups(1, 10, 0.4 * SPREAD, 0.2),
    "a periodic angle": periodic_angle,
    "the angle of flat layers": lambda: flat_layers(linear=False),
    "the same, with linear data": lambda: flat_layers(linear=True),
}
