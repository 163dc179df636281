"""The command, from files to files."""

import json
import subprocess
import sys

import mne
import numpy as np
import pandas as pd
import pytest

from mne_adaptspec import SpectralPosterior, read_adaptspec, simulation
from mne_adaptspec.commands._main import main
from mne_adaptspec.commands._outputs import as_tsv
from tests.recording.signals import as_raw, decibels, noise

POWER = 2 * 1e-10 / 128 * 35  # of the noise from 5 to 40 Hz


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    folder = tmp_path / "données du labo"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def bare_reports(monkeypatch):
    """Figures take most of the time, and one test draws them."""
    monkeypatch.setattr(
        SpectralPosterior, "make_report", lambda self, inst, title: mne.Report(title)
    )


@pytest.fixture
def raw():
    """Three channels whose amplitude is four times higher after 12 s."""
    data = noise((3, 16 * 128))
    data[:, 12 * 128 :] *= 4
    return as_raw(data, 128).set_annotations(mne.Annotations(np.arange(1, 11, 2), 0, "go"))


def run(capsys, *words):
    capsys.readouterr()
    try:
        status = main(words)
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def check_fit(path, names=("Fz", "Cz", "Pz")):
    fit = read_adaptspec(path)
    assert fit.ch_names == list(names)
    assert np.abs(fit.change_points - 12).min() < 0.1
    assert np.abs(decibels(fit.get_band_power(5, 40, times=[6.0]) / POWER)).max() < 1
    return fit


@pytest.mark.parametrize("ending", [".edf", ".bdf", ".vhdr", ".set", ".fif.gz"])
def test_formats(raw, capsys, bare_reports, ending):
    name = "été 1" + ending
    raw.save(name, verbose="error") if "fif" in ending else raw.export(name, verbose="error")
    status, out, _ = run(capsys, "fit", name, "--seed", "0", "--out", "out/new")
    assert status == 0
    fit = check_fit("out/new/été 1_fit.h5")
    assert fit.info.get_montage() is not None
    table = pd.read_csv("out/new/été 1_segments.tsv", sep="\t")
    np.testing.assert_allclose(table["onset"], [0, *fit.change_points])
    assert f"{fit.change_points[0]:.3f}" in out


@pytest.mark.slow
def test_epochs_and_each_average(raw, capsys, bare_reports):
    epochs = mne.make_fixed_length_epochs(raw.crop(0, 12), 4, preload=True)
    epochs.save("a-epo.fif")
    epochs.export("b.set")
    averages = [epochs[0].average(), epochs.average()]
    averages[0].comment, averages[1].comment = "../one", "all"
    mne.write_evokeds("c-ave.fif", averages)
    assert run(capsys, "fit", "a-epo.fif", "b.set", "c-ave.fif", "--max-segments", "1")[0] == 0
    for name, share in [("a-epo", 1), ("b", 1), ("c-ave_1-one", 1), ("c-ave_2-all", 1 / 3)]:
        power = read_adaptspec(f"{name}_fit.h5").get_band_power(5, 40).mean()
        assert abs(decibels(power / (POWER * share))) < 1


@pytest.mark.slow
def test_options_reach_the_fit(raw, capsys, bare_reports):
    raw.save("a_raw.fif")
    words = "fit a_raw.fif --event go --tmin -1 --tmax 1 --fmin 4 --fmax 41 --picks pz fz --seed 3"
    assert run(capsys, *words.split())[0] == 0
    fit = read_adaptspec("a_raw_go_fit.h5")
    assert (fit.ch_names, fit.fmin, fit.fmax) == (["Pz", "Fz"], 4, 41)
    assert fit.get_tfr().nave == 5 and fit.get_tfr().times[0] == -1
    power = fit.get_band_power(5, 40)
    assert abs(decibels(power.mean() / POWER)) < 1
    assert run(capsys, *words.split(), "--overwrite")[0] == 0
    np.testing.assert_array_equal(read_adaptspec("a_raw_go_fit.h5").get_band_power(5, 40), power)


def test_one_bad_file_does_not_stop_the_others(raw, capsys, scratch_folder, bare_reports):
    for subject in "ab":
        (scratch_folder / subject).mkdir()
        raw.export(f"{subject}/rest.edf")
    (scratch_folder / "junk.edf").write_bytes(b"0" * 100)
    files = ["junk.edf", "a/rest.edf", "absent.edf", "b/rest.edf"]
    status, out, err = run(capsys, "fit", *files, "--quiet", "--seed", "0")
    assert status == 2 and "2 of 4" in out
    assert sum("error" in line for line in err.splitlines()) == 2
    check_fit("a_rest_fit.h5")
    check_fit("b_rest_fit.h5")


