"""What the command reads from a file and its sidecars, up to the fit."""

import json

import mne
import numpy as np
import pytest
from edfio import EdfAnnotation
from numpy.testing import assert_allclose

from mne_adaptspec import SpectralPosterior, read_adaptspec
from mne_adaptspec.commands import _bids, _run
from mne_adaptspec.commands._events import cut_epochs, event_choices
from mne_adaptspec.commands._main import main
from mne_adaptspec.commands._outputs import Outputs
from mne_adaptspec.commands._read import read_file
from mne_adaptspec.recording._input import Input
from mne_adaptspec.recording._recording import prepare
from tests.commands import files, meg_files
from tests.recording.signals import as_raw, noise

NIGHT = {
    "C3-A2": (100, "uV", "HP:0.3Hz LP:35Hz"),
    "EMG chin": (200, "uV", "HP:10Hz LP:100Hz"),
    "Thorax": (100, "uV", "HP:0.1Hz LP:15Hz"),
    "Kanal 4": (100, "%", ""),
    "Kanal 5": (10, "uV", ""),
}
PAUSED = [0.5, 1.5, 2.5, 3.5, 20.5, 21.5, 22.5, 23.5]


def spans(raw):
    return prepare(raw, fmin=0, fmax=raw.info["sfreq"] / 2).spans


@pytest.mark.parametrize("words, name", [([], "a"), (["--event", "go+"], "a_go")])
def test_a_night_in_the_sleep_lab(tmp_path, capsys, monkeypatch, words, name):
    monkeypatch.setattr(SpectralPosterior, "make_report", lambda *_, title: mne.Report(title))
    path = files.write_edf(tmp_path / "a.edf", NIGHT, [EdfAnnotation(5, 0, "go+")])
    options = ["--quiet", "--max-segments", "1", "--n-draws", "8", "--out", str(tmp_path)]
    assert main(["fit", str(path), *options, *words]) == 0
    fit = read_adaptspec(tmp_path / f"{name}_fit.h5")
    assert (fit.ch_names, fit.fmin, fit.fmax) == (["C3-A2"], 1, 35)
    assert "EMG chin (emg); Thorax (resp); Kanal 4, Kanal 5 (misc)" in capsys.readouterr().out


@pytest.mark.parametrize(
    "picks, later, band",
    [("C3-A2", None, (0.3, 35)), ("EMG chin", None, (10, 100)), ("C3-A2", 12, (0.3, 12))],
)
def test_filters_are_those_of_the_fitted_channels(tmp_path, picks, later, band):
    raw = mne.io.read_raw(files.write_edf(tmp_path / "a.edf", NIGHT), preload=True, verbose="error")
    if later:
        raw.filter(None, later)
    with pytest.warns(RuntimeWarning, match="by the file's header"):
        info = Input(raw, picks).info
    assert (info["highpass"], info["lowpass"]) == band and raw.info["highpass"] == 10


@pytest.mark.parametrize("later, band", [(None, (1, 45)), (12, (1, 12))])
def test_epochs_do_not_get_the_filters_of_other_channels(tmp_path, later, band):
    raw = mne.io.read_raw(files.write_edf(tmp_path / "a.edf", NIGHT), preload=True, verbose="error")
    if later:
        raw.filter(None, later)
    with pytest.warns(RuntimeWarning, match="Did not narrow the band to the 10 Hz high-pass"):
        recording = prepare(mne.make_fixed_length_epochs(raw, 2), picks="C3-A2")
    assert (recording.fmin, recording.fmax) == band


def test_real_eeg_keeps_only_the_filters_that_it_has(data_dir):
    raw = mne.io.read_raw(data_dir / "eegmmidb" / "S004R02.edf").crop(0, 20).pick(range(0, 64, 8))
    epochs = mne.make_fixed_length_epochs(raw.load_data().copy().filter(8, 15), 2, preload=True)
    filtered = prepare(epochs)
    data = mne.make_fixed_length_epochs(raw, 2).get_data()
    with pytest.warns(RuntimeWarning, match="8 Hz high-pass and 15 Hz low-pass"):
        plain = prepare(mne.EpochsArray(data, epochs.info))
    assert [(one.fmin, one.fmax) for one in (filtered, plain)] == [(8, 15), (1, 45)]


