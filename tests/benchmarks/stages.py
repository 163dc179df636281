"""Each stage's share of the time, and how near its kernel comes to a matrix product's rate."""

import time
import timeit
from collections import Counter
from contextlib import ExitStack
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from mne_adaptspec import SpectralPosterior
from mne_adaptspec.fitting import _default
from mne_adaptspec.models.default import _blocks, _detail_gibbs, _local, _setup, _spatial
from mne_adaptspec.models.gibbs import _conditionals, _knots
from mne_adaptspec.models.gibbs._lanes import WIDTH
from mne_adaptspec.models.moving import _gains
from mne_adaptspec.models.moving._chain import FactorChain
from mne_adaptspec.partition import _start
from tests.benchmarks.speed import main_job, minutes, seconds_of, warm_up
from tests.benchmarks.tables import report


# These count the multiply-adds of one call, from its arguments.
def evidences(evidence, starts, stops):
    n_packed, n_channels = evidence.prior.shape
    return len(starts) * n_channels * n_packed * (2 + (2 * n_packed) ** 0.5 / 3)


def forward(chances, moves):
    return len(chances) * moves.size


def fourier(tapered, time, size, bins):
    return 2.5 * size * np.log2(size) * tapered.size / tapered.shape[1]


def unmixing(spectrum, matrix):
    return 4 * len(matrix) * spectrum.columns.size * (1 + (spectrum.tilted is not None))


def band_sums(spectrum, values, leading, edges):
    return len(leading) * (values.size + len(leading) * values[..., 0].size)


def factor_moments(coefficients, basis, weighted, precision, data, starts, factors, *outputs):
    _, n_basis, n_factors, n_channels = coefficients.shape
    by_tile = 2 * n_factors * n_channels * (n_basis + n_factors + 1) + 2 / 3 * n_factors**3
    by_layer = 8 * n_factors * n_channels + 2 * n_factors**2
    return WIDTH * (
        (len(starts) - 1) * by_tile + len(data) * by_layer + len(factors) * 4 * n_factors**2
    )


def detail_sweep(layer, is_own, moments, *others):
    return moments.size * moments.shape[3] * (4 / 3 + (not is_own))


def mixed_products(loadings, noise, members, joint, roots, mixing, entries, out):
    n_channels, size = mixing.shape
    by_draw = loadings.size * size + 1.5 * roots.size * size
    by_unit = size * n_channels * (size + (n_channels if len(entries) else 1))
    return by_draw + out[..., 0].size * by_unit


# The function that a stage is, and the kernel in it that is rated.
STAGES = {
    "Finding the segments": (_default, "find_segments", _start, "log_evidences", evidences),
    "Finding the moving factors": (_default, "prepare_chunk", _gains, "_forward", forward),
    "Drawing them": (FactorChain, "split", _gains, "_forward", forward),
    "Fourier transforms": (_setup, "local_spectrum", _local, "_transform_both", fourier),
    "Spatial basis": (_blocks, "draw_basis", _spatial, "_band_sums", band_sums),
    "Envelope and drift": (_blocks, "_condition", _local.LocalSpectrum, "unmixed", unmixing),
    "Gibbs sweeps": (_setup, "run_chain", _conditionals, "draw_factor_moments", factor_moments),
    "Detail": (_blocks, "draw_detail", _detail_gibbs, "_sweep", detail_sweep),
    "Drawing the curves": (_blocks, "_with_curves"),
    "Checking the fit": (_default, "find_misfits"),
    "TFR": (SpectralPosterior, "get_tfr", _knots, "mix_products", mixed_products),
    "Coherence": (SpectralPosterior, "get_connectivity", _knots, "mix_products", mixed_products),
}


class Clock:
    """Charge time to the innermost stage, and a kernel's work to the stage that rates it."""

    def __init__(self):
        self.seconds, self.kernel_seconds, self.flops = Counter(), Counter(), Counter()
        self.stack = ["The rest"]

    def stage(self, name, function):
        def timed(*args, **options):
            self.stack.append(name)
            start = time.perf_counter()
            result = function(*args, **options)
            elapsed = time.perf_counter() - start
            self.seconds[self.stack.pop()] += elapsed
            self.seconds[self.stack[-1]] -= elapsed
            return result

        return timed

    def kernel(self, name, function, count):
        def timed(*args):
            start = time.perf_counter()
            result = function(*args)
            if self.stack[-1] == name:
                self.kernel_seconds[name] += time.perf_counter() - start
                self.flops[name] += 2 * count(*args)
            return result

        return timed


def main():
    warm_up()
    raw, clock, square = list(minutes().values())[-1], Clock(), np.ones((1024, 1024), np.float32)
    with threadpool_limits(1), ExitStack() as patches:
        peak = 2 * 1024**3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=20))
        main_job(raw)
        for name, (owner, function, *kernel) in STAGES.items():
            timed = clock.stage(name, getattr(owner, function))
            patches.enter_context(mock.patch.object(owner, function, timed))
            if kernel:
                timed = clock.kernel(name, getattr(*kernel[:2]), kernel[2])
                patches.enter_context(mock.patch.object(*kernel[:2], timed))
        total = seconds_of(main_job, raw)
    clock.seconds["The rest"] += total
    rows = []
    for name in [*STAGES, "The rest"]:
        rows.append([name, 100 * clock.seconds[name] / total, "", "", ""])
        if seconds := clock.kernel_seconds[name]:
            rate = clock.flops[name] / seconds
            rows[-1][2:] = 100 * seconds / total, rate / 1e9, 100 * rate / peak
    header = ["Stage", "Share (%)", "Its kernel's share (%)", "Kernel (GFlop/s)"]
    report("stages", [*header, "Of a matrix product's rate (%)"], rows)


if __name__ == "__main__":
    main()