@pytest.mark.parametrize(
    "words, cause",
    [
        ("", "required"),
        ("fit absent.edf", "no such file"),
        ("fit .", "not part of a BIDS dataset"),
        ("fit notes.xyz", "could not read"),
        ("fit cut_raw.fif", "could not read"),
        ("fit a_raw.fif --fmax 100", "Nyquist"),
        ("fit a_raw.fif --fmax many", "invalid number"),
        ("fit a_raw.fif --fmin 9 --fmax 3", "less than --fmax"),
        ("fit a_raw.fif --tmin 99", "no data between"),
        ("fit a_raw.fif --picks nose", "'nose' is neither"),
        ("fit a_raw.fif --montage hat", "biosemi64"),
        ("fit a_raw.fif --event stop", "events are: 'go'"),
        ("fit a_raw.fif --seed -1", "0 or more"),
        ("fit a_raw.fif --n-jobs 0", "other than 0"),
        ("fit a_raw.fif --out notes.xyz/x", "is a file"),
        ("fit a_raw.fif --out old", "--overwrite"),
        ("demo --out notes.xyz", "is a file"),
    ],
)
def test_a_mistake_takes_one_line_and_writes_nothing(raw, capsys, scratch_folder, words, cause):
    raw.save("a_raw.fif")
    (scratch_folder / "cut_raw.fif").write_bytes((scratch_folder / "a_raw.fif").read_bytes()[:300])
    (scratch_folder / "notes.xyz").write_text("notes")
    (scratch_folder / "old").mkdir()
    (scratch_folder / "old/a_raw_report.html").write_text("mine")
    before = set(scratch_folder.rglob("*"))
    status, _, err = run(capsys, *words.split())
    assert status == 2 and len(err.splitlines()) == 1 and cause in err
    assert set(scratch_folder.rglob("*")) == before


@pytest.fixture
def channels_tsv(raw, scratch_folder):
    mne_bids = pytest.importorskip("mne_bids")
    path = mne_bids.BIDSPath("01", "a", "rest", root=scratch_folder / "study", datatype="eeg")
    mne_bids.write_raw_bids(raw, path, allow_preload=True, format="EDF", verbose="error")
    return path.update(suffix="channels", extension=".tsv").fpath


@pytest.mark.parametrize(
    "given", ["study", "study/sub-01/ses-a/eeg/sub-01_ses-a_task-rest_eeg.edf"]
)
def test_bids(channels_tsv, capsys, scratch_folder, bare_reports, given):
    rows = ["name\ttype\tstatus", "Pz\tEEG\tgood", "Fz\tEEG\tBad ", "Cz\tEOG\tgood"]
    channels_tsv.write_text("\r\n".join(rows), encoding="utf-8-sig")
    assert run(capsys, "fit", given, "--seed", "0")[0] == 0
    root = scratch_folder / "study/derivatives/mne-adaptspec"
    check_fit(root / "sub-01/ses-a/eeg/sub-01_ses-a_task-rest_desc-adaptspec_fit.h5", ["Pz"])
    assert (
        json.loads((root / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    )


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("\t", ";", "tab-separated"),
        ("\tstatus\t", "\tStatus\t", "spelled just so"),
        ("good", "broken", "good, bad or n/a"),
        ("Cz", "CZ", "lists 'CZ'"),
        ("Cz", "Fz", "two rows"),
    ],
)
def test_a_channel_table_that_cannot_be_honoured(channels_tsv, capsys, old, new, cause):
    channels_tsv.write_text(channels_tsv.read_text("utf-8").replace(old, new), "utf-8")
    status, _, err = run(capsys, "fit", "study")
    assert status == 2 and cause in err


def test_names_stay_text_in_the_report(raw, capsys, scratch_folder):
    raw.rename_channels({"Fz": "<script>x(1)</script>", "Cz": "=A1\t$x^$", "Pz": "<b>flat"})
    raw.apply_function(lambda x: 0 * x, picks=[2]).annotations.append(1, 0.5, "bad <i>move")
    raw.save("<u>_raw.fif")
    assert run(capsys, "fit", "<u>_raw.fif", "--seed", "0")[0] == 0
    report = (scratch_folder / "<u>_raw_report.html").read_text("utf-8")
    assert "&lt;b&gt;flat" in report and "--montage" in report
    assert not any(tag in report for tag in ("<script>x(1)", "<b>flat", "<i>move", "<u>_raw"))


def test_cells_stay_text_in_the_table():
    table = pd.DataFrame(dict(onset=[-0.5, np.nan], name=["=1+1", "a\tb\nc"]))
    assert as_tsv(table) == "onset\tname\n-0.5\t'=1+1\nn/a\ta b c\n"


def test_the_demo_can_be_run_twice(raw, capsys, monkeypatch, bare_reports):
    monkeypatch.setattr(simulation, "simulate_tms_eeg", lambda rng: raw)
    for folder in ("adaptspec-demo", "adaptspec-demo-2"):
        status, out, _ = run(capsys, "demo")
        assert status == 0 and "simulated" in out
        check_fit(f"{folder}/simulated-tms_fit.h5")
    assert run(capsys, "demo", "--out", "adaptspec-demo")[0] == 2


def test_the_module_runs_the_command():
    done = subprocess.run([sys.executable, "-m", "mne_adaptspec", "fit"], capture_output=True)
    assert done.returncode == 2 and b"FILE" in done.stderr
