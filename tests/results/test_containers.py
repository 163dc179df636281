"""The results work in MNE, mne-connectivity and specparam."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from mne_connectivity import read_connectivity
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptspec.results._stack import stack_connectivity, stack_tfrs
from tests.results.known import NAMES, SFREQ, known_fit, random_var

GAPPED = [(0.0, 2.0), (3.0, 10.0)]
EVENTS, EVENT_ID = np.array([[10, 0, 1], [2000, 0, 2], [4000, 0, 1]]), {"a/b": 1, "c": 2}


def image(fig):
    return np.ma.filled(fig.axes[0].images[0].get_array(), np.nan)


@pytest.mark.parametrize("kind", ["raw", "epochs"])
def test_a_topomap_over_a_gap_is_the_average_of_the_rest(kind):
    tfr = known_fit(kind=kind, spans=GAPPED).get_tfr().copy()
    kept = np.isfinite(tfr.data[0, 0])
    plain = mne.time_frequency.AverageTFRArray(
        tfr.info, tfr.data[..., kept], tfr.times[kept], tfr.freqs
    )
    for options in ({}, dict(baseline=(1, 5), mode="percent")):
        drawn = image(tfr.plot_topomap(1, 6, fmin=8, fmax=13, show=False, **options))
        assert np.isfinite(drawn).any()
        assert_allclose(drawn, image(plain.plot_topomap(1, 6, 8, 13, show=False, **options)))
    assert_array_equal(np.isfinite(tfr.data[0, 0]), kept)
    with pytest.raises(ValueError, match="was fitted"):
        tfr.plot_topomap(2.1, 2.9, show=False)
    tfr.apply_baseline((None, 5), "logratio")
    assert_allclose(tfr.data[..., kept], plain.apply_baseline((None, 5), "logratio").data)
    assert tfr.baseline == plain.baseline


def test_images_with_a_gap_have_finite_colours():
    tfr = known_fit(kind="epochs", spans=GAPPED).get_tfr()
    peak = np.nanmax(tfr.data[0])
    assert_allclose(tfr.plot("Fz", show=False)[0].axes[0].images[0].get_clim(), [-peak, peak])
    limits = [im.get_clim() for ax in tfr.plot_topo(show=False).axes for im in ax.images]
    assert_allclose(np.max(limits), np.nanmax(tfr.data))
    fig = tfr.plot_joint(baseline=(0, 3.5), mode="logratio", show=False)
    drawn = [artist for ax in fig.axes for artist in ax.images]
    assert drawn and all(np.ptp(artist.get_clim()) > 0 for artist in drawn)
    assert "adaptspec" in tfr._repr_html_()


def test_tfrs_save_and_average_with_those_read_back(tmp_path):
    tfrs = [known_fit([random_var(seed)] * 2, kind="epochs").get_tfr() for seed in range(3)]
    tfrs[1].save(tmp_path / "one-tfr.h5")
    back = mne.time_frequency.read_tfrs(tmp_path / "one-tfr.h5")
    assert back.method == "adaptspec"
    average = mne.grand_average([tfrs[0], back, pickle.loads(pickle.dumps(tfrs[2]))])
    assert_allclose(average.data, np.mean([tfr.data for tfr in tfrs], axis=0))


def test_a_cluster_test_finds_a_change_from_baseline():
    def subject(seed):
        gain = np.random.default_rng(seed).lognormal(0, 0.05, 51)
        gain[8:14] *= 2

        def after(freqs):
            return random_var(seed)(freqs) * gain[freqs.astype(int), None, None]

        tfr = known_fit([random_var(seed), after], kind="epochs").get_tfr(decim=100)
        return tfr.apply_baseline((0, 3), "logratio").crop(tmin=4).data[0]

    _, clusters, p_values, _ = mne.stats.permutation_cluster_1samp_test(
        np.array([subject(seed) for seed in range(8)]), threshold=6, out_type="mask"
    )
    assert p_values.min() < 0.05
    assert_array_equal(np.flatnonzero(clusters[p_values.argmin()].any(axis=1)), np.arange(8, 14))


@pytest.mark.slow
def test_a_beamformer_finds_the_source_in_a_csd(tmp_path):
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, SFREQ, "eeg").set_montage(montage)
    info = mne.EvokedArray(np.zeros((32, 1)), info).set_eeg_reference(projection=True).info
    sphere = mne.make_sphere_model("auto", "auto", info)
    space = mne.setup_volume_source_space(pos=30.0, sphere=sphere, exclude=20.0)
    forward = mne.make_forward_solution(info, None, space, sphere)
    field = forward["sol"]["data"][:, 3 * 17] * 1e-8
    matrix = np.outer(field, field) + 0.05 * field.var() * np.eye(32) + 0j
    fit = known_fit([lambda freqs: np.tile(matrix, (len(freqs), 1, 1))], cuts=(), info=info)
    fit.get_csd(1.0, freqs=[9, 10, 11]).save(tmp_path / "fit-csd.h5")
    csd = mne.time_frequency.read_csd(str(tmp_path / "fit-csd.h5")).mean()
    filters = mne.beamformer.make_dics(
        info, forward, csd, pick_ori="max-power", weight_norm="unit-noise-gain", depth=None
    )
    assert mne.beamformer.apply_dics_csd(csd, filters)[0].data.argmax() == 17


def test_specparam_recovers_slope_and_peak():
    specparam = pytest.importorskip("specparam")

    def density(freqs):
        peak = 10 ** (0.8 * np.exp(-0.5 * ((freqs - 10) / 1.2) ** 2))
        return (1e-11 * freqs**-1.5 * peak)[:, None, None] + 0j

    spectrum = known_fit([density], cuts=(), band=(2, 40)).get_spectrum(1.0)
    model = specparam.SpectralModel(max_n_peaks=1, verbose=False)
    model.fit(spectrum.freqs, spectrum.get_data()[0])
    assert_allclose(model.get_params("aperiodic")[-1], 1.5, atol=0.02)
    assert_allclose(np.ravel(model.get_params("peak"))[0], 10, atol=0.05)


@pytest.mark.parametrize(
    "method, options",
    [
        ("cohy", {}),
        ("coh", dict(indices=(0, 1), quantile=0.5)),
        ("psi", dict(fmin=8, fmax=13)),
        ("gcoh", {}),
        ("mim", dict(indices=([[0, 1], [2]], [[2, 3, 4], [5]]))),
    ],
)
def test_mne_connectivity_reads_the_file(tmp_path, method, options):
    result = known_fit(spans=GAPPED).get_connectivity(method, decim=50, **options)
    result.save(tmp_path / "con.nc")
    back = read_connectivity(tmp_path / "con.nc")
    assert_array_equal(back.get_data(), result.get_data())
    assert (back.method, back.names, back.freqs) == (method, NAMES, result.freqs)
    assert_array_equal(back.indices, result.indices)
    assert result.attrs["quantile"] == options.get("quantile")
    with pytest.raises(FileExistsError):
        result.save(tmp_path / "con.nc")


@pytest.fixture
def mapped(monkeypatch):
    """The values that reach MNE's topomap."""
    calls, original = [], mne.viz.plot_topomap
    monkeypatch.setattr(
        mne.viz, "plot_topomap", lambda data, *a, **k: calls.append(data) or original(data, *a, **k)
    )
    return calls


