import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec.partition._segmentation import Segmentation


@pytest.fixture
def joined():
    first = Segmentation.from_draws([0, 10], [[4.0], [5.0], [6.0], [1.0, 5.0]])
    second = Segmentation.from_draws([12, 20], [[], [13.0], [13.5], [14.0]])
    return Segmentation.join([first, second, Segmentation.from_draws([20, 22], [[]])], {"a": 1})


def test_join_convolves_counts_and_splits_at_gaps(joined):
    assert joined.n_segments_probability == pytest.approx({2: 3 / 16, 3: 10 / 16, 4: 3 / 16})
    assert_array_equal(joined.segments(), [[0, 5], [5, 10], [12, 13.5], [13.5, 20], [20, 22]])
    assert_array_equal(joined.fitted([-1, 0, 10, 11, 12, 20, 22]), [0, 1, 0, 0, 1, 1, 0])


def test_summaries_count_a_draw_once(joined):
    assert_array_equal(joined.intervals(), [[4, 6], [13, 14]])
    assert_allclose(joined.support(), [1, 0.75])
    assert_allclose(joined.change_probability([0, 5.5, 12, 30]), [0.75, 0.25, 0.75])
    with pytest.raises(ValueError, match="between 0 and 1"):
        joined.intervals(95)


def test_state_loses_nothing(joined):
    for original in (joined, Segmentation.from_draws([0, 1], [[]])):
        copy = Segmentation.from_state(original.to_state())
        np.testing.assert_equal(vars(copy), vars(original))
        assert copy.intervals().shape == (len(original.change_points), 2)
