"""Strong lines above the band."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_adaptspec import fit_adaptspec, fit_factorial_array
from mne_adaptspec.recording._recording import prepare
from tests.recording.signals import as_epochs, as_raw, band_power, decibels, noise, physical


def wave(times, *freqs):
    return sum(np.sin(2 * np.pi * freq * times + 1) for freq in freqs)


def epochs_with(line, sfreq=1000):
    """Thirty epochs of 1 s of 10 microvolts of noise, with a line of the order of 1 mV."""
    times = np.arange(30 * sfreq) / sfreq
    data = noise((2, len(times))) + 1e-3 * line(times) * [[1], [0.3]]
    return as_epochs(data.reshape(2, 30, -1).swapaxes(0, 1), sfreq)


def error_by_time(dirty, clean, index=0):
    """The power of the difference, as a share of the clean working samples'."""
    one, other = physical(dirty, index)[0], physical(clean, index)[0]
    return np.mean((one - other) ** 2, axis=(0, 1)) / np.mean(other**2)


LINES = {
    "far": (1000, lambda t: wave(t, 130.3)),
    "huge": (1000, lambda t: 100 * wave(t, 185)),
    "next to the band": (1000, lambda t: wave(t, 46.2)),
    "passed by the filter": (1000, lambda t: wave(t, 55.3) * (1 + 0.2 * np.sin(t))),
    "no filter": (100, lambda t: wave(t, 47.6)),
    "harmonics": (2000, lambda t: wave(t, *130.2 * np.arange(1, 8))),
    "near and far": (500, lambda t: wave(t, 53.4, 80, 82.3)),
    "wavering": (1000, lambda t: np.sin(2 * np.pi * 130 * t + 3 * np.sin(2 * t))),
    "in one epoch": (1000, lambda t: wave(t, 90) * (t // 1 == 7)),
    "switched off": (1000, lambda t: wave(t, 130.3) * np.clip(3 - 5 * (t % 1), 0, 1)),
}


@pytest.mark.parametrize("name", LINES)
def test_a_line_leaves_no_trace_at_any_time(name):
    sfreq, line = LINES[name]
    dirty, clean = (prepare(epochs_with(each, sfreq)) for each in (line, np.zeros_like))
    errors = error_by_time(dirty, clean)
    assert errors.max() < 0.5 and errors.mean() < 0.06  # the noise at the line goes with it
    assert any("above the band" in note for note in dirty.source.notes)
    assert not any("above the band" in note for note in clean.source.notes)


CLOSE = {
    "a pair": {53: 1, 54.2: 1},
    "in one bin": {47.3: 1, 47.8: 0.2},
    "one faint": {55.5: 5, 56.6: 0.1, 58.3: 5},
    "like mains": {49.6: 1, 50.2: 1},
    "either side of the stop band": {69.6: 10, 71: 10, 73.9: 10},
}


@pytest.mark.parametrize("is_raw", [False, True])
@pytest.mark.parametrize("name", CLOSE)
def test_close_lines_are_fitted_together(name, is_raw):
    def prepared(size):
        epochs = epochs_with(lambda t: sum(size * a * wave(t, f) for f, a in CLOSE[name].items()))
        return prepare(as_raw(np.hstack(epochs.get_data()), 1000) if is_raw else epochs)

    clean, dirty, dirtier = map(prepared, (0, 1, 10))
    assert error_by_time(dirtier, dirty).max() < 0.1  # what is left does not grow with the lines
    powers = [band_power(physical(one)[0], one.rate, 30, 44) for one in (dirty, clean)]
    assert np.abs(decibels(np.divide(*powers))).max() < 0.2
    listed = ", ".join(f"{freq:.2f}" for freq in CLOSE[name])
    assert f"Subtracted strong lines above the band, at {listed} Hz." in dirtier.source.notes


@pytest.mark.parametrize("swing", [lambda t: 3 * np.sin(9 * t), lambda t: np.pi * (t % 1 < 0.5)])
def test_a_line_that_cannot_be_subtracted_is_warned_of(swing):
    with pytest.warns(RuntimeWarning, match="just above fmax=45 Hz.*Lower fmax by a third"):
        prepare(epochs := epochs_with(lambda t: 0.2 * np.sin(2 * np.pi * 55 * t + swing(t))))
    dirty, clean = (prepare(each, fmax=30) for each in (epochs, epochs_with(np.zeros_like)))
    assert np.median(error_by_time(dirty, clean)) < 0.06


def test_stimulation_beside_mains_in_the_pieces_of_a_raw():
    times = np.arange(20_000) / 1000
    data = noise((4, 20_000)) + 1e-3 * wave(times, 50)
    bad = mne.Annotations([3, 12.3], [0.5, 1], "bad")
    dirty, clean = (
        prepare(as_raw(each, 1000).set_annotations(bad), fmax=70)
        for each in (data + 1e-3 * wave(times, 130.3, 260.6), data)
    )
    assert max(error_by_time(dirty, clean, index).max() for index in range(3)) < 0.5
    assert "Subtracted strong lines above the band, at 130.30, 260.60 Hz." in dirty.source.notes


def test_a_line_at_the_top_of_the_band_stays():
    values, _ = physical(prepare(epochs_with(lambda t: wave(t, 40, 130)), fmax=40))
    assert_allclose(np.mean(values[:, 0, 20:] ** 2), 0.5e-6, rtol=0.03)


def test_alpha_above_the_band_is_no_stimulation(data_dir):
    raw = mne.io.read_raw(data_dir / "eegmmidb" / "S004R02.edf")
    assert not any("above the band" in note for note in prepare(raw, fmax=8).source.notes)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_series_of_a_design_lose_the_line_too():
    rows = epochs_with(lambda t: wave(t, 55.3)).get_data()[:10, 0]
    series = [row[: 1000 - 20 * index] for index, row in enumerate(rows)]
    fit = fit_factorial_array(series, 1000, {"side": [0, 1] * 5}, fmax=45, n_draws=20, rng=0)
    assert abs(decibels(fit.get_band_power(30, 45).mean() / (15 * 2e-13))) < 1


def test_beta_is_right_from_the_start_of_stimulated_epochs():
    fit = fit_adaptspec(epochs_with(lambda t: wave(t, 130.3)), n_draws=16, rng=0)
    assert np.abs(decibels(fit.get_band_power(13, 30) / (17 * 2e-13))).max() < 1
