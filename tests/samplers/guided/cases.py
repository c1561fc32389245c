"""Small problems, and their answers by enumeration or importance sampling."""

import itertools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp, softmax

import jaxinv as ji
from jaxinv._priors.sequential.loop import Event
from jaxinv._problem import prepared

QUIET = {"progress": False, "report": False, "devices": 1}
LENSES = ji.lenses((60, 60), seed=1, proportion=0.35, length=9, width=4)
THREE = LENSES + np.roll(LENSES, 7, 0)
SIGMAS = 4.5  # for a few hundred comparisons


def section(rows, columns):
    return ji.Grid(x=ji.Axis(0.5, 1, columns), z=ji.Axis(0.5, 1, rows))


def crosshole(grid, prior, noise, rays=ji.StraightRay, **unit):
    """Rays between all depths, through a prior draw, with errors of 0.3."""
    pairs = np.array(list(itertools.product(np.arange(grid.shape[0]) + 0.4, repeat=2)))
    ends = [
        np.column_stack([np.full(len(pairs), x), z])
        for x, z in zip((0, grid.shape[1]), pairs.T, strict=True)
    ]
    forward = rays(grid, *ends, **unit)
    truth = np.random.default_rng(1).choice(prior.categories, grid.shape[0])[:, None] + np.zeros(
        grid.shape
    )
    errors = 0.3 * np.random.default_rng(2).normal(size=len(pairs))
    return ji.Data(forward, eqx.filter_jit(forward)({"m": truth}) + errors, noise)


def two_facies():
    """SNESIM in search trees, with hard and soft data, velocities and correlated noise."""
    grid, known = section(4, 4), {"hard_data": [[1.5, 2.5, 1]], "soft_data": [[3.5, 0.5, 0.2, 0.8]]}
    prior = ji.SNESIM(grid, training_image=LENSES, values=[1, 1.5], neighbours=6, **known)
    noise = ji.Noise(covariance=0.1 * np.eye(16) + 0.05)
    return ji.Problem(grid, {"m": prior}, {"d": crosshole(grid, prior, noise, velocity="m")})


def three_facies():
    """SISIM in 3-D, with a set that is linear in slowness and one that is linear in velocity."""
    grid = ji.Grid(x=ji.Axis(0.5, 1, 2), y=ji.Axis(0.5, 1, 2), z=ji.Axis(0.5, 1, 2))
    prior = ji.SISIM(grid, covariance="1 Sph(4)", values=[2, 1, 4], proportions=[0.5, 0.3, 0.2])
    rays = ji.StraightRay(
        grid, [[0, 0.5, 0.5], [0, 0, 0]], [[2, 1.5, 0.5], [2, 2, 2]], velocity="m"
    )
    points = ji.Point(grid, [[0.5, 1.5, 1.5], [1.5, 0.5, 1.5]], field="m")
    data = {
        "rays": ji.Data(rays, [1.6, 1.5], ji.Noise(std=0.2)),
        "logs": ji.Data(points, [3.4, 1.2], ji.Noise(std=0.7)),
    }
    return ji.Problem(grid, {"m": prior}, data)


def bent_rays(fast=2.5, std=0.3, rows=3):
    """With a contrast of 2.5, most first arrivals leave the straight line."""
    grid = section(rows, 4)
    prior = ji.SNESIM(grid, training_image=LENSES, values=[1, fast], neighbours=4)
    data = crosshole(grid, prior, ji.Noise(std=std), ji.Eikonal, velocity="m")
    return ji.Problem(grid, {"m": prior}, {"d": data})


def unknown_velocities():
    grid = section(4, 4)
    known = ji.SNESIM(grid, training_image=LENSES, values=[1, 1.5], neighbours=6)
    priors = {
        "m": ji.SNESIM(grid, training_image=LENSES, values=["clay", "sand"], neighbours=6),
        "clay": ji.Uniform(low=0.8, high=1.2),
        "sand": ji.Gaussian(mean=1.6, std=0.15, log=True),
    }
    data = crosshole(grid, known, ji.Noise(std=0.4, statics={"source": 0.2}), velocity="m")
    return ji.Problem(grid, priors, {"d": data})


def porous_facies():
    grid = section(4, 4)
    known = ji.SNESIM(grid, training_image=LENSES, values=[1, 1.4], neighbours=6)
    priors = {
        "porosity": ji.SNESIM(grid, training_image=LENSES, values=[0.1, "sand"], neighbours=6),
        "sand": ji.FFTMA(grid, mean=0.3, covariance="0.003 Sph(3)"),
    }
    data = crosshole(grid, known, ji.Noise(std=0.5), slowness="m")
    return ji.Problem(grid, priors, {"d": data}, derived={"m": "(0.9 + porosity)**2"})