@pytest.mark.parametrize("name, width", [("a.edf", 2), ("a.bdf", 3), ("a.rec", 2)])
def test_a_pause_is_a_join(tmp_path, name, width):
    events = [(1.5, 0, "early"), (10, 0, "lost"), (22, 0, "late"), (23.5, 1, "BAD_move")]
    (raw,) = read_file(files.write_paused_edf(tmp_path / name, PAUSED, events, width), {})
    assert list(raw.annotations.description) == ["early", "BAD boundary", "late", "BAD_move"]
    assert_allclose(raw.annotations.onset, [1, 4, 5.5, 7])
    assert_allclose(spans(raw), [[0, 4], [4, 7]])


def test_a_pause_that_mne_has_closed_is_a_join_too(tmp_path):
    raw = mne.io.read_raw(files.write_paused_edf(tmp_path / "a.edf", PAUSED, [])).crop(1)
    with pytest.warns(RuntimeWarning, match="pauses at 3 s"):
        assert_allclose(spans(raw), [[0, 3], [3, 7]])
    (raw,) = read_file(files.write_paused_edf(tmp_path / "b.edf", range(8), []), {})
    assert not len(raw.annotations) and not Input(raw, None).notes


@pytest.mark.parametrize(
    "name, write",
    [("a.data", files.write_nicolet), ("a.raw", files.write_egi), ("a.cnt", files.write_cnt)],
)
def test_formats_that_need_their_own_reader(tmp_path, name, write):
    write(tmp_path / name, counts := np.round(1e7 * noise((3, 200))))
    (raw,) = read_file(tmp_path / name, {})
    assert_allclose(raw.get_data(), 1e-6 * counts, rtol=1e-6)


def test_a_reader_that_needs_an_argument(tmp_path):
    files.write_cnt(path := tmp_path / "a.cnt", counts := np.round(1e7 * noise((3, 200))), 0)
    with pytest.raises(ValueError, match="data_format.*read_raw_cnt.*--read-option"):
        read_file(path, {})
    (raw,) = read_file(path, dict(data_format="int16"))
    assert_allclose(raw.get_data(), 1e-6 * counts, rtol=1e-6)


@pytest.mark.parametrize("given", ["c,rfDC", "."])
def test_a_bti_run_goes_to_its_reader(tmp_path, given):
    for name in ("c,rfDC", "config"):
        (tmp_path / name).write_bytes(b"damaged")
    with pytest.raises(ValueError, match="read_raw_bti"):
        read_file(tmp_path / given, {})


@pytest.mark.parametrize("name", ["a_raw.fif", "a-ave.fif"])
def test_maxshield(tmp_path, name):
    raw = as_raw(noise((2, 200)), 100, "mag")
    raw.info = mne.Info({**raw.info, "maxshield": True})
    inst = raw if "raw" in name else mne.EvokedArray(raw.get_data(), raw.info)
    inst.save(tmp_path / name)
    with pytest.raises(ValueError, match="maxwell_filter.*--read-option allow_maxshield=True"):
        read_file(tmp_path / name, {})
    with pytest.warns(RuntimeWarning, match="Active Shielding"):
        (read,) = read_file(tmp_path / name, dict(allow_maxshield=True))
    assert_allclose(read.get_data(), raw.get_data(), rtol=1e-6)


@pytest.mark.parametrize("rest", [0x300, -0x8000])
def test_a_trigger_mask(rest):
    data = noise((2, 1000))
    data[1] = rest
    data[1, [300, 600]] += 5
    raw = as_raw(data, 100, ["eeg", "stim"])
    with pytest.raises(ValueError, match="--trigger-mask"):
        cut_epochs(raw, ["5"], tmin=None, tmax=None)
    epochs, _ = cut_epochs(raw, ["5"], tmin=None, tmax=None, mask=0xFF)
    assert list(epochs.events[:, 0]) == [300, 600]


