"""What estimates and intervals cost beside the fit, as ratios measured in one run, on one core.

``--quick`` shrinks the data.
"""

from functools import partial

from threadpoolctl import threadpool_limits

from mne_adaptspec import fit_adaptspec
from tests.benchmarks.speed import (
    BAND,
    DECIM,
    FREQS,
    SHRINK,
    changing_eeg,
    minutes,
    seconds_of,
    warm_up,
)
from tests.benchmarks.tables import report

LIMITS = [0.025, 0.975]


def requests(fit):
    tfr = partial(fit.get_tfr, FREQS, decim=DECIM)
    pairs = partial(fit.get_connectivity, freqs=FREQS, decim=DECIM)
    return {
        "TFR": tfr,
        "Coherence": partial(pairs, "coh"),
        "Both limits of the TFR": partial(tfr, quantile=LIMITS),
        "Both limits of coherence": partial(pairs, "coh", quantile=LIMITS),
        "Both limits of imaginary coherency": partial(pairs, "imcoh", quantile=LIMITS),
    }


def intervals():
    for request in requests(fit_adaptspec(changing_eeg(64, 2 * SHRINK), **BAND)).values():
        request()  # compiles
    rows, fits = [], []
    for name, raw in minutes().items():
        seconds = seconds_of(lambda raw=raw: fits.append(fit_adaptspec(raw, **BAND)))
        timed = requests(fits.pop())
        rows.append([name, seconds, *(seconds_of(each) / seconds for each in timed.values())])
    report("intervals", ["Recording", "Fit (s)", *(f"{name} (fits)" for name in timed)], rows)


def main():
    warm_up()
    with threadpool_limits(1):
        intervals()


if __name__ == "__main__":
    main()
