"""The simulated recordings hold what their documentation says."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec.simulation import _head, simulate_clinical_eeg, simulate_tms_eeg


@pytest.mark.slow
def test_lead_field_is_that_of_mne():
    rng = np.random.default_rng(0)
    head = _head.Head(["Fp1", "Cz", "C1", "T7", "TP10", "O2", "Pz"], 100, "")
    positions, moments = rng.uniform(-0.04, 0.04, (8, 3)), rng.standard_normal((8, 3))
    sphere = mne.make_sphere_model(
        (0, 0, 0),
        0.095,
        relative_radii=(*_head.SKULL_RADII, 1),
        sigmas=(1, _head.SKULL_CONDUCTIVITY, 1),
    )
    sources = mne.setup_volume_source_space(pos=dict(rr=positions, nn=moments))
    free = mne.make_forward_solution(head.info, None, sources, sphere)["sol"]["data"]
    expected = np.einsum("csx,sx->cs", free.reshape(7, 8, 3), moments)
    ours = _head.lead_field(head.electrodes, positions, moments)
    assert_allclose(ours / ours.std(), expected / expected.std(), atol=0.03)


def test_tms_burst_changes_power_and_coherence():
    epochs = simulate_tms_eeg(n_epochs=40, rng=0)
    assert epochs.get_data().shape == (40, 64, 1000)
    assert epochs.info["description"].startswith("Simulated data")
    assert_allclose(epochs.get_data().sum(axis=1), 0, atol=1e-15)

    def beta(tmin):
        data = epochs.get_data(["C1", "CP6", "F4"], tmin=tmin, tmax=tmin + 0.3)
        dft = np.fft.rfft(data * np.hanning(150))[..., 5:9]  # 17 to 27 Hz
        matrix = np.einsum("eaf,ebf->ab", dft, dft.conj())
        power = matrix.diagonal().real
        return power[0], matrix[0] / np.sqrt(power[0] * power)

    power, coherency = beta(0.0)
    assert coherency[2].imag > 0.5  # C1 leads F4
    for quiet in (-0.3, 0.3):
        quiet_power, quiet_coherency = beta(quiet)
        assert power > 2.5 * quiet_power
        assert quiet_coherency[1].real > coherency[1].real + 0.3
        assert abs(quiet_coherency[2].imag) < 0.25


def test_tms_is_seeded():
    first, again, other = (simulate_tms_eeg(n_epochs=1, rng=seed).get_data() for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert np.abs(first - other).max() > 1e-6


def test_seizure_starts_where_annotated_and_slows():
    raw = simulate_clinical_eeg(60, onset=20, blinks=False, rng=0)
    assert (len(raw.ch_names), raw.n_times) == (19, 60 * 256)
    assert (raw.annotations.onset[0], raw.annotations.duration[0]) == (20, 20)

    def spectrum(tmin):
        return raw.compute_psd(tmin=tmin, tmax=tmin + 2, fmin=2, fmax=20, n_fft=256, picks="T7")

    before, early, late, after = (spectrum(tmin) for tmin in (18, 20, 38, 40))
    assert early.data.sum() > 5 * max(before.data.sum(), after.data.sum())
    assert early.freqs[early.data.argmax()] in (6, 7)
    assert late.freqs[late.data.argmax()] in (3, 4)


def test_blinks_are_frontal():
    blinking, still = (simulate_clinical_eeg(60, blinks=b, rng=0) for b in (True, False))
    height = (blinking.get_data() - still.get_data()).max(axis=1)
    assert blinking.ch_names[height.argmax()] in ("Fp1", "Fp2")
    assert height.max() > max(75e-6, 8 * height[-1])


def test_onset_must_be_inside():
    with pytest.raises(ValueError, match="onset must be from 0 to 8 s"):
        simulate_clinical_eeg(10, onset=9)
