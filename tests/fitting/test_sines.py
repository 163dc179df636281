"""A sinusoid gets its true power, or a warning."""

import re
import warnings

import mne
import numpy as np
import pytest

from mne_adaptspec import PaperPrior, fit_adaptspec, fit_factorial, fit_univariate, read_adaptspec
from mne_adaptspec.fitting._sines import check_sines
from mne_adaptspec.recording._recording import prepare

BRIEF = PaperPrior(n_iterations=20, n_burn_in=20)
MODELS = {
    "default": lambda epochs: fit_adaptspec(epochs[0], n_draws=16, rng=0),
    "paper": lambda epochs: fit_adaptspec(
        epochs, model="paper", fmin=1, fmax=45, prior=BRIEF, max_segments=1, n_draws=10, rng=0
    ),
    "factorial": lambda epochs: fit_factorial(epochs, n_draws=20, rng=0),
}


def sine_epochs(amplitude=1.0):
    """Four epochs of 20 s. The first channel has a sinusoid whose power is half its square."""
    rng = np.random.default_rng(0)
    data = 0.05 * rng.normal(size=(4, 2, 5000))
    angles = 2 * np.pi * 10.3 * np.arange(5000) / 250 + rng.uniform(0, 7, (4, 1))
    data[:, 0] += amplitude * np.sin(angles)
    events = np.column_stack([np.arange(4), np.zeros(4, int), [1, 2, 1, 2]])
    return mne.EpochsArray(data, mne.create_info(["C3", "C4"], 250.0, "eeg"), events)


def told(function, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        with mne.use_log_level("warning"):
            result = function(*arguments)
    return result, " ".join(str(each.message) for each in caught if "sinusoid" in str(each.message))


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_every_model_has_the_power_or_says_how_far_off_it_is(model):
    fit, message = told(MODELS[model], sine_epochs())
    found = re.search(r"From (\S+) to (\S+) Hz, channel C3 comes out (\S+) dB too (\w+)", message)
    low, high, size, side = found.groups() if found else (8.3, 12.3, 0, "high")
    power = fit.get_band_power(float(low), float(high), picks="C3").mean()
    stated = float(size) * (1 if side == "high" else -1)
    assert 10 * np.log10(power / 0.5) == pytest.approx(stated, abs=0.4 if found else 1)


def test_a_lines_band_power_is_the_integral_wherever_the_band_ends(tmp_path):
    told(MODELS["default"], sine_epochs())[0].save(tmp_path / "fit.h5")
    fit = read_adaptspec(tmp_path / "fit.h5")
    density = fit.get_tfr(freqs=np.arange(8, 12.5, 0.005), picks="C3", decim=250)
    for shift in np.arange(0, 0.5, 0.07):
        power = fit.get_band_power(8 + shift, 12 + shift, picks="C3", times=density.times)
        assert np.nanmean(power) == pytest.approx(
            0.005 * np.nanmean(density.data[0], 1).sum(), 0.05
        )


def test_the_single_channel_model_has_the_power_or_says_that_it_has_not():
    options = dict(n_iterations=200, n_draws=50, rng=0)
    fit, message = told(lambda: fit_univariate(sine_epochs(), **options))
    error = 10 * np.log10(fit.get_band_power(8, 13, picks="C3").mean() / 0.5)
    assert ("in channel(s) C3." in message) == (abs(error) > 1)


@pytest.mark.parametrize(
    "amplitude, near, whole, expected",
    [
        (1, 0.5, 0.5, None),
        (1, 0.25, 0.5, "3.0 dB too low"),
        (1, 0.5, 1, "From 1 to 45 Hz, channel C3 comes out 3.0 dB too high"),
        (0, 1, 1, None),
    ],
)
def test_only_a_missed_sinusoid_is_warned_of(amplitude, near, whole, expected):
    recording = prepare(sine_epochs(amplitude))

    def fitted(fmin, fmax, channels):
        return np.full(len(channels), near if fmax < 20 else whole)

    message = told(check_sines, recording, fitted)[1]
    assert (expected in message and message in recording.source.notes) if expected else not message


@pytest.mark.parametrize("rough, is_asked", [(0.5, False), (0.6, True)])
def test_the_whole_fit_is_evaluated_only_if_a_rough_one_is_in_doubt(rough, is_asked):
    recording = prepare(sine_epochs())
    fitted, quick = (lambda *args, x=x: np.full(len(args[2]), x) for x in (0.25, rough))
    assert ("3.0 dB too low" in told(check_sines, recording, fitted, quick)[1]) == is_asked
