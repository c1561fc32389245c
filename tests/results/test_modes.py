import pytest

from jaxinv._results.modes import in_separate_modes
from tests.made_runs import autoregressive, made_run


@pytest.mark.parametrize(
    ("correlation", "draws", "gap", "separate"),
    [(0.5, 400, 10, True), (0.5, 400, 0, False), (0.998, 400, 0, False), (0.5, 100, 10, False)],
    ids=["one chain apart", "converged", "slow", "too short to tell"],
)
def test_only_chains_that_mix_and_disagree_are_in_separate_modes(
    correlation, draws, gap, separate, tmp_path
):
    values = autoregressive(correlation, 8, draws, 3, 5)
    values[2, :, 1, 3] += gap
    assert in_separate_modes(made_run(tmp_path, {"v": values})) == separate
