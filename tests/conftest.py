import os

import matplotlib
import mne
import pytest
from threadpoolctl import threadpool_limits

from tests.recordings import data_folder

os.environ["MNE_ADAPTSPEC_OFFLINE"] = "1"
threadpool_limits(1)  # the tests already run side by side
matplotlib.use("Agg")
mne.set_log_level("WARNING")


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
