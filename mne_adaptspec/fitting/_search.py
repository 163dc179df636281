"""Find the segments of a recording."""

from collections.abc import Iterator, MutableMapping
from dataclasses import replace

import numpy as np
from mne.utils import logger

from .._core._arguments import check_number
from .._core._parallel import SEARCH_STREAM, Task, run_tasks, task_rng
from .._core._types import State
from ..models.search._window import search_window
from ..partition._chain import PRESSED, PartitionDiagnostics, mean_rates
from ..partition._segmentation import Segmentation
from ..partition._stitch import WindowCuts, plan_windows, stitch, thin_cuts
from ..recording._recording import Recording
from ..recording._stretches import Stretch

_MAX_EPOCHS, _MAX_VALUES = 256, 10_000_000  # in a window, to bound its time and memory

_SETTLED = 0.99  # probability of one number of segments, from which no jump away is to be expected


def find_segments(
    recording: Recording,
    *,
    max_segments: int | None = None,
    sensitivity: float = 1.0,
    seed: int,
    n_jobs: int | None = None,
    store: MutableMapping[str, State] | None = None,
) -> Segmentation:
    """Sample the posterior over partitions, window by window.

    Windows found in ``store`` are not searched again, and finished ones are put there. The caller
    sees to it that a store serves one recording and one choice of arguments.
    """
    _check_options(max_segments, sensitivity)
    stretches, min_samples = recording.stretches, recording.min_samples
    spans = recording.spans
    if max_segments == 1:
        return Segmentation.from_draws(spans, [[]], diagnostics=_diagnostics([], False))

    delay = recording.delay
    plans = [plan_windows(stretch.n_samples - delay, min_samples) for stretch in stretches]
    keys = [[f"window-{i}-{j}" for j in range(len(plan))] for i, plan in enumerate(plans)]
    n_samples = sum(stretch.n_samples for stretch in stretches)
    n_draws = int(np.clip(2e8 / n_samples, 100, 1000))  # the cuts of a whole night are many
    store = {} if store is None else store
    found = {key: WindowCuts(**store[key]) for own in keys for key in own if key in store}
    missing = [(i, j) for i, own in enumerate(keys) for j in range(len(own)) if own[j] not in found]
    band = recording.band

    def tasks() -> Iterator[Task]:
        for i, j in missing:
            start, stop = plans[i][j]
            data, rng = (
                stretches[i].read(start + delay, stop + delay),
                task_rng(seed, SEARCH_STREAM, i, j),
            )
            options = min_samples, max_segments, band, sensitivity, n_draws
            yield _some_epochs(data), *options, rng, delay > 0

    results = run_tasks(
        search_window,
        tasks(),
        n_tasks=len(missing),
        n_jobs=n_jobs if len(missing) > 1 else 1,
        title="Finding segments",
    )
    for (i, j), result in zip(missing, results, strict=True):
        found[keys[i][j]], store[keys[i][j]] = result, result._asdict()

    parts, pieces = [], []
    for stretch, plan, own in zip(stretches, plans, keys, strict=True):
        stitched = list(stitch(plan, [found[key] for key in own], min_samples))
        recording.time_falls(stretch, np.concatenate([part.best for part in stitched]))
        for part in stitched:
            parts.append(part)
            pieces.append(_in_seconds(part, stretch, (part.step - 1 + delay) / recording.rate))
    segmentation = replace(Segmentation.join(pieces), spans=spans)
    links = segmentation.change_points[np.concatenate([part.is_link for part in parts])]
    pressed = False
    if max_segments is not None:
        strength = np.concatenate([part.strength for part in parts])
        segmentation = _bounded(segmentation, strength, max_segments)
        room = 1 + sum(stretch.n_samples // min_samples - 1 for stretch in stretches)
        at_bound = segmentation.n_segments_probability.get(max_segments, 0.0)
        pressed = bool(max_segments < room and at_bound > PRESSED)
    logger.info(f"Found {len(segmentation.change_points)} change point(s).")
    return replace(segmentation, diagnostics=_diagnostics(parts, pressed), link_changes=links)


def _check_options(max_segments: object, sensitivity: object) -> None:
    if max_segments is not None:
        if isinstance(max_segments, bool) or not isinstance(max_segments, int | np.integer):
            raise TypeError(f"max_segments must be a whole number or None, got {max_segments!r}.")
        if max_segments < 1:
            raise ValueError(f"max_segments must be at least 1, got {max_segments}.")
    if not 0.01 <= check_number(sensitivity, "sensitivity") <= 100:
        raise ValueError(
            f"sensitivity must be from 0.01 to 100, got {sensitivity}. Try 0.5 for fewer change "
            "points, 2 for more, or max_segments=1 for none."
        )


def _some_epochs(data: np.ndarray) -> np.ndarray:
    """Thin out very many epochs: evenly, but in no period that the conditions could share."""
    n_kept = int(np.clip(_MAX_VALUES // data[0].size, 8, _MAX_EPOCHS))
    if len(data) <= n_kept:
        return data
    golden = np.arange(len(data)) * (np.sqrt(5) - 1) / 2 % 1
    return data[np.sort(np.argsort(golden)[:n_kept])]


def _in_seconds(part: WindowCuts, stretch: Stretch, resolution: float) -> Segmentation:
    times = stretch.seconds(part.draws)
    return Segmentation.from_draws(
        [stretch.tmin, stretch.tmax],
        [row[kept] for row, kept in zip(times, part.draws >= 0, strict=True)],
        change_points=stretch.seconds(part.best),
        probability=part.probability,
        resolution=resolution,
    )


def _bounded(segmentation: Segmentation, strength: np.ndarray, max_segments: int) -> Segmentation:
    """Hold the total to ``max_segments``, which each window alone already respects."""
    if max(segmentation.n_segments_probability) <= max_segments:
        return segmentation
    best = segmentation.change_points
    return Segmentation.from_draws(
        segmentation.spans,
        [thin_cuts(cuts, best, strength, max_segments - 1) for cuts in segmentation.draws],
        change_points=thin_cuts(best, best, strength, max_segments - 1),
        resolution=segmentation.resolution,
    )


def _diagnostics(parts: list[WindowCuts], pressed: bool) -> PartitionDiagnostics:
    """Average the windows' diagnostics, and keep the SAMC check of the least settled window."""
    searched = [part for part in parts if part.diagnostics]
    reports = [part.diagnostics for part in searched]
    summary = PartitionDiagnostics(n_windows=len(reports), at_max_segments=pressed)
    if not reports:
        return summary
    worst = max(reports, key=lambda report: report["run_gap"])
    return {
        **summary,
        **mean_rates(reports),
        "n_stuck_windows": sum(map(_is_stuck, searched)),
        "run_gap": float(np.mean([report["run_gap"] for report in reports])),
        "inflation": float(np.mean([report["inflation"] for report in reports])),
        "min_segments": worst["min_segments"],
        "visits": worst["visits"],
        "log_weights": worst["log_weights"],
    }


def _is_stuck(part: WindowCuts) -> bool:
    """Tell whether a search never moved, or never between numbers of segments that are in doubt."""
    report = part.diagnostics
    if np.shape(report["visits"])[-1] == 1:  # there was no room for another number
        return False
    is_in_doubt = part.probability.max() < _SETTLED and not report["has_links"]
    is_unsettled = not report["relocate_acceptance"] > 0 or is_in_doubt
    return bool(is_unsettled and report["birth_acceptance"] + report["death_acceptance"] == 0)
