"""What estimates and intervals cost beside the fit, as ratios measured in one run, on one core.

Name tables on the command line to make only those. ``--quick`` shrinks the data.
"""

import sys
from functools import partial

from threadpoolctl import threadpool_limits

from mne_adaptspec import fit_adaptspec
from tests.benchmarks.speed import (
    BAND,
    DECIM,
    FREQS,
    SHRINK,
    changing_eeg,
    in_new_processes,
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


def fit_and_limits(raw):
    """All pairs at five frequencies: at all 39, the limits over ten minutes alone fill 2.8 GiB."""
    fit = fit_adaptspec(raw, **BAND)
    options = {"decim": round(raw.info["sfreq"] / 4), "quantile": LIMITS}
    tfr = fit.get_tfr(FREQS, **options)
    return fit, tfr, fit.get_connectivity("coh", freqs=FREQS[::8], **options)


def interval_scaling():
    in_new_processes(fit_and_limits, changing_eeg(64, 2 * SHRINK))  # compiles
    (short, least, _), (long, peak, _) = (
        in_new_processes(fit_and_limits, changing_eeg(64, seconds))[0] for seconds in (60, 600)
    )
    header = ["1 minute (s)", "10 minutes (s)", "Ratio", "Peak at 1 (GiB)", "Peak at 10 (GiB)"]
    report("interval_scaling", header, [[short, long, long / short, least, peak]])


def main():
    asked = [name for name in sys.argv[1:] if not name.startswith("--")]
    warm_up()
    with threadpool_limits(1):
        for table in (intervals, interval_scaling):
            if not asked or table.__name__ in asked:
                table()


if __name__ == "__main__":
    main()
