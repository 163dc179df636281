"""Spatial filters and inverses map the draws exactly, and as MNE maps the data."""

import copy
import pickle

import mne
import numpy as np
import pytest
from mne.beamformer import apply_lcmv_raw
from mne.minimum_norm import apply_inverse_raw
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec import fit_adaptspec, fit_adaptspec_array, read_adaptspec, tfr_adaptspec
from mne_adaptspec.measures import _connections, _filtered
from mne_adaptspec.simulation import simulate_resting_eeg
from tests import inverses
from tests.benchmarks.scores import rms
from tests.benchmarks.sources import alpha_errors
from tests.recordings import read_eegbci

FREQS, TIMES, LIMITS = [6.0, 10.0, 21.0], [1.0, 4.0, 7.5], [0.1, 0.9]
OPTIONS = {"fmin": 2, "fmax": 40, "n_draws": 16, "rng": 0, "verbose": "error"}


def recording(seconds):
    """Thirteen good channels, a bad one, and twice the amplitude from 5 s on."""
    raw = simulate_resting_eeg(seconds, rng=0)
    raw.pick(raw.ch_names[:: len(raw.ch_names) // 14][:14]).resample(100)
    raw.apply_function(lambda signal: signal * (1 + (np.arange(len(signal)) >= 500)))
    raw.info["bads"] = raw.ch_names[3:4]
    return raw.set_eeg_reference(projection=True)


@pytest.fixture(scope="module")
def raw():
    return recording(10)


@pytest.fixture(scope="module")
def fit(raw):
    return fit_adaptspec(raw, **OPTIONS)


@pytest.fixture(scope="module")
def forwards(raw, tmp_path_factory):
    surface = inverses.surface_space(raw.info, tmp_path_factory.mktemp("subjects"))
    volume = inverses.volume_forward(raw.info)
    inner = {"rr": volume["source_rr"][:5], "nn": np.eye(3)[[0] * 5]}
    mixed = surface + mne.setup_volume_source_space(inverses.SUBJECT, pos=inner)
    found = {"surface": surface, "mixed": mixed}
    return {"volume": volume} | {k: inverses.forward_of(raw.info, v) for k, v in found.items()}


@pytest.fixture(scope="module")
def free(fit, raw, forwards):
    return fit.apply_inverse(inverses.minimum_norm(raw.info, forwards["volume"]))


@pytest.fixture(scope="module")
def labels():
    parts = {"front": (np.arange(12), "lh"), "back": (np.arange(20, 40), "lh"), "side": ([3], "rh")}
    made = [mne.Label(own, hemi=side, name=name) for name, (own, side) in parts.items()]
    return [*made, made[0] + made[2]]


def weights_of(signals, raw, fit):
    """Recover the map by which MNE made ``signals`` (..., time) of the projected channels."""
    data = raw.copy().apply_proj().get_data(fit.ch_names)
    return signals @ np.linalg.pinv(data, rcond=1e-9)


def power_draws(fit, weights, freqs, bands=None):
    """Give (draw, output, freq, time) from whole matrices, summed over any orientations."""
    matrices = fit._draws.sample(np.asarray(freqs), np.array(TIMES), None, bands).real
    rows = weights.reshape(len(weights), -1, weights.shape[-1])
    return np.einsum("soa,dtfab,sob->dsft", rows, matrices, rows, optimize=True)


def assert_maps(result, fit, weights):
    draws = power_draws(fit, weights, FREQS)
    assert_allclose(result.get_psd(FREQS, TIMES), draws.mean(axis=0), rtol=2e-3)
    draws = power_draws(fit, weights, *fit._spectra.band_grid([(8, 12)]))[:, :, 0]
    assert_allclose(result.get_band_power(8, 12, times=TIMES), draws.mean(axis=0), rtol=2e-3)
    expected = np.quantile(draws, LIMITS, axis=0, method="weibull")
    assert_allclose(result.get_band_power(8, 12, times=TIMES, quantile=LIMITS), expected, rtol=2e-3)


def test_a_filter_maps_the_matrix_and_every_draw(fit):
    weights, before = np.random.default_rng(0).normal(size=(3, 13)), fit.get_psd(FREQS, TIMES)
    result = fit.apply_spatial_filter(weights, ["a", "b", "c"])
    expected = np.einsum(
        "ia,abft,jb->ijft", weights, fit.get_spectral_matrix(FREQS, TIMES), weights
    )
    assert_allclose(result.get_spectral_matrix(FREQS, TIMES), expected, rtol=1e-3)
    assert_maps(result, fit, weights)
    assert len(fit.change_points) and result.ch_names == ["a", "b", "c"]
    assert_array_equal(result.change_points, fit.change_points)
    again = result.apply_spatial_filter([[1, -2, 0]], ["d"])
    assert_maps(again, fit, weights[:1] - 2 * weights[1])
    weights[:] = 0
    assert_allclose(result.get_spectral_matrix(FREQS, TIMES), expected, rtol=1e-3)
    assert_array_equal(fit.get_psd(FREQS, TIMES), before)


def test_a_new_reference_keeps_the_positions(fit):
    result = fit.apply_spatial_filter((np.eye(13) - np.eye(13)[0])[1:], fit.ch_names[1:])
    assert_array_equal(result.info["chs"][0]["loc"], fit.info["chs"][1]["loc"])
    assert result.info["projs"] == [] and result.plot_power_topomaps(8, 12, show=False).axes


@pytest.mark.parametrize(
    "weights, names, error, message",
    [
        (np.ones((2, 14)), ["a", "b"], ValueError, r"shape \(n_outputs, 13\)"),
        (np.ones((2, 13)), ["a", "a"], ValueError, "names must name each"),
        (np.ones((1, 13)) * 1j, ["a"], TypeError, "real numbers"),
        (np.full((1, 13), np.nan), ["a"], ValueError, "finite"),
        (np.eye(2, 13, -1), ["a", "b"], ValueError, "weights of 'a' are 0"),
    ],
)
def test_bad_weights_are_refused(fit, weights, names, error, message):
    with pytest.raises(error, match=message):
        fit.apply_spatial_filter(weights, names)


@pytest.mark.parametrize(
    "space, making, options, theirs",
    [
        ("volume", {}, {}, "vector"),
        ("volume", {}, {"method": "eLORETA", "lambda2": 0.3}, "vector"),
        ("surface", {"fixed": True}, {"method": "MNE"}, None),
        ("surface", {"loose": 0.2}, {"method": "sLORETA", "pick_ori": "normal"}, "normal"),
        ("mixed", {}, {}, "vector"),
    ],
)
def test_minimum_norm_is_mnes(fit, raw, forwards, space, making, options, theirs, monkeypatch):
    monkeypatch.setattr(_filtered, "_TILE_ROWS", 70)
    inverse = inverses.minimum_norm(raw.info, forwards[space], **making)
    given = options.get("lambda2", 1 / 9), options.get("method", "dSPM")
    stc = apply_inverse_raw(raw, inverse, *given, pick_ori=theirs)
    result = fit.apply_inverse(inverse, **options)
    assert_maps(result, fit, weights_of(stc.data, raw, fit))
    ours = result.get_stc(8, 12, decim=100)
    assert type(ours) is type(stc.magnitude() if theirs == "vector" else stc)
    assert ours.subject == stc.subject and all(map(np.array_equal, ours.vertices, stc.vertices))
    assert_allclose(ours.data, result.get_band_power(8, 12, times=ours.times), rtol=1e-5)


@pytest.mark.parametrize("pick_ori", [None, "vector", "max-power"])
def test_a_beamformer_is_mnes_in_any_order_of_channels(fit, raw, forwards, pick_ori):
    backwards = raw.copy().reorder_channels(raw.ch_names[::-1])
    noise = mne.make_ad_hoc_cov(raw.info)
    noise["data"] = noise["data"] * np.linspace(1, 4, 14)
    filters = inverses.beamformer(backwards, forwards["volume"], pick_ori=pick_ori, noise_cov=noise)
    vectors = copy.deepcopy(filters)
    vectors["pick_ori"] = pick_ori or "vector"
    stc = apply_lcmv_raw(backwards, vectors)
    assert_maps(fit.apply_inverse(filters), fit, weights_of(stc.data, raw, fit))
    assert filters["pick_ori"] == pick_ori


@pytest.mark.parametrize("mode", ["auto", "mean", "pca_flip"])
def test_labels_are_pooled_as_in_mne(fit, raw, forwards, labels, mode):
    inverse = inverses.minimum_norm(raw.info, forwards["surface"], fixed=True)
    result, stc = (
        fit.apply_inverse(inverse, labels, mode=mode),
        apply_inverse_raw(raw, inverse, 1 / 9),
    )
    assert result.ch_names == [label.name for label in labels]
    if mode == "pca_flip":  # of the fit's covariance, and not of the samples'
        values, vectors = np.linalg.eigh(
            fit._spectra.window_matrices((0, 10), (2, 40), sample=False)[0].real
        )
        root = vectors[:, 1:] * np.sqrt(values[1:])
        stc = mne.SourceEstimate(weights_of(stc.data, raw, fit) @ root, stc.vertices, 0, 1)
        weights = stc.extract_label_time_course(labels, inverse["src"], mode) @ np.linalg.pinv(root)
    else:
        weights = weights_of(stc.extract_label_time_course(labels, inverse["src"], mode), raw, fit)
    expected = np.einsum(
        "ia,abft,jb->ijft", weights, fit.get_spectral_matrix(FREQS, TIMES), weights
    )
    assert_allclose(result.get_spectral_matrix(FREQS, TIMES), expected, rtol=5e-3)
    power, painted = result.get_band_power(8, 12, times=[0.0]), result.get_stc(8, 12, decim=2000)
    assert_allclose(painted.data[[0, 15, 25], 0], [power[[0, 3]].mean(), 0, power[1, 0]], rtol=1e-5)


def test_regions_of_a_volume(fit, raw, forwards, free):
    forward = forwards["volume"]
    inverse, is_left = inverses.minimum_norm(raw.info, forward), forward["source_rr"][:, 0] < 0
    result = fit.apply_inverse(inverse, {"left": is_left, "one": [7]})
    pooled, each = (own.get_stc(2, 40, window=(None, None)).data for own in (result, free))
    expected = np.where(is_left, each[is_left].mean(), 0)
    expected[7] = each[7, 0]
    assert not is_left[7]
    assert_allclose(pooled[:, 0], expected, rtol=1e-3)


def test_an_atlas_of_a_volume(fit, raw, tmp_path):
    import nibabel

    values = np.zeros((32, 32, 32), np.int32)
    values[:15], values[18:] = 53, 17
    affine = np.array([[-6, 0, 0, 96], [0, 0, 6, -96], [0, -6, 0, 96], [0, 0, 0, 1.0]])
    nibabel.save(nibabel.MGHImage(values, affine), atlas := tmp_path / "aseg.mgz")
    sphere = inverses.sphere_of(raw.info)
    space = mne.setup_volume_source_space(pos=30.0, sphere=sphere, exclude=20.0, mri=atlas)
    filters = inverses.beamformer(raw, inverses.forward_of(raw.info, space), pick_ori="max-power")
    result = fit.apply_inverse(filters, atlas, mode="mean", src=space)
    stc = apply_lcmv_raw(raw, filters)
    signals = stc.extract_label_time_course(atlas, space, "mean", mri_resolution=False)
    assert result.ch_names == ["Unknown", "Left-Hippocampus", "Right-Hippocampus"]
    assert_maps(result, fit, weights_of(signals, raw, fit))


def test_free_sources_connect_along_their_strongest_orientation(
    fit, raw, forwards, free, monkeypatch
):
    inverse = inverses.minimum_norm(raw.info, forwards["volume"])
    fixed = fit.apply_inverse(inverse, pick_ori="max-power")
    whole, strongest = (own.get_stc(2, 40, window=(0, 10)).data for own in (free, fixed))
    assert (strongest > whole / 3).all() and (strongest < whole).all()
    request = {"freqs": FREQS, "indices": (0, free.ch_names[1:]), "decim": 400}
    expected = fixed.get_connectivity(["imcoh", "psi"], **request)
    monkeypatch.setattr(_connections, "_MOST_TOGETHER", 16)
    for ours, theirs in zip(
        free.get_connectivity(["imcoh", "psi"], **request), expected, strict=True
    ):
        assert_allclose(ours.get_data(), theirs.get_data(), atol=1e-4)


def test_contrasts_are_source_estimates(free):
    windows = {"window": (6, 10), "baseline": (0, 4)}
    contrast = free.get_contrast(15, 30, **windows)
    lower, found, upper = (contrast.get_stc(what).data for what in ("lower", "difference", "upper"))
    assert abs(np.median(found) - 6) < 1 and (lower < found).all() and (found < upper).all()
    late, early = (free.get_stc(15, 30, window=own).data for own in windows.values())
    assert_allclose(found, 10 * np.log10(late / early), atol=1e-3)
    low, high = free.get_stc(15, 30, window=(6, 10), quantile=LIMITS)
    assert (low.data < late).all() and (late < high.data).all()
    quiet = free.get_contrast(15, 30, window=(0, 2), baseline=(2, 4))
    assert_array_equal(quiet.get_stc(fdr=0.05).data[:, 0], quiet.difference * quiet.get_mask())
    few = free.get_contrast(15, 30, **windows, measure="coh", picks=[5, 2, 9])
    assert_array_equal(few.get_stc(seed=0).data[[2, 9, 3], 0], [*few.difference[0, 1:], 0])


@pytest.mark.slow
def test_sources_are_saved_and_reported(free, raw, tmp_path):
    free.save(tmp_path / "fit.h5")
    for other in (read_adaptspec(tmp_path / "fit.h5"), pickle.loads(pickle.dumps(free))):
        assert other.ch_names == free.ch_names and repr(other) == repr(free)
        ours, theirs = (own.get_stc(8, 12, decim=300, quantile=0.9) for own in (other, free))
        assert type(ours) is type(theirs) and np.array_equal(ours.data, theirs.data)
        assert_array_equal(*(own.get_band_coherence(8, 12, picks=[0, 9]) for own in (other, free)))
    assert free.get_diagnostics()["residuals"]["ratio"].shape[1] == 13
    assert "dSPM" in "".join(free.make_report(raw).html)
    assert len(free.annotate(raw.copy()).annotations) > 1


def test_all_pairs_of_many_sources_are_refused(free, monkeypatch):
    monkeypatch.setattr(_filtered, "MOST_PAIRED", 20)
    for call in (
        free.get_connectivity,
        lambda: free.get_connectivity("pcoh", indices=(0, 1)),
        lambda: free.get_connectivity("pdc", indices=(0, 1)),
        lambda: free.get_band_coherence(8, 12),
        lambda: free.get_spectral_matrix([10], [1]),
        lambda: free.get_csd(1),
        lambda: free.get_contrast(8, 12, window=(6, 10), baseline=(0, 4), measure="coh"),
        lambda: free.plot_connectivity_circle(8, 12),
    ):
        with pytest.raises(MemoryError, match="labels"):
            call()


def test_a_mismatch_is_refused(fit, raw, forwards, free, labels):
    forward = forwards["volume"]
    inverse, filters = inverses.minimum_norm(raw.info, forward), inverses.beamformer(raw, forward)
    healed = raw.copy()
    healed.info["bads"] = []
    with pytest.raises(ValueError, match=f"fit lacks: {raw.ch_names[3]}"):
        fit.apply_inverse(inverses.minimum_norm(healed.info, forward))
    cleaned = raw.copy().add_proj(mne.compute_proj_raw(raw, n_eeg=1))
    cleaned_fit = fit_adaptspec(cleaned, max_segments=1, **OPTIONS)
    for own in (inverse, filters):
        with pytest.raises(ValueError, match="projector|projections"):
            cleaned_fit.apply_inverse(own)
    assert cleaned_fit.apply_inverse(inverses.minimum_norm(cleaned.info, forward)).ch_names
    surface = inverses.minimum_norm(raw.info, forwards["surface"])
    stranger = mne.Label([1], hemi="lh", name="a", subject="other")
    for call, message in (
        (lambda: free.apply_inverse(inverse), "takes the sensors"),
        (lambda: fit.apply_inverse(np.eye(13)), "apply_spatial_filter"),
        (lambda: fit.apply_inverse(filters, method="MNE"), "not a beamformer"),
        (lambda: fit.apply_inverse(inverse, pick_ori="normal"), "no normal"),
        (lambda: fit.apply_inverse(inverse, labels), "In a volume"),
        (lambda: fit.apply_inverse(inverse, {"a": []}), "No source lies in"),
        (lambda: fit.apply_inverse(inverse, {"a": [9999]}), "not their vertex numbers"),
        (lambda: fit.apply_inverse(surface, labels, mode="mean"), "one orientation"),
        (lambda: fit.apply_inverse(surface, [stranger]), "labels are of other"),
        (lambda: fit.get_stc(8, 12), "not sources"),
        (lambda: free.get_contrast(8, 12, other=fit.apply_inverse(inverse, method="MNE")), "units"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("pick_ori", ["normal", "vector"])
def test_a_source_estimate_is_fitted_as_its_sensors_are(forwards, pick_ori):
    raw = recording(25)  # the two fits shrink differently: in a segment of 5 s, by 1 dB
    options = OPTIONS | {"n_draws": 160}  # with 16, chance alone moves the difference by 0.3 dB
    fit = fit_adaptspec(raw, **options)
    inverse = inverses.minimum_norm(raw.info, forwards["surface"])
    stc = apply_inverse_raw(raw, inverse, 1 / 9, pick_ori=pick_ori)
    stc.data = stc.data.astype(np.float32)
    result = fit_adaptspec(stc, **options)
    mapped = fit.apply_inverse(inverse, pick_ori=None if pick_ori == "vector" else pick_ori)
    assert result.ch_names == mapped.ch_names and abs(result.change_points - 5).min() < 0.1
    ours, theirs = (own.get_stc(8, 30, window=(5.5, 25)) for own in (result, mapped))
    assert type(ours) is mne.SourceEstimate and ours.subject == inverses.SUBJECT
    assert rms(10 * np.log10(ours.data / theirs.data)) < 0.5


def test_epochs_of_sources_and_label_time_courses(labels):
    data = np.random.default_rng(0).normal(size=(6, 4, 200)) * [[1], [2], [0], [3]]
    stcs = [mne.SourceEstimate(each, [[0, 5], [2, 7]], -0.5, 0.01) for each in data]
    result = fit_adaptspec(iter(stcs), picks=["rh-7", "lh-0", "rh-2"], **OPTIONS)
    power = result.get_stc(2, 40, window=(-0.5, 1.5))
    assert_allclose(power.data[:, 0], np.array([1, 0, 0, 9]) * 38 / 50, rtol=0.2)
    assert_allclose(result.get_stc(2, 40).tmin, -0.5)
    named = fit_adaptspec_array(list(data[:, :2]), 100.0, ch_names=labels[:2], **OPTIONS)
    assert named.ch_names == ["front", "back"]
    for call, message in (
        (lambda: fit_adaptspec(abs(stcs[0])), "never negative"),
        (lambda: fit_adaptspec([stcs[0], stcs[1].copy().crop(0)]), "number 1 differs"),
        (lambda: tfr_adaptspec(stcs), "only fit_adaptspec"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@pytest.mark.slow
def test_alpha_power_is_welchs_on_real_eeg(data_dir):
    raw = read_eegbci(data_dir, 2).crop(0, 20)
    assert alpha_errors(raw, spacing=30.0, n_draws=32)[0][0] < 1
