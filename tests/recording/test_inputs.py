"""Channels, times, defaults and errors."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

from mne_adaptspec._core._files import read_state, write_fit
from mne_adaptspec.recording._recording import prepare, prepare_array
from mne_adaptspec.recording._source import Source
from tests.recording.signals import NAMES, as_epochs, as_raw, noise, physical, rms, spans

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def data():
    return noise((8, 2500))


@pytest.fixture
def raw(data):
    return as_raw(data)


def names(recording):
    return recording.source.info["ch_names"]


def test_default_picks_are_the_good_data_channels(data):
    data[1] = np.nan
    raw = as_raw(data, kinds=["eeg", "eeg", "mag", "grad", "stim", "eog", "misc", "ref_meg"])
    raw.info["bads"] = ["Cz"]
    assert names(prepare(raw)) == ["Fz", "Pz", "Oz"]
    assert names(prepare(raw, picks="eog")) == ["C4"]


@pytest.mark.parametrize("kind", ["ecog", "seeg", "dbs", "csd", "hbo", "misc"])
def test_other_types_are_picked(data, kind):
    assert names(prepare(as_raw(data[:3], kinds=[kind, kind, "stim"]))) == NAMES[:2]


def test_picks_keep_their_order_and_their_data(raw):
    raw.info["bads"] = ["Oz"]
    picked = prepare(raw, picks=["Oz", "Fz"], fmin=0, fmax=125)
    assert names(picked) == ["Oz", "Fz"] and picked.source.info["bads"] == []
    wanted = raw.get_data(["Oz", "Fz"])
    assert_allclose(physical(picked)[0][0], wanted - wanted.mean(axis=1, keepdims=True), atol=1e-18)


def test_a_projector_is_applied_before_picking(data):
    data[5] = np.nan
    raw = as_raw(data)
    raw.info["bads"] = ["C4"]
    applied = raw.copy().set_eeg_reference()
    raw.set_eeg_reference(projection=True)
    found, wanted = (physical(prepare(one, picks=[0, 1]))[0] for one in (raw, applied))
    assert_allclose(found, wanted, atol=1e-15)
    assert not raw.info["projs"][0]["active"]


@pytest.mark.parametrize("level", [0, 3e-3])
def test_a_flat_channel_is_left_out(data, level):
    data[2] = level
    with pytest.warns(RuntimeWarning, match="flat channel.*Pz"):
        recording = prepare(as_raw(data).filter(1, 40))
    assert names(recording) == NAMES[:2] + NAMES[3:]
    assert_allclose(physical(recording)[0].std(axis=-1), 5.7e-6, rtol=0.15)


@pytest.mark.parametrize("subtract_evoked", [False, True])
def test_a_channel_flat_in_some_epochs(subtract_evoked):
    data = noise((6, 3, 250))
    data[[1, 4], 2] = 1e-4
    with pytest.warns(RuntimeWarning, match="Pz: flat in 2 of 6 epochs"):
        recording = prepare(as_epochs(data), subtract_evoked=subtract_evoked)
    assert_array_equal(np.argwhere(recording.flat), [[1, 2], [4, 2]])
    assert not physical(recording)[0][[1, 4], 2].any()


def test_clipping_and_dropouts_of_one_channel_are_named(data):
    data[0] = np.minimum(data[0], 2e-5)
    data[3, 500:700] = 0
    with pytest.warns(RuntimeWarning) as caught:
        prepare(as_raw(data))
    assert [str(w.message).split(":")[0] for w in caught] == ["Clipping in Fz", "Dropouts in Oz"]


@pytest.mark.parametrize("date", [None, 10**9])
@pytest.mark.parametrize("label, value", [("BAD_move", np.nan), ("bad", 1e6), ("Bad x", np.inf)])
def test_bad_spans_of_a_cropped_raw(data, date, label, value):
    data[:, 1000:1250] = value
    raw = as_raw(data, first_samp=777).set_meas_date(date)
    raw.set_annotations(mne.Annotations([4, 7], [1, 1], [label, "sleep"]))
    recording = prepare(raw.crop(1))
    assert_allclose(spans(recording), [[0, 3], [4, 9]])
    assert np.abs(physical(recording, 1)[0]).max() < 5e-5
    assert recording.source.first_samp == 777 + 250


def test_bad_spans_that_do_not_apply(raw):
    raw.annotations.append(4, 1, "bad", ch_names=[["Oz"]])
    assert_allclose(spans(prepare(raw)), [[0, 4], [5, 10]])
    assert_allclose(spans(prepare(raw, picks=["Fz"])), [[0, 10]])
    assert_allclose(spans(prepare(raw, reject_by_annotation=False)), [[0, 10]])


@pytest.mark.parametrize("reject", [True, False])
def test_joins_split_the_data(data, reject):
    raw = mne.concatenate_raws([as_raw(data), as_raw(data + 1)])
    raw.annotations.append(14 - 0.5 / 250, 3, "boundary")  # as EEGLAB writes it
    recording = prepare(raw, reject_by_annotation=reject)
    assert_allclose(spans(recording), [[0, 10], [10, 14], [14, 20]])
    assert np.abs(physical(recording, 1)[0]).max() < 5e-5


def test_short_spans_are_skipped_and_counted(raw):
    raw.set_annotations(mne.Annotations([0.2, 1.2], [0.8, 0.8], "bad"))
    recording = prepare(raw, min_duration=1)
    assert_allclose(spans(recording), [[2, 10]])
    assert any("Skipped 2 good span" in note for note in recording.source.notes)


@pytest.mark.parametrize("n_channels", [1, 8])
def test_padding_and_dropouts_are_not_fitted(data, n_channels):
    data = data[:n_channels] + 1e-3
    data[:, :100] = data[:, 2300:] = 0
    data[:, 1000:1100] = data[:, [1000]]
    assert_allclose(spans(prepare(as_raw(data))), [[0.4, 4], [4.4, 9.2]])


def test_one_lost_sample_makes_no_spike(data):
    data += 1e-2
    data[:, 1000] = 0
    assert_allclose(spans(prepare(as_raw(data))), [[0, 4], [4.004, 10]])


@pytest.mark.parametrize("filling", ["zero", "linear", "cubic"])
def test_a_gap_common_to_trials_is_not_fitted(filling):
    data = noise((5, 4, 1000))
    gap, known = np.arange(498, 512), [496, 497, 512, 513]
    if filling == "zero":
        data[..., gap] = 0
    else:
        known = known[1:3] if filling == "linear" else known
        data[..., gap] = CubicSpline(known, data[..., known], axis=-1)(gap)
    epochs = as_epochs(data.astype(np.float32).astype(float), 1000, tmin=-0.5)
    assert_allclose(spans(prepare(epochs)), [[-0.5, -0.002], [0.012, 0.5]], atol=0.0021)


def test_smooth_or_quiet_signal_is_no_gap(data):
    smooth = as_raw(data, 5000).filter(None, 45, method="iir").get_data().astype(np.float32)
    assert len(prepare_array(smooth, 5000).stretches) == 1
    data[:, 800:] *= 1e6
    assert_allclose(spans(prepare(as_raw(data))), [[0, 10]])


def test_the_window_includes_both_ends(data):
    data[:, :250] = np.nan
    recording = prepare(as_raw(data), tmin=1, tmax=5)
    assert_allclose(spans(recording), [[1, 5.004]])
    assert (recording.source.tmin, recording.source.tmax, recording.source.n_times) == (1, 5, 2500)


def test_lazy_epochs_are_left_as_they_were(data):
    data[0, 600] = 1
    epochs = mne.make_fixed_length_epochs(as_raw(data), 2)
    epochs = mne.Epochs(as_raw(data), epochs.events, None, 0, 1.9, None, reject=dict(eeg=1e-3))
    recording = prepare(epochs)
    assert_array_equal(recording.source.events[:, 0], [0, 1000, 1500, 2000])
    assert len(epochs.events) == 5 and not epochs.preload


def test_subtract_evoked_agrees_with_mne():
    epochs = as_epochs(noise((6, 3, 500)) + 10 * noise((3, 500), 1))
    before = epochs.get_data()
    found = physical(prepare(epochs, subtract_evoked=True))[0]
    assert_array_equal(epochs.get_data(), before)
    assert_allclose(found, physical(prepare(epochs.subtract_evoked()))[0], atol=1e-15)
    assert rms(found) < 1e-5


@pytest.mark.parametrize(
    "sfreq, passband, asked, band",
    [
        (250, None, {}, (1, 45)),
        (64, None, {}, (1, 32)),
        (250, (2, 30), {}, (2, 30)),
        (500, (70, 150), {}, (70, 150)),
        (250, None, dict(fmin=60), (60, 125)),
        (10, None, {}, (0, 5)),
    ],
)
def test_default_band(data, sfreq, passband, asked, band):
    raw = as_raw(data, sfreq)
    recording = prepare(raw.filter(*passband) if passband else raw, **asked)
    assert (recording.fmin, recording.fmax) == band


@pytest.mark.parametrize("asked, cause", [(dict(fmax=60), "low-pass"), (dict(fmin=1), "high-pass")])
def test_a_band_that_reaches_a_stop_band(raw, asked, cause):
    with pytest.warns(RuntimeWarning, match=f"stop band.*{cause}"):
        prepare(raw.filter(4, 30), **asked)


@pytest.mark.parametrize(
    "sfreq, seconds, expected", [(250, 1, 0.1), (250, 60, 1), (100, 10, 0.4), (1, 1024, 51)]
)
def test_default_min_duration(sfreq, seconds, expected):
    recording = prepare(as_raw(noise((1, sfreq * seconds)), sfreq))
    assert recording.min_duration == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    "options, error, message",
    [
        (dict(fmax=200), ValueError, "Nyquist"),
        (dict(fmin=30, fmax=20), ValueError, "fmin < fmax"),
        (dict(fmin=-1), ValueError, "0 <= fmin"),
        (dict(fmin="8"), TypeError, "fmin must be a number"),
        (dict(fmax=np.nan), ValueError, "finite"),
        (dict(tmin=20), ValueError, "no data between"),
        (dict(tmax=0.03), ValueError, "Too little data"),
        (dict(min_duration=11), ValueError, "Lower min_duration"),
        (dict(min_duration=0), ValueError, "positive"),
        (dict(picks=["Fz", "nose"]), ValueError, "nose"),
        (dict(picks="meg"), ValueError, "types eeg"),
        (dict(subtract_evoked=True), ValueError, "two epochs"),
    ],
)
def test_bad_options(raw, options, error, message):
    with pytest.raises(error, match=message):
        prepare(raw, **options)


def test_bad_data(data, raw):
    with pytest.raises(TypeError, match="Raw, Epochs or Evoked.*_array"):
        prepare(data)
    with pytest.raises(TypeError, match="must be an array"):
        prepare_array(raw, 250)
    with pytest.raises(TypeError, match="real numbers"):
        prepare_array(data + 1j, 250)
    with pytest.raises(ValueError, match="transpose"):
        prepare_array(data.T, 250)
    with pytest.raises(ValueError, match="flat"):
        prepare_array(np.ones_like(data), 250)
    with pytest.raises(ValueError, match="Too little data"):
        prepare_array(data[:, :1], 250)
    with pytest.raises(ValueError, match="annotated as bad"):
        prepare(raw.set_annotations(mne.Annotations(0, 10, "bad")))
    data[2, 500] = np.nan
    with pytest.raises(ValueError, match="NaN.*Pz at 2 s.*annotate_nan"):
        prepare(as_raw(data))


def test_the_source_survives_a_file(tmp_path):
    epochs = as_epochs(noise((3, 2, 250)), tmin=-0.2)
    epochs.event_id = {"tms/left": 1}
    source = prepare(epochs).source
    write_fit(tmp_path / "source.h5", "source", source.to_state(), overwrite=False)
    again = Source.from_state(read_state(tmp_path / "source.h5")[1])
    assert_array_equal(again.events, epochs.events)
    assert again.event_id == {"tms/left": 1} and again.notes == source.notes
    assert (again.first_time, again.nave, again.info["ch_names"]) == (-0.2, 3, ["Fz", "Cz"])
