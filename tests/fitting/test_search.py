import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from mne_adaptspec._core._files import read_state, write_fit
from mne_adaptspec.fitting import _search
from mne_adaptspec.fitting._search import find_segments
from mne_adaptspec.partition._stitch import plan_windows
from mne_adaptspec.recording._recording import prepare_array
from mne_adaptspec.simulation import (
    simulate_clinical_eeg,
    simulate_eeg,
    simulate_process,
    simulate_tms_eeg,
)
from tests.models.search.signals import (
    SFREQ,
    STATIONARY,
    cross_faded,
    miss,
    one_change,
    phase_randomised,
    search,
)
from tests.recordings import read_eegbci


def steps(n_times, cuts, gains, n_channels=4, seed=0):
    noise = np.random.default_rng(seed).standard_normal((n_channels, n_times))
    return noise * np.array(gains)[np.searchsorted(cuts, np.arange(n_times), side="right")]


@pytest.mark.parametrize("number", [6, 7])
def test_the_papers_processes(number):
    process = simulate_process(number, 48, rng=0)
    found = search(process.data, 1.0)
    assert_allclose(found.change_points, process.change_points, atol=10)
    assert found.n_segments_probability[len(process.change_points) + 1] > 0.95


def burst(gain, then=1.0):
    """Many epochs, resampled, with a burst from 1 to 1.3 s and a tenth of a second after it."""
    noise = np.random.default_rng(1).standard_normal((40, 4, 1000))
    return noise * np.repeat([1, gain, then, 1], [500, 150, 60, 290])


@pytest.mark.parametrize("gain", [3, 10, 100])
def test_the_filters_ringing_after_a_burst_is_no_segment(gain):
    found = search(burst(gain), 500.0, fmin=4, fmax=45)
    assert_allclose(found.change_points, [1.0, 1.3], atol=0.05)
    assert found.n_segments_probability[3] > 0.9


@pytest.mark.parametrize("then", [0.2, 5])
def test_a_true_brief_segment_after_a_burst_stays(then):
    found = search(burst(10 if then > 1 else 2, then), 500.0, fmin=4, fmax=45)
    assert_allclose(found.change_points, [1.0, 1.3, 1.42], atol=0.05)


@pytest.mark.parametrize("name", STATIONARY)
def test_stationary_data_has_one_segment(name):
    make, options = STATIONARY[name]
    assert search(make(np.random.default_rng(100)), **options).n_segments_probability[1] > 0.9


@pytest.mark.parametrize("kind, size", [("power", 4), ("coherence", 0.6), ("phase", 60)])
def test_a_change_in_one_respect_is_found(kind, size):
    found = search(one_change(kind, size, np.random.default_rng(0)))
    assert_allclose(found.change_points, [10], atol=0.3)
    ((low, high),) = found.intervals()
    assert low <= 10 <= high < low + 1


def test_a_small_gain_in_all_channels_is_found():
    data = simulate_eeg(32, 18.0, rng=0).data
    data[:, 600:1200] *= 1.35
    assert_allclose(search(data).change_points, [6, 12], atol=0.2)


def test_sensitivity_orders_the_findings():
    data = steps(3000, [1000, 2000], [1, 1.22, 2])
    counts = [len(search(data, sensitivity=s).change_points) for s in (0.1, 2)]
    assert counts == [1, 2]


@pytest.mark.parametrize(
    "frequency, inside, outside", [(10, (8, 13), (25, 45)), (35, (25, 45), (8, 13))]
)
def test_only_the_band_matters(frequency, inside, outside):
    data = simulate_eeg(8, 40.0, rng=0).data
    noise = np.random.default_rng(0).standard_normal(4000)
    rhythm = mne.filter.filter_data(
        noise, SFREQ, frequency - 1.5, frequency + 1.5, None, "auto", 1, 1
    )
    data[:3] += data.std() * rhythm / rhythm.std() * np.clip((np.arange(4000) - 1990) / 20, 0, 1)
    assert miss(search(data, fmin=inside[0], fmax=inside[1]), 20) < 0.4
    assert not search(data, fmin=outside[0], fmax=outside[1]).change_points.size


def test_order_and_scale_of_channels_do_not_matter():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((8, 8)) @ one_change("coherence", 0.7, rng)
    first = search(data)
    second = search(rng.permutation(data) * 10 ** rng.uniform(-12, 3, (8, 1)))
    assert len(first.change_points) == 1
    assert_array_equal(first.change_points, second.change_points)
    assert_allclose(first.intervals(), second.intervals(), atol=0.05)


@pytest.mark.filterwarnings("ignore:.*flat")
@pytest.mark.parametrize(
    "form", ["one", "duplicated", "average", "wide", "flat epochs", "many epochs", "spike"]
)
def test_awkward_data_keeps_its_change(form):
    data = steps(600, [300], [1, 3], 12)
    if form == "one":
        data = data[:1]
    elif form == "duplicated":
        data = data[[0, 0, 1, 1, 1]]
    elif form == "average":
        data = (data[:3] - data[:3].mean(0)).astype(np.float32)
    elif form == "wide":
        data = steps(120, [60], [1, 3], 150)
    elif form == "spike":
        data[3, 100] = 1e4
    else:
        data = steps(100, [50], [1, 2], 1200).reshape(-1, 3, 100)
        if form == "flat epochs":
            data = data[:10]
            data[:7, 0] = data[8, 1] = 0
    assert_allclose(search(data).change_points, [data.shape[-1] / 2 / SFREQ], atol=0.05)


