import numpy as np
import pytest

from jaxinv._core.errors import InputError
from jaxinv._geostat.connectivity import components
from jaxinv._synthetic.images import channels, lenses


def mean_run(image, axis):
    """The mean length of a run of ones along an axis."""
    return image.sum() / (np.diff(image.astype(int), axis=axis, prepend=0) == 1).sum()


@pytest.mark.parametrize("make", [channels, lenses])
@pytest.mark.parametrize("shape", [(120, 90), (20, 60, 70)])
@pytest.mark.parametrize("proportion", [0.15, 0.4])
def test_image_has_the_stated_shape_and_proportion(make, shape, proportion):
    image = make(shape, proportion=proportion)
    assert (image.shape, image.dtype, image.max()) == (shape, np.uint8, 1)
    assert image.mean() == pytest.approx(proportion, abs=0.002)


@pytest.mark.parametrize("make", [channels, lenses])
def test_seed_fixes_the_image(make):
    assert np.array_equal(make((60, 60), seed=1), make((60, 60), seed=1))
    assert not np.array_equal(make((60, 60), seed=1), make((60, 60), seed=2))


@pytest.mark.parametrize("shape", [(250, 250), (30, 120, 120)])
def test_channels_run_from_side_to_side_and_lenses_do_not(shape):
    def spanning(image):
        # A channel that leaves by one side comes back in by the other.
        rows = image.shape[-2]
        labels = components(np.tile(image, (3, 1)))
        through = np.intersect1d(labels[..., 0], labels[..., -1])
        return np.isin(labels[..., rows:-rows, :][image == 1], through).mean()

    assert spanning(channels(shape, proportion=0.15)) > 0.98
    assert spanning(lenses(shape, proportion=0.15)) < 0.2


@pytest.mark.parametrize("width", [5, 12])
def test_straight_channels_have_about_the_stated_width(width):
    image = channels((600, 20), width=width, amplitude=0)
    assert mean_run(image, 0) == pytest.approx(width, rel=0.2)


def test_lenses_have_the_stated_aspect():
    image = lenses((300, 300), length=24, thickness=8, proportion=0.1)
    assert mean_run(image, 1) / mean_run(image, 0) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(
    ("shape", "keys", "cause"),
    [
        (100, {}, "two or three counts"),
        ((50, 0), {}, "at least 2"),
        ((50, 50), {"proportion": 28}, "proportion"),
        ((10**6, 10**6), {}, "memory"),
    ],
)
def test_impossible_image_is_refused(shape, keys, cause):
    with pytest.raises(InputError, match=cause):
        channels(shape, **keys)
