from pathlib import Path

import numpy as np
import pytest

import jaxinv as ji
from jaxinv._samplers.auto import CHOICES, resolve

GRID = ji.Grid(x=ji.Axis(0.5, 1, 6), z=ji.Axis(0.5, 1, 6))
FIELD = {"mean": 1, "covariance": "0.01 Sph(3)"}
OPEN_RANGE = {"mean": 1, "covariance": "0.01 Sph({range})"}
FACIES = {"values": [1, 2], "proportions": [0.5, 0.5]}
IMAGE = {"training_image": 1 + np.indices((30, 30)).sum(axis=0) // 3 % 2}


def problem(prior, forward=ji.StraightRay, unit="slowness"):
    model = forward(GRID, [[0, 1]], [[6, 4]], **{unit: "m"})
    scalars = {name: ji.Uniform(low=1, high=3) for name in prior.needs}
    return ji.Problem(GRID, scalars | {"m": prior}, {"d": ji.Data(model, [7.0], ji.Noise(std=1))})


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda: problem(ji.FFTMA(GRID, **FIELD)), "linear"),
        (lambda: problem(ji.FFTMA(GRID, **FIELD), unit="velocity"), "informed"),
        (lambda: problem(ji.FFTMA(GRID, **FIELD), ji.Eikonal), "informed"),
        (lambda: problem(ji.FFTMA(GRID, **OPEN_RANGE)), "collapsed"),
        (lambda: problem(ji.FFTMA(GRID, **OPEN_RANGE), ji.Eikonal), "informed"),
        (lambda: problem(ji.FFTMA(GRID, **FIELD | {"mean": "level"})), "informed"),
        (lambda: problem(ji.Categorical(GRID, **FACIES, per_cell=True)), "metropolis"),
        (lambda: problem(ji.Voronoi(GRID, **FACIES, min_cells=3, max_cells=9)), "tempering"),
        (lambda: problem(ji.SNESIM(GRID, **IMAGE), unit="velocity"), "guided"),
        (lambda: problem(ji.SNESIM(GRID, **IMAGE, resimulation="plain")), "metropolis"),
        (lambda: problem(ji.SNESIM(GRID, **IMAGE), ji.Eikonal), "guided"),
        (lambda: ji.Problem(GRID, {"m": ji.FFTMA(GRID, **FIELD)}), "metropolis"),
    ],
)
def test_auto_picks_the_fastest_sampler_that_fits_and_says_why(build, expected):
    sampler, reason = resolve(build(), None)
    assert type(sampler).__name__.lower() == expected
    assert reason.startswith(f"{expected}, since ")
    assert (expected == "linear") != ("until converged, for at most" in reason)


@pytest.mark.parametrize("traced", [True, False])
def test_a_few_unknowns_without_gradients_are_tempered(traced):
    first = ji.Categorical(values=[0, 1]) if traced else ji.Gaussian(mean=0, std=1)
    forward = ji.Function(lambda a, b: (a + b).reshape(1), 1, traced=traced)
    data = {"d": ji.Data(forward, [1.0], ji.Noise(std=1))}
    few = ji.Problem(None, {"a": first, "b": ji.Gaussian(mean=0, std=1)}, data)
    assert resolve(few, None)[1].startswith("tempering, since")


def test_a_given_length_replaces_running_until_converged():
    bent = problem(ji.FFTMA(GRID, **FIELD), ji.Eikonal)
    plan = resolve(bent, ji.Auto(iterations=70, chains=3))[0].plan(bent)
    assert (plan.iterations, plan.chains, plan.until) == (70, 3, None)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (lambda: ji.SNESIM(GRID, **IMAGE), ji.Guided),
        (lambda: ji.TruncatedGaussian(GRID, covariance="1 Gau(3)", **FACIES), ji.Informed),
    ],
)
def test_only_lengths_for_plain_chains_change_the_choice_and_it_says_so(prior, expected):
    facies = problem(prior())
    for keys in ({}, {"chains": 8}, {"chains": 1}, {"seed": 3, "until": {"ess": 50}}):
        sampler = resolve(facies, ji.Auto(**keys))[0]
        assert type(sampler) is expected and keys.get("until", sampler.until) == sampler.until
    assert resolve(facies, ji.Auto(chains=6))[0].chains == 6
    sampler, reason = resolve(facies, ji.Auto(iterations=70))
    assert type(sampler) is ji.Metropolis
    assert f"Without iterations, it would be the faster {expected.__name__.lower()}" in reason


def test_the_manual_prints_the_choices_in_their_order():
    rows = (f"| `{c.sampler}` | {c.why}{' †' * c.has_long_iterations} |\n" for c in CHOICES)
    page = Path(__file__).parents[2] / "docs/reference/samplers.md"
    assert "".join(rows) in page.read_text("utf-8")


def test_a_sampler_that_does_not_fit_is_refused_with_those_that_do():
    with pytest.raises(ji.InputError, match=r"linear does not fit.*These do: .*informed"):
        resolve(problem(ji.FFTMA(GRID, **FIELD), ji.Eikonal), ji.Linear())
    with pytest.raises(ji.InputError, match=r"classic does not fit.*These do: auto, metropolis"):
        resolve(problem(ji.SNESIM(GRID, **IMAGE)), ji.Classic())