def scanned_with_statics_and_unknown_noise():
    """The grid is several blocks long, and the particles are resampled on the way."""
    grid = section(10, 14)
    prior = ji.ENESIM(grid, training_image=THREE, values=[1, 1.1, 1.3], neighbours=6)
    noise = ji.Noise(std=1, scale="noise", use=np.arange(1, 101, 14), statics={"source": 0.3})
    priors = {"m": prior, "noise": ji.Uniform(low=1, high=3)}
    return ji.Problem(grid, priors, {"d": crosshole(grid, prior, noise, slowness="m")})


def continuous_in_a_black_box(prior=None):
    """The user's function is neither linear nor traced, and the noise has heavy tails."""
    grid = section(4, 5)
    prior = prior or ji.SGSIM(grid, mean=1, covariance="0.04 Sph(4)", neighbours=6)
    forward = ji.Function(lambda m: np.sqrt(np.mean(m**2, axis=1)), 4, traced=False)
    data = ji.Data(forward, [1.2, 1.1, 0.9, 1.0], ji.Noise(std=0.06, degrees_of_freedom=5))
    return ji.Problem(grid, {"m": prior}, {"d": data})


def enumerated(problem):
    """Every model and its log prior probability, counted from what `visit` draws, by the scan."""
    prior = jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, problem.priors["m"])
    path, count = problem.priors["m"].path, len(prior.categories)
    numbers = np.tile((np.arange(4000)[:, None] + 0.5) / 4000, 2)

    @eqx.filter_jit
    def shares(cell, near, found, values):
        def one(row):
            return prior.visit(Event(cell, near, found, values), row, jnp.int8(0), False)[0]

        return jnp.bincount(jax.vmap(one)(numbers), length=count) / len(numbers)

    fields = np.zeros((count ** (path.size - path.hard), path.size + 1), np.int8)
    fields[:, path.order[: path.hard]] = prior.hard_values
    fields[:, path.order[path.hard :]] = (
        np.indices([count] * (path.size - path.hard)).reshape(-1, len(fields)).T
    )
    chance = np.ones(len(fields))
    for cell in path.order[path.hard :]:
        found = path.rank[path.neighbours[cell]] < path.rank[cell]
        near = np.where(found, path.neighbours[cell], path.size)
        events, which = np.unique(fields[:, near], axis=0, return_inverse=True)
        table = np.array([shares(np.array(cell), near, found, event) for event in events])
        chance *= table[which, fields[:, cell]]
    models = np.take(prior.facies.values, fields[chance > 0, :-1]).reshape(-1, *prior.shape)
    return {"m": models}, np.log(chance[chance > 0])


def drawn(problem, count):
    """Prior draws, and the logarithm of each one's share."""
    keys = jax.random.split(jax.random.key(5), count)
    draw = eqx.filter_jit(lambda p: jax.lax.map(lambda key: p.values(p.draw(key)), keys))
    return jax.device_get(draw(prepared(problem, count))), -math.log(count)


def log_likelihoods(problem, models):
    one = jax.vmap(lambda values: problem.log_likelihood(values, problem.predict(values)))
    return np.asarray(jax.jit(one)(models), float) + problem.log_constant


def misses(result, problem, models, log_prior):
    """The distance from the answer, in Monte Carlo errors, of each figure's worst element."""
    log_weights = log_prior + log_likelihoods(problem, models)
    weights, summary = softmax(log_weights), result.summary
    of_answer = 0 if np.ndim(log_prior) else weights @ weights
    assert of_answer < 1 / 200
    unseen = summary["details"]["unseen_share"]  # these problems are held to their scatter alone
    share = 1 / summary["details"]["worth"] - unseen**2 + of_answer
    error = math.sqrt(summary["log_evidence_error"] ** 2 - math.log1p(-unseen) ** 2 + of_answer)
    found = {"evidence": abs(summary["log_evidence"] - logsumexp(log_weights)) / error}
    for name, values in models.items():
        if problem.priors[name].categories:
            for value, chance in result.facies_probabilities(name).items():
                exact = np.tensordot(weights, np.isclose(values, value), 1).clip(0, 1)
                errors = np.sqrt((exact * (1 - exact) + share) * share)
                found[f"facies {value}"] = np.max(np.abs(chance - exact) / errors)
        else:
            mean = np.tensordot(weights, values, 1)
            std = np.sqrt(np.tensordot(weights, (values - mean) ** 2, 1))
            found[f"mean of {name}"] = np.max(np.abs(result.mean(name) - mean) / std) / share**0.5
            found[f"std of {name}"] = np.max(np.abs(result.std(name) / std - 1)) / share**0.5
    return found
