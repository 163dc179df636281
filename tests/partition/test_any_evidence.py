"""The recursion and SAMC serve an evidence that they have never seen."""

import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from mne_adaptspec.partition._evidence import log_evidence, register_evidence
from mne_adaptspec.partition._samc import sample
from mne_adaptspec.partition._start import coarse_start
from tests.partition.oracles import brute_force, count_marginal


class Table(NamedTuple):
    values: np.ndarray

    @property
    def n_samples(self):
        return len(self.values) - 1


def check_a_table():
    register_evidence(Table, numba.njit(lambda table, start, stop: table.values[start, stop]))
    rng = np.random.default_rng(0)
    table = Table(rng.normal(0, 0.7, (17, 17)))
    found = sample(table, 3, coarse_start(table, 3, 4, rng), 6, 20_000, 100, rng)
    exact = count_marginal(brute_force(lambda a, b: table.values[a, b], 16, 3, 4))
    np.testing.assert_allclose(found.probability, exact, atol=0.02)


@pytest.mark.slow
def test_a_table_of_evidences(tmp_path, request):
    """In a process with its own cache, which would otherwise keep a reference to this module."""
    code = f"from {__name__} import check_a_table; check_a_table()"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-c", code], cwd=request.config.rootpath, env=environment, check=True
    )


def test_an_evidence_must_be_registered():
    with pytest.raises(TypeError, match="No evidence is registered for Table"):
        log_evidence(Table(np.zeros((3, 3))), 0, 2)