@pytest.mark.parametrize("is_bids", [False, True])
def test_different_events_get_different_files(tmp_path, is_bids):
    labels = "CS+,CS-,CS,go,Go,1,2,12,1 2,+,-,左,右,a/left,a/right,Stimulus/S  7,up!".split(",")
    labels += ["x" * 60 + end for end in "ab"]
    raw = as_raw(noise((1, 100)), 100).set_annotations(
        mne.Annotations([0] * len(labels), 0, labels)
    )

    def name(*events):
        outputs = Outputs(tmp_path, "f", is_bids)
        return outputs.for_events(list(events), event_choices(raw, list(events), None)).name

    choices = [[label] for label in labels if label != "1 2"] + [["1", "2"], ["CS", "+"]]
    names = [name(*choice).lower() for choice in choices]
    assert len({"f", *names}) == len(names) + 1
    kept = [name(*words.split()) for words in ("CS", "go", "12", "S7", "up!", "a/left a/right")]
    plain = ["CS", "go", "12", "S7", "up", "a-left-a-right"]
    assert kept == ["f" + label.replace("-", "") if is_bids else f"f_{label}" for label in plain]


@pytest.fixture
def dataset(tmp_path):
    """Give the path of a file of one recording."""
    pytest.importorskip("mne_bids")
    (tmp_path / "dataset_description.json").write_text('{"Name": "x"}')

    def path(end, kind="eeg"):
        (folder := tmp_path / "sub-01" / kind).mkdir(parents=True, exist_ok=True)
        return folder / f"sub-01_task-a_{end}"

    return path


@pytest.fixture
def marked():
    raw = as_raw(noise((3, 1200)), 100)
    return raw.set_annotations(mne.Annotations([2, 6, 7], [1, 0, 0], ["BAD_move", "boundary", "x"]))


@pytest.mark.parametrize("end", ["eeg.set", "eeg.vhdr", "eeg.EDF", "eeg.bdf", "meg.fif"])
def test_bids_keeps_the_marks_of_the_file(dataset, marked, tmp_path, end):
    path = dataset(end, end[:3])
    if "fif" in end:
        marked.info["bads"] = ["Pz"]
        mne.io.RawArray(marked.get_data(), marked.info, first_samp=500).set_annotations(
            marked.annotations
        ).save(path)
    else:
        marked.export(path.with_suffix(path.suffix.lower()), verbose="error")
        path.with_suffix(path.suffix.lower()).rename(path)
    rows = "onset\tduration\ttrial_type\tvalue\n8\t0\tgo\t1\n9\tn/a\tn/a\tboundary\n"
    dataset("events.tsv", end[:3]).write_text(rows)
    rows = "name\ttype\tstatus\nFz\tEEG\tbad\nCz\tEEG\tgood\nPz\tEEG\tn/a\n"
    dataset("channels.tsv", end[:3]).write_text(rows)
    assert _bids.find_recordings(tmp_path) == [path]
    raw, _ = _bids.read(path, {})
    assert_allclose(spans(raw), [[0, 2], [3, 6], [6, 9], [9, 12]], atol=0.011)
    assert raw.info["bads"] == ["Fz"] + ["Pz"] * ("fif" in end)
    assert set(event_choices(raw, [], None)) & {"go", "x"} == {"go"}