def test_a_segment_of_the_shortest_length_is_found_but_not_a_blip():
    data = steps(3000, [1000, 1100, 2000, 2030], [1, 3, 1, 3, 1])
    assert_allclose(search(data, min_duration=1).change_points, [10, 11], atol=0.05)


@pytest.mark.parametrize("offset", [-400, -1, 0, 399])
def test_the_border_of_windows_is_no_blind_spot(offset):
    (_, stop), (start, _) = plan_windows(7000, 100)
    cut = (start + stop) // 2 + offset
    found = search(steps(7000, [cut], [1, 1.4]))
    assert_allclose(found.change_points, [cut / SFREQ], atol=0.3)
    assert found.n_segments_probability[2] > 0.98
    assert_array_equal(found.spans, [[0, 70]])


def test_bad_spans_are_gaps_and_no_changes():
    data = 1e-5 * steps(3000, [1050, 2000], [1, 3, 1])
    raw = mne.io.RawArray(data, mne.create_info(4, SFREQ, "eeg"))
    found = search(raw.set_annotations(mne.Annotations(10, 1, "bad")))
    assert_allclose(found.segments(), [[0, 10], [11, 20], [20, 30]], atol=0.05)
    assert found.n_segments_probability[2] > 0.95


@pytest.mark.parametrize("n_times", [4000, 12_000])
def test_max_segments_bounds_the_total_and_keeps_the_strongest(n_times):
    cuts = n_times * np.array([1, 3, 5, 7]) // 8
    data = steps(n_times, cuts, [1, 1.6, 8, 5, 1])
    free = search(data, max_segments=9)
    assert_allclose(free.change_points, cuts / SFREQ, atol=0.2)
    assert not free.diagnostics["at_max_segments"]
    bound = search(data, max_segments=3)
    assert_allclose(bound.change_points, cuts[[1, 3]] / SFREQ, atol=0.2)
    assert max(bound.n_segments_probability) == 3 == max(map(len, bound.draws)) + 1
    assert bound.diagnostics["at_max_segments"]
    assert search(data, max_segments=1).n_segments_probability == {1: 1.0}


def test_no_draw_has_a_short_segment():
    cuts = np.arange(150, 7000, 150)
    found = search(steps(7000, cuts, np.resize([1, 2], len(cuts) + 1)), fmax=39, min_duration=1)
    assert len(found.change_points) > 30
    for draw in [found.change_points, *found.draws]:
        assert np.diff(found.segments(draw)).min() > 1 - 1e-6


def test_a_stored_search_resumes_to_the_same_result(tmp_path, monkeypatch):
    recording = prepare_array(steps(9000, [4000], [1, 1.5]), SFREQ)
    store = {}
    whole = find_segments(recording, seed=1, store=store)
    store.popitem()
    write_fit(tmp_path / "windows.h5", "spectral", store, overwrite=False)
    calls, search_window = [], _search.search_window
    monkeypatch.setattr(_search, "search_window", lambda *a: calls.append(1) or search_window(*a))
    resumed = find_segments(recording, seed=1, store=dict(read_state(tmp_path / "windows.h5")[1]))
    assert len(calls) == 1
    assert_equal(resumed.to_state(), whole.to_state())


def test_jobs_do_not_change_the_result():
    recording = prepare_array(steps(7000, [4000], [1, 1.5]), SFREQ)
    assert_equal(*(find_segments(recording, seed=1, n_jobs=n).to_state() for n in (1, 2)))


@pytest.mark.parametrize(
    "options",
    [{"max_segments": 0}, {"max_segments": 2.5}, {"sensitivity": 0}, {"sensitivity": "a"}],
)
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        search(steps(200, [], [1]), **options)


def test_simulated_burst_and_seizure():
    assert_allclose(search(simulate_tms_eeg(rng=1)).change_points, [0, 0.3], atol=0.04)
    found = search(simulate_clinical_eeg(150, onset=120, rng=0))
    assert miss(found, 120) < 0.2
    assert (found.change_points < 119).sum() <= 2


def test_real_resting_eeg(data_dir):
    eyes_open, eyes_closed = read_eegbci(data_dir, 1), read_eegbci(data_dir, 2)
    found = search(cross_faded(eyes_open, eyes_closed, duration=10.0), fmin=2, fmax=40)
    assert miss(found, 10) < 0.5 and len(found.change_points) <= 5
    surrogate = phase_randomised(eyes_closed, np.random.default_rng(0))
    assert search(surrogate, fmin=2, fmax=40).n_segments_probability[1] > 0.95


def test_real_events(data_dir):
    found = search(mne.read_evokeds(data_dir / "tms/tep-ave.fif")[0])
    assert miss(found, 0) < 0.05 and found.change_points[0] > -0.15
    found = search(
        mne.read_epochs_eeglab(data_dir / "eeglab/eeglab_data_epochs_ica.set", verbose="error")
    )
    assert 0 < found.change_points[0] < 0.2
    assert miss(search(mne.io.read_raw(data_dir / "ecog_seizure/pt01_raw.fif")), 1.0) < 0.2
