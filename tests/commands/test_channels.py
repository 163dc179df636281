import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_adaptspec.commands._channels import place_channels, resolve_picks, set_types_from_names


def named(names, kinds="eeg"):
    return mne.io.RawArray(np.zeros((len(names), 10)), mne.create_info(names, 100, kinds))


def positions(raw):
    return np.array([channel["loc"][:3] for channel in raw.info["chs"]])


def standard(names, montage="colin27_1005"):
    return positions(named(names).set_montage(montage))


def test_spellings_of_standard_names():
    names = ["Fc5.", "FP1", "EEG Fp2-REF", "T3", "Cz..", "C3-M2", "EEG O1-LE", "nd"]
    raw = named(names)
    (note,) = place_channels(raw, None)
    assert_allclose(positions(raw)[:7], standard(["FC5", "Fp1", "Fp2", "T7", "Cz", "C3", "O1"]))
    assert np.isnan(positions(raw)[7]).all() and "leave out nd" in note
    assert raw.ch_names == names


def test_bipolar_channels_lie_between_their_electrodes():
    raw = named(["FP1-F7", "FP1-F3", "T8-P8-0", "T8-P8-1"])
    place_channels(raw, None)
    ends = standard(["Fp1", "Fp2", "T8"])[[0, 0, 2]] + standard(["F7", "F3", "P8"])
    assert_allclose(positions(raw)[:3], ends / 2)
    assert np.isnan(positions(raw)[3]).all()


@pytest.mark.parametrize(
    "names, montage",
    [
        ([f"E{k}" for k in range(1, 63)], "GSN-HydroCel-128"),
        ([f"{bank}{k}" for bank in "ABC" for k in range(1, 7)], "biosemi128"),
    ],
)
def test_names_of_several_layouts_need_the_option(names, montage):
    raw = named(names)
    with pytest.warns(RuntimeWarning, match=f"several layouts.*{montage}.*--montage"):
        place_channels(raw, None)
    assert raw.get_montage() is None
    place_channels(raw, montage)
    assert_allclose(positions(raw), standard(names, montage))


def test_own_positions_stay_unless_a_montage_is_named():
    names = ["Fz", "Cz", "Oz"]
    raw = named(names).set_montage("biosemi64")
    assert place_channels(raw, None) == []
    assert_allclose(positions(raw), standard(names, "biosemi64"))
    place_channels(raw, "standard_1020")
    assert_allclose(positions(raw), standard(names, "colin27_1020"))
    with pytest.raises(ValueError, match="no EEG channel.*is in EGI_256"):
        place_channels(raw, "EGI_256")


def test_intracranial_contacts_get_no_scalp_positions():
    raw = named(["F1", "F2", "F3"], "ecog")
    assert place_channels(raw, None) == [] and raw.get_montage() is None


def test_types_from_names():
    raw = named(["EOG1", "VEOG", "EEG EKG1-REF", "EMG chin", "SpO2", "Fz", "Temporal1", "LOC1"])
    set_types_from_names(raw)
    assert raw.get_channel_types() == ["eog", "eog", "ecg", "emg", "misc", "eeg", "eeg", "eeg"]


def test_picks():
    info = named(["Oz..", "EEG Cz-REF", "Fz", "EOG"], ["eeg", "eeg", "eeg", "eog"]).info
    info["bads"] = ["Fz"]
    assert resolve_picks(info, ["cz,OZ", "Fz"]) == ["EEG Cz-REF", "Oz..", "Fz"]
    assert resolve_picks(info, ["eeg", "eog", "Oz"]) == ["Oz..", "EEG Cz-REF", "EOG"]
    with pytest.raises(ValueError, match="'Pz' is neither"):
        resolve_picks(info, ["Pz"])
