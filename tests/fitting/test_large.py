"""Chunks, draws on disk, checkpoints, Dask and the kernels' cache."""

import gc
import os
import pickle
import shutil
import subprocess
import sys
import weakref
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_adaptspec
from mne_adaptspec import fit_adaptspec_array, read_adaptspec
from mne_adaptspec._core import _store
from mne_adaptspec.fitting import _chunks, _default
from mne_adaptspec.models.gibbs import _stored
from mne_adaptspec.models.gibbs._stored import ChunkDraws

TIMES = np.arange(1.0, 120, 2)


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr(_chunks, "LONGEST", 2500)


def stepped(seed=0):
    """Two minutes at 100 Hz; the variance is four times higher from 50 s on."""
    data = np.random.default_rng(seed).standard_normal((3, 12_000))
    data[:, 5000:] *= 2
    return data


def fitted(data=None, **options):
    data = stepped() if data is None else data
    return fit_adaptspec_array(data, 100.0, **{"n_draws": 16, "rng": 0, **options})


def matrices(fit):
    return fit.get_spectral_matrix([10.0, 30.0], TIMES)


def test_chunk_edges_are_not_changes():
    fit = fitted()
    assert len(fit._draws.chunks) >= 4
    assert_allclose(fit.change_points, [50], atol=0.2)
    power = fit.get_band_power(0, 50, times=TIMES)
    assert_allclose(power, np.tile(np.where(TIMES < 50, 1.0, 4.0), (3, 1)), rtol=0.15)


def test_a_stationary_fit_pools_every_chunk():
    power = fitted(max_segments=1).get_band_power(0, 50, times=TIMES)
    assert_allclose(power, stepped().var(), rtol=0.1)
    assert np.ptp(power, axis=1).max() < 1e-5


@pytest.mark.slow
def test_intervals_hold_one_decoded_chunk_at_a_time(monkeypatch):
    fit, decode, decoded, held = fitted(), ChunkDraws.from_state, [], []

    def watched(state):
        held.append(sum(each() is not None for each in decoded))
        chunk = decode(state)
        decoded.append(weakref.ref(chunk.blocks[0].loadings))
        return chunk

    monkeypatch.setattr(ChunkDraws, "from_state", watched)
    fit.get_connectivity("coh", freqs=[10.0], decim=200, quantile=[0.025, 0.975])
    assert len(held) > 2
    assert not any(held)


@pytest.mark.slow
def test_draws_on_disk(monkeypatch, tmp_path):
    expected = matrices(fitted())
    monkeypatch.setattr(_store, "MEMORY_BYTES", 0)
    fit = fitted()
    folder = fit._draws.chunks._folder
    assert len(list(folder.glob("*.h5"))) == len(fit._draws.chunks)
    assert_array_equal(matrices(fit), expected)
    fit.save(tmp_path / "fit.h5")
    copied = pickle.loads(pickle.dumps(fit))
    del fit
    gc.collect()
    assert not folder.exists()
    assert_array_equal(matrices(copied), expected)
    assert_array_equal(matrices(read_adaptspec(tmp_path / "fit.h5")), expected)


@pytest.mark.slow
def test_the_check_of_a_fit_on_disk_reads_a_chunk_once_and_decodes_few_blocks(monkeypatch):
    reads, decoded, read, decode = [], [], _store.read_state, _stored.decode_block
    monkeypatch.setattr(_store, "MEMORY_BYTES", 0)
    monkeypatch.setattr(_store, "read_state", lambda path: reads.append(path.stem) or read(path))

    def counted(state):
        decoded.append(isinstance(state["loadings"], dict))
        return decode(state)

    monkeypatch.setattr(_stored, "decode_block", counted)
    draws = fitted()._draws
    assert sorted(reads) == ["0", *map(str, range(len(draws.chunks)))]  # also for the residuals
    assert 0 < sum(decoded) < len(draws.n_factors)


@pytest.mark.slow
def test_an_interrupted_fit_resumes(monkeypatch, tmp_path):
    calls, sample_chain = [], _default.sample_chain

    def interrupted(*task):
        calls.append(None)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return sample_chain(*task)

    monkeypatch.setattr(_default, "sample_chain", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fitted(checkpoint=tmp_path, rng=None)
    resumed = fitted(checkpoint=tmp_path, rng=None)
    assert len(calls) == 2 * len(resumed._draws.chunks) + 2  # only the third chunk was run twice
    assert_array_equal(matrices(resumed), matrices(fitted(rng=resumed._settings["seed"])))
    other = stepped(1)
    assert_array_equal(matrices(fitted(other, checkpoint=tmp_path)), matrices(fitted(other)))


@pytest.mark.slow
@pytest.mark.parametrize("kill", [False, True])
def test_dask_gives_the_local_result(monkeypatch, tmp_path, kill):
    distributed = pytest.importorskip("distributed")
    expected, marker, parent = matrices(fitted()), tmp_path / "killed", os.getpid()

    def remote(*task):
        from mne_adaptspec.models.default._setup import sample_chain

        assert os.getpid() != parent
        if kill and not marker.exists() and task[1][0].spans[0, 0] > 40:
            marker.touch()
            os._exit(1)
        return sample_chain(*task)

    monkeypatch.setattr(_default, "sample_chain", remote)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", scheduler_port=0, **options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        fit = fitted(n_jobs=-1)
    assert marker.exists() == kill
    assert_array_equal(matrices(fit), expected)


def run_python(code, **options):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def test_import_is_lazy():
    heavy = "{'mne', 'mne_connectivity', 'numba', 'matplotlib', 'pandas'}"
    assert run_python(f"import sys, mne_adaptspec; print({heavy} & set(sys.modules))") == "set()\n"


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache by XDG_CACHE_HOME")
def test_kernels_are_cached_when_the_install_folder_cannot_be_written(tmp_path):
    package = tmp_path / "mne_adaptspec"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(mne_adaptspec.__file__).parent, package, ignore=ignore)
    (
        package / "models" / "gibbs" / "__pycache__"
    ).touch()  # unlike permissions, this also stops root
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = (
        "import numpy as np; from mne_adaptspec.models.gibbs._knots import unpack;"
        "unpack(np.ones((1, 2, 2)), np.empty((1, 2, 2), complex));"
        "print(len(unpack.stats.cache_hits))"
    )
    assert [run_python(code, cwd=tmp_path, env=environment) for _ in range(2)] == ["0\n", "1\n"]
    assert list((tmp_path / "cache").rglob("*.nbc"))
