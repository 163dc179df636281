import os

import matplotlib
import mne
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from mne_adaptspec import fit_univariate_array
from tests.recordings import data_folder

os.environ["MNE_ADAPTSPEC_OFFLINE"] = "1"
threadpool_limits(1)  # the tests already run side by side
matplotlib.use("Agg")
mne.set_log_level("WARNING")


@pytest.fixture(scope="session", autouse=True)
def share_the_compiling():
    """The second worker compiles the single-channel model while the first does the default one.

    Each then reads the other's kernels from the cache. Otherwise both would compile both.
    """
    if os.environ.get("PYTEST_XDIST_WORKER") == "gw1":
        noise = np.random.default_rng(0).standard_normal(400)
        fit_univariate_array(noise, 100.0, n_iterations=100, n_draws=10, verbose="error")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings."""
    folder = data_folder()
    if folder is None:
        pytest.skip("real recordings not found: set ADAPTSPEC_TEST_DATA")
    return folder


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
