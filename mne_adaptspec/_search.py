"""Find the segments of a recording."""

from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import replace
from typing import Any

import numpy as np
from mne.utils import logger

from ._parallel import run_tasks, task_rng
from .partition._segmentation import Segmentation
from .partition._stitch import plan_windows, stitch, thin_cuts
from .partition._window import search_window
from .posterior._checks import check_number
from .recording._recording import Recording, Stretch

_STREAM = 101  # keeps the search's random numbers apart from those of other stages
_MAX_EPOCHS, _MAX_VALUES = 256, 10_000_000  # in a window, to bound its time and memory
_MEANS = ("birth_acceptance", "death_acceptance", "relocate_acceptance", "visit_error", "run_gap")


def find_segments(
    recording: Recording,
    *,
    max_segments: int | None = None,
    sensitivity: float = 1.0,
    seed: int,
    n_jobs: int | None = None,
    store: MutableMapping[str, Any] | None = None,
) -> Segmentation:
    """Sample the posterior over partitions, window by window.

    Windows found in ``store`` are not searched again, and finished ones are put there. The caller
    sees to it that a store serves one recording and one choice of arguments.
    """
    _check_options(max_segments, sensitivity)
    stretches, min_samples = recording.stretches, recording.min_samples
    spans = np.array([(stretch.tmin, stretch.tmax) for stretch in stretches], float)
    if max_segments == 1:
        return Segmentation.from_draws(spans, [[]], diagnostics=_diagnostics([], False))

    delay = recording.delay
    plans = [plan_windows(stretch.n_samples - delay, min_samples) for stretch in stretches]
    keys = [[f"window-{i}-{j}" for j in range(len(plan))] for i, plan in enumerate(plans)]
    n_samples = sum(stretch.n_samples for stretch in stretches)
    n_draws = int(np.clip(2e8 / n_samples, 100, 1000))  # the cuts of a whole night are many
    store = {} if store is None else store
    found = {key: store[key] for own in keys for key in own if key in store}
    missing = [(i, j) for i, own in enumerate(keys) for j in range(len(own)) if own[j] not in found]
    band = recording.fmin / recording.rate, recording.fmax / recording.rate

    def tasks() -> Iterator[tuple[Any, ...]]:
        for i, j in missing:
            start, stop = plans[i][j]
            data, rng = (
                stretches[i].read(start + delay, stop + delay),
                task_rng(seed, _STREAM, i, j),
            )
            yield _some_epochs(data), min_samples, max_segments, band, sensitivity, n_draws, rng

    results = run_tasks(
        search_window,
        tasks(),
        n_tasks=len(missing),
        n_jobs=n_jobs if len(missing) > 1 else 1,
        title="Finding segments",
    )
    for (i, j), result in zip(missing, results, strict=True):
        store[keys[i][j]] = found[keys[i][j]] = result

    parts, pieces = [], []
    for stretch, plan, own in zip(stretches, plans, keys, strict=True):
        for part in stitch(plan, [found[key] for key in own], min_samples):
            parts.append(part)
            pieces.append(_in_seconds(part, stretch, (part["step"] - 1 + delay) / recording.rate))
    segmentation = replace(Segmentation.join(pieces), spans=spans)
    pressed = False
    if max_segments is not None:
        strength = np.concatenate([part["strength"] for part in parts])
        segmentation = _bounded(segmentation, strength, max_segments)
        room = 1 + sum(stretch.n_samples // min_samples - 1 for stretch in stretches)
        at_bound = segmentation.n_segments_probability.get(max_segments, 0.0)
        pressed = bool(max_segments < room and at_bound > 0.05)
    logger.info(f"Found {len(segmentation.change_points)} change point(s).")
    return replace(segmentation, diagnostics=_diagnostics(parts, pressed))


def _check_options(max_segments: Any, sensitivity: Any) -> None:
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


def _in_seconds(part: Mapping[str, Any], stretch: Stretch, resolution: float) -> Segmentation:
    times = stretch.time(part["draws"])
    return Segmentation.from_draws(
        [stretch.tmin, stretch.tmax],
        [row[kept] for row, kept in zip(times, part["draws"] >= 0, strict=True)],
        change_points=stretch.time(part["best"]),
        probability=part["probability"],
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


def _diagnostics(parts: list[dict[str, Any]], pressed: bool) -> dict[str, Any]:
    """Average the windows' diagnostics, and keep the SAMC check of the least settled window."""
    reports = [part["diagnostics"] for part in parts if len(part["diagnostics"])]
    summary: dict[str, Any] = {"n_windows": len(reports), "at_max_segments": pressed}
    if reports:
        for name in (*_MEANS, "inflation"):
            summary[name] = float(np.mean([report[name] for report in reports]))
        worst = max(reports, key=lambda report: report["run_gap"])
        summary.update({name: worst[name] for name in ("min_segments", "visits", "log_weights")})
    return summary