@pytest.mark.parametrize("method", ["coh", "imcoh", "cohy"])
def test_a_seed_map_uses_both_triangles_and_skips_gaps(mapped, method):
    fit = known_fit(spans=GAPPED)
    result = pickle.loads(pickle.dumps(fit.get_connectivity(method).copy()))
    result.plot_topomap("C4", fmin=8, fmax=13, tmin=1, tmax=5, show=False)
    row = fit.get_connectivity(method, indices=("C4", NAMES)).get_data()[:, 8:14, 25:126]
    assert_allclose(
        mapped[0], np.nanmean(abs(row) if method == "cohy" else row, (1, 2)), atol=1e-12
    )


def test_a_seed_map_refuses_what_it_does_not_hold():
    fit = known_fit(spans=GAPPED, n_draws=3)
    for result in (
        fit.get_connectivity("gc", decim=500, gc_n_lags=2),
        fit.get_connectivity("imcoh", decim=500, quantile=0.1),
        fit.get_connectivity("coh", indices=(0, 1)),
    ):
        with pytest.raises(ValueError, match=r"indices=\('C4'"):
            result.plot_topomap("C4")
    with pytest.raises(ValueError, match="was fitted"):
        fit.get_connectivity().plot_topomap("C4", tmin=2.1, tmax=2.9)
    with pytest.raises(ValueError, match="Widen the window"):
        fit.get_connectivity().plot_topomap("C4", fmin=60)


