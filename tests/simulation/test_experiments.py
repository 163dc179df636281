"""The simulated experiments hold what their documentation says."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import csd

from mne_adaptspec.simulation import (
    simulate_erp_groups,
    simulate_motor_imagery,
    simulate_resting_eeg,
)


def power(inst, channel, band, tmin, tmax):
    spectrum = inst.compute_psd("multitaper", *band, tmin, tmax, picks=channel)
    return spectrum.get_data().mean()


def test_closing_the_eyes_brings_alpha_that_travels_forward():
    raw = simulate_resting_eeg(60, rng=0)
    assert list(raw.annotations.description) == ["eyes open", "eyes closed"]
    assert list(raw.annotations.onset) == [0, 30]
    assert power(raw, "Oz", (8, 12), 30, 35) > 4 * power(raw, "Oz", (8, 12), 25, 30)
    oz, fz = raw.get_data(["Oz", "Fz"], tmin=30)
    _, cross = csd(fz, oz, fs=160, nperseg=160)
    assert np.angle(cross[10]) == pytest.approx(2 * np.pi * 10 * 0.025, abs=0.7)


@pytest.mark.parametrize("hand, opposite, same", [("left", "C4", "C3"), ("right", "C3", "C4")])
def test_imagery_lowers_mu_opposite_the_hand(hand, opposite, same):
    epochs = simulate_motor_imagery(n_epochs=20, rng=0)[hand]
    assert (len(epochs), epochs.tmin) == (10, -2)

    def remaining(channel):
        return power(epochs, channel, (10, 13), 0.5, 3) / power(epochs, channel, (10, 13), -2, 0.5)

    assert remaining(opposite) < 0.45 < remaining(same) < 1


def test_groups_differ_early_in_the_trial_only():
    epochs = simulate_erp_groups(rng=0)
    assert epochs.metadata.groupby(["group", "subject"]).size().tolist() == [5] * 20
    assert set(epochs["patient"].metadata["group"]) == {"patient"}

    def ratio(tmin, tmax):
        control, patient = (
            power(epochs[group], "Pz", (3, 7), tmin, tmax) for group in ("control", "patient")
        )
        return control / patient

    assert ratio(0, 0.49) > 2
    assert 0.6 < ratio(0.5, None) < 1.6


@pytest.mark.parametrize(
    "simulate, size",
    [
        (simulate_resting_eeg, "duration"),
        (simulate_motor_imagery, "n_epochs"),
        (simulate_erp_groups, "n_subjects"),
    ],
)
def test_seeded_labelled_and_checked(simulate, size):
    first, again, other = (simulate(**{size: 2}, rng=seed) for seed in (1, 1, 2))
    assert_array_equal(first.get_data(), again.get_data())
    assert np.abs(first.get_data() - other.get_data()).max() > 1e-6
    assert first.info["description"].startswith("Simulated data")
    with pytest.raises(ValueError, match=size):
        simulate(**{size: 1})
