import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_adaptspec.commands._events import cut_epochs
from tests.recording.signals import as_raw, noise


@pytest.fixture
def raw():
    data = noise((3, 2000))
    data[2] = 0
    data[2, [300, 900]], data[2, 1200] = 5, 7
    raw = as_raw(data, 100, ["eeg", "eeg", "stim"], first_samp=1000)
    labels = ["Stimulus/S  1"] * 4 + ["Stimulus/S 11", "boundary", "bad"]
    return raw.set_annotations(mne.Annotations([2, 5, 14, 17, 7, 14.5, 17.5], 0.1, labels))


@pytest.mark.parametrize(
    "names, samples", [(["S1"], [200, 500]), (["5"], [300, 900]), (["7", "S11"], [700, 1200])]
)
def test_events_by_annotation_or_code(raw, names, samples):
    epochs, _ = cut_epochs(raw, names, tmin=None, tmax=None)
    assert_array_equal(epochs.events[:, 0], np.add(samples, 1000))
    assert_array_equal(epochs.get_data()[0], raw.get_data()[:, samples[0] - 50 : samples[0] + 101])


def test_mistakes(raw):
    with pytest.raises(ValueError, match="no event 'S2'.*'Stimulus/S  1'.*'7'"):
        cut_epochs(raw, ["S2"], tmin=None, tmax=None)
    with pytest.raises(ValueError, match="All 2 epochs"):
        cut_epochs(raw, ["5"], tmin=0, tmax=60)
    with pytest.raises(ValueError, match="already epoched"):
        cut_epochs(mne.make_fixed_length_epochs(raw), ["5"], tmin=None, tmax=None)