def uneven_epochs():
    """A whole fit, one without its first channel and first second, and one that failed."""
    whole = known_fit(kind="epochs")
    spectra = [lambda freqs, s=seed: random_var(s)(freqs)[:, 1:, 1:] for seed in (0, 1)]
    info = mne.pick_info(whole.info, range(1, 6))
    return whole, known_fit(spectra, kind="epochs", spans=[(1, 10)], info=info)


def test_stacked_tfrs_are_aligned_by_name_and_time():
    whole, partial = (fit.get_tfr(decim=50) for fit in uneven_epochs())
    metadata = pd.DataFrame({"trial": [1, 2, 3]})
    stacked = stack_tfrs([partial, whole, None], EVENTS, EVENT_ID, metadata=metadata)
    expected = np.stack([whole.data] * 3)
    expected[0, 0] = expected[0, ..., :2] = expected[2] = np.nan
    assert_allclose(stacked.data, expected)
    assert_allclose(stacked.average().data, whole.data)
    assert np.isfinite(image(stacked[0].average().plot_topomap(show=False))).any()
    assert np.isfinite(image(stacked["trial == 1"].plot_topomap(show=False))).any()
    alone = stack_tfrs([partial], EVENTS[:1], {"a": 1}, info=known_fit().info)
    assert alone.ch_names == NAMES and alone.sfreq == 2


def test_stacked_connectivity_is_aligned_combines_and_saves(tmp_path, mapped):
    whole, partial = (fit.get_connectivity("imcoh", decim=50) for fit in uneven_epochs())
    stacked = stack_connectivity([partial, whole, None], EVENTS, EVENT_ID)
    expected = np.stack([whole.get_data("dense")] * 3)
    expected[0, :, 0] = expected[0, ..., :2] = expected[2] = np.nan
    expected[:, *np.triu_indices(len(NAMES))] = 0
    assert_allclose(stacked.get_data("dense"), expected, atol=1e-12)
    assert_allclose(stacked.combine().get_data(), whole.get_data(), atol=1e-12)
    stacked.combine("median").plot_topomap("Oz", show=False)
    whole.plot_topomap("Oz", show=False)
    assert_allclose(*mapped, atol=1e-12)
    stacked.save(tmp_path / "con.nc")
    back = read_connectivity(tmp_path / "con.nc")
    assert_array_equal(back.get_data(), stacked.get_data())
    assert back.event_id == EVENT_ID


def test_groups_stack_too():
    indices = ([["C3", "C4"], ["Oz"]], [["P7", "P8"], ["C3"]])
    whole, partial = (f.get_connectivity("mim", indices=indices, decim=50) for f in uneven_epochs())
    combined = stack_connectivity([partial, whole], EVENTS[:2], EVENT_ID).combine()
    assert_allclose(combined.get_data(), whole.get_data())
    assert_array_equal(combined.indices, whole.indices)


@pytest.mark.parametrize("method", ["plot", "plot_topomap", "plot_joint", "plot_topo"])
def test_mne_figures_say_when_the_data_are_simulated(method):
    tfr = known_fit().get_tfr(decim=50)
    for description, expected in [("A recording", 0), ("Simulated data: noise", 1)]:
        tfr.info["description"] = description
        for fig in np.ravel(getattr(tfr, method)(show=False)):
            assert [text.get_text() for text in fig.texts].count("Simulated data") == expected
