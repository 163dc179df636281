"""The test, without the model, of whether anything changes at a cut."""

import numpy as np
import pytest

from mne_adaptspec.models.paper._changes import is_steady
from mne_adaptspec.models.paper._cuts import CutProposal
from mne_adaptspec.simulation import simulate_process


@pytest.mark.parametrize("n_channels", [3, 24])
def test_the_likeliest_cut_of_stationary_data_is_seldom_a_change(n_channels):
    rng, found = np.random.default_rng(0), []
    for _ in range(40):
        data = simulate_process(6, n_channels, rng=rng).data[None]
        found.append(is_steady(data, CutProposal(data, 200).likeliest(0, 1024), rng))
    assert sum(found) >= 37


@pytest.mark.parametrize("n_channels", [3, 24])
@pytest.mark.parametrize(("start", "stop"), [(800, 1200), (500, 2000), (500, 1200)])
def test_a_change_of_correlation_is_seen_in_any_unit(n_channels, start, stop):
    rng = np.random.default_rng(0)
    for unit in (1, 1e3, 1e-3):
        data = unit * simulate_process(7, n_channels, rng=rng).data[None, :, start:stop]
        assert is_steady(data, 1000 - start, rng) is False


def test_a_side_that_is_too_short_gets_no_verdict():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((2, 3, 1000))
    assert [is_steady(data, cut, rng) for cut in (100, 500, 900)] == [None, True, None]
