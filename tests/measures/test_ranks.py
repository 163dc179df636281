import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_adaptspec.measures._ranks import lane_quantile


@pytest.mark.parametrize("n_draws", [1, 2, 5, 6, 11, 160])
@pytest.mark.parametrize("quantile", [0.3, (0.975, 0.025), (0.5, 1, 0.1, 0, 0.5, 0.51)])
def test_quantiles_are_numpys(n_draws, quantile):
    draws = np.random.default_rng(0).normal(size=(n_draws, 2, 32)).astype(np.float32)
    draws[:, 1] = draws[:, 1].round()  # ties
    before = draws.copy()
    expected = np.quantile(np.exp(draws.astype(float)), quantile, axis=0, method="weibull")
    assert_allclose(lane_quantile(draws, quantile, np.exp), expected, rtol=1e-12, strict=True)
    assert (draws == before).all()