@pytest.mark.parametrize(
    "channels, events, untyped",
    [
        ("name\tstatus\nFz\tbad\nCz\tgood\nPz\t\n", "onset\ttrial_type\n9\tboundary\n", "Fz Cz Pz"),
        (
            "name\ttype\tstatus\nFz\tEEG\tbad\n",
            "onset\tduration\tvalue\n9\t\tboundary\n\n",
            "Cz Pz",
        ),
        (
            "name\ttype\tstatus\nFz\tEEG\tbad\nCz\tn/a\tn/a\nPz\tEEG\tgood\n",
            "onset\tduration\ttrial_type\tvalue\n9\t0\tSTATUS\tboundary\nn/a\t0\tgo\t1\n",
            "Cz",
        ),
    ],
    ids=range(3),
)
@pytest.mark.filterwarnings("ignore:mne-bids could not|.*has no row")
def test_sparse_sidecars(dataset, marked, channels, events, untyped):
    marked.export(path := dataset("eeg.edf"))
    dataset("channels.tsv").write_text(channels)
    dataset("events.tsv").write_text(events)
    dataset("eeg.json").write_text(json.dumps(dict(PowerLineFrequency=50)))
    raw, names = _bids.read(path, {})
    assert (raw.info["bads"], raw.info["line_freq"], names) == (["Fz"], 50, untyped.split())
    assert raw.get_channel_types() == ["eeg"] * 3
    assert_allclose(spans(raw), [[0, 2], [3, 6], [6, 9], [9, 12]])


def test_bids_events_after_a_pause(dataset):
    path = files.write_paused_edf(dataset("eeg.edf"), PAUSED, [])
    dataset("events.tsv").write_text("onset\tduration\ttrial_type\n21.5\t0\tgo\n")
    raw, _ = _bids.read(path, {})
    assert list(raw.annotations.description) == ["BAD boundary", "go"]
    assert_allclose(raw.annotations.onset, [4, 5.5])


def test_ieeg_without_sidecars_is_not_on_the_scalp(dataset, tmp_path):
    signals = dict.fromkeys(["F3", "C3", "EKG"], (100, "uV", ""))
    path = files.write_edf(dataset("ieeg.edf", "ieeg"), signals)
    ((raw, _),) = _run.read_recordings(path, tmp_path, {})
    assert raw.get_channel_types() == ["seeg", "seeg", "ecg"]


OTHERS = {
    "meg": (meg_files.write_bti, 1e-15),
    "meg.pdf": (meg_files.write_bti, 1e-15),
    "meg.con": (meg_files.write_kit, 1e-15),
    "meg.sqd": (meg_files.write_kit, 1e-15),
    "meg.ds": (meg_files.write_ctf, 1e-6),
    "nirs.snirf": (meg_files.write_snirf, 1),
}


@pytest.mark.parametrize("end", OTHERS)
def test_meg_and_nirs_formats_alone_and_in_bids(dataset, tmp_path, end):
    (write, unit), kind = OTHERS[end], end.partition(".")[0]
    path = write(dataset(end, kind), counts := np.round(1e7 * noise((4, 1200))))
    for given in [path, *path.glob("c,rfDC")]:
        (own,) = read_file(given, {})
        assert_allclose(own.get_data()[:4], unit * counts, rtol=1e-6)
    rows = "onset\tduration\ttrial_type\n2\t1\tBAD_move\n6\t0\tboundary\n"
    dataset("events.tsv", kind).write_text(rows)
    rows = [f"{name}\tn/a\t{'good' if k > 1 else 'bad'}" for k, name in enumerate(own.ch_names)]
    dataset("channels.tsv", kind).write_text("\n".join(["name\ttype\tstatus", *rows]))
    assert _bids.find_recordings(tmp_path) == [path]
    raw, _ = _bids.read(path, {})
    assert raw.info["bads"] == own.ch_names[:2]
    assert raw.get_channel_types() == own.get_channel_types()
    assert_allclose(spans(raw), [[0, 2], [3, 6], [6, 12]], atol=0.011)


def test_runs_that_are_folders(dataset, tmp_path):
    bti, kit = dataset("run-1_meg", "meg"), dataset("run-2_meg", "meg")
    for file in (bti / "config", kit / f"{kit.name}.con"):
        file.parent.mkdir()
        file.touch()
    assert _bids.find_recordings(tmp_path) == [bti, file]
