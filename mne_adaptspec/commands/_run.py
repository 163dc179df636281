"""What ``demo`` and ``fit`` do."""

import itertools
import os
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
from mne.utils import logger, warn

from ..recording._edf import edf_of, with_own_filters
from ..recording._options import choose_band
from ..recording._source import Instance
from . import _bids
from ._channels import (
    list_left_out,
    place_channels,
    resolve_picks,
    set_intracranial,
    set_types_from_names,
    warn_of_unknown,
)
from ._events import cut_epochs, event_choices
from ._montage import load_montage
from ._outputs import Outputs, file_label, print_segments
from ._read import Options, read_file, stem

_PASSED_ON = "fmin fmax min_duration max_segments sensitivity n_draws subtract_evoked".split()


@dataclass(frozen=True)
class Job:
    """A recording, the root of its BIDS dataset if it has one, and where its results go."""

    path: Path
    bids_root: Path | None
    outputs: Outputs


def demo(args: Namespace) -> None:
    """Simulate TMS-EEG, fit it and write the results."""
    from ..simulation import simulate_tms_eeg

    names = (f"adaptspec-demo-{count}" for count in itertools.count(2))
    folder = args.out or Path("adaptspec-demo")
    while args.out is None and folder.exists() and not args.overwrite:
        folder = Path(next(names))
    outputs = Outputs(folder, "simulated-tms")
    outputs.check(overwrite=args.overwrite)
    logger.info("Simulating TMS-EEG, with the pulse at 0 s. A first run also compiles the sampler.")
    _fit_and_write(simulate_tms_eeg(rng=args.seed), "simulated TMS-EEG", outputs, args, [])


def check_options(args: Namespace) -> None:
    """Raise for mistakes that would fail every file alike."""
    for low, high in [("fmin", "fmax"), ("tmin", "tmax")]:
        first, last = getattr(args, low, None), getattr(args, high, None)
        if first is not None and last is not None and first >= last:
            raise ValueError(f"--{low} ({first:g}) must be less than --{high} ({last:g}).")
    if getattr(args, "trigger_mask", None) is not None and not args.event:
        raise ValueError("--trigger-mask needs --event, which names the codes to cut epochs at.")
    if args.montage is not None:
        with mne.use_log_level("error"):  # each recording gets what there is to say of it
            load_montage(args.montage)


def find_files(path: Path, bids_root: Path | None) -> list[Path]:
    """Give the recordings at ``path``."""
    return [path] if bids_root is None else list(_bids.find_recordings(path))


def plan(path: Path, args: Namespace, jobs: list[Job]) -> None:
    """Add the recordings at ``path`` to ``jobs``, each with outputs of its own."""
    if not path.exists():
        raise FileNotFoundError("There is no such file or folder.")
    root = _bids.find_root(path)
    for file in find_files(path, root):
        if any(file.samefile(job.path) for job in jobs):
            continue
        if root is None:
            outputs = Outputs(args.out or Path(), _distinct_name(file, args.files))
        else:
            outputs = _bids.outputs_for(file, root, args.out)
        for job in jobs:
            if outputs.clashes_with(job.outputs):
                raise ValueError(
                    f"Its results would have the same names as those of {job.path}. Fit the two "
                    "in separate calls, each with its own --out."
                )
        jobs.append(Job(file, root, outputs))


def fit(job: Job, args: Namespace) -> None:
    """Read a recording, fit it (each condition, for evoked files) and write the results."""
    if not args.event:  # the names of its results depend on the recording's other events
        job.outputs.check(overwrite=args.overwrite)
    logger.info(f"Reading {job.path}")
    recordings = read_recordings(job.path, job.bids_root, dict(args.read_option))
    parts = [(job.path.name, job.outputs)]
    if args.event:
        choices = event_choices(recordings[0][0], args.event, args.trigger_mask)
        parts = [(job.path.name, job.outputs.for_events(args.event, choices))]
    elif len(recordings) > 1:
        parts = [
            (f"{job.path.name}, {inst.comment}", job.outputs.labelled(f"{count} {inst.comment}"))
            for count, (inst, _) in enumerate(recordings, 1)
        ]
    for _, outputs in parts:
        outputs.check(overwrite=args.overwrite)

    for (inst, notes), (title, outputs) in zip(recordings, parts, strict=True):
        picks = set_up(inst, notes, args, is_bids=job.bids_root is not None)
        window = dict(tmin=args.tmin, tmax=args.tmax)
        chosen = {name: getattr(args, name) for name in _PASSED_ON}
        if args.event:
            if edf_of(inst):  # the header is believed, and epochs no longer lead to it
                usual = choose_band(inst.info, args.fmin, args.fmax, is_array=False)
                chosen["fmin"], chosen["fmax"] = usual
            inst, note = cut_epochs(inst, args.event, mask=args.trigger_mask, **window)
            logger.info(note)
            notes.append(note)
            window = {}
        _fit_and_write(inst, title, outputs, args, notes, picks=picks, **window, **chosen)
    if job.bids_root is not None:
        _bids.describe_derivatives(job.bids_root, args.out)


def set_up(inst: Instance, notes: list[str], args: Namespace, *, is_bids: bool) -> list[str] | None:
    """Give the channels their positions and filters, add to ``notes``, and give the picks."""
    picks = resolve_picks(inst.info, args.picks)
    if picks is None and not args.montage and not is_bids:
        warn_of_unknown(inst.info)
    notes += place_channels(inst, args.montage)
    notes += _keep_own_filters(inst, picks)
    return picks


def read_recordings(
    path: Path, bids_root: Path | None, options: Options
) -> list[tuple[Instance, list[str]]]:
    """Give each recording in a file with its channels typed, and notes of what was assumed."""
    if bids_root is not None:
        inst, untyped = _bids.read(path, options)
        notes = set_types_from_names(inst, untyped) if untyped else []
        if "_ieeg." in path.name:
            notes += set_intracranial(inst, untyped)
        return [(inst, notes)]
    _bids.warn_of_stray_sidecars(path)
    return [(inst, set_types_from_names(inst)) for inst in read_file(path, options)]


def _keep_own_filters(inst: Instance, picks: list[str] | None) -> list[str]:
    """Give an EDF recording the filters of the channels to be fitted, before epochs lose them."""
    if not (edf := edf_of(inst)):
        return []
    good = mne.pick_types(inst.info, eeg=True, seeg=True, ecog=True, dbs=True)
    names = picks or [inst.ch_names[index] for index in good]
    inst.info, notes = with_own_filters(inst.info, edf, names)
    for note in notes:
        logger.info(note)
    signals = [signal for name in names if (signal := edf.signal(name))]
    if len({(signal.highpass, signal.lowpass) for signal in signals}) > 1:
        warn("The fitted channels have different filters; the default band is what all pass.")
    return notes


def _fit_and_write(
    inst: Instance, title: str, outputs: Outputs, args: Namespace, notes: list[str], **options: Any
) -> None:
    from ..fitting._factor import fit_adaptspec

    result = fit_adaptspec(inst, rng=args.seed, n_jobs=args.n_jobs, **options)
    left_out = [] if options.get("picks") else list_left_out(inst.info, result.ch_names)
    result._source.notes[:0] = notes + left_out
    for note in left_out:
        print(note)
    segments = result.get_segments()
    print_segments(segments, title)
    outputs.write(result, inst, segments, title, overwrite=args.overwrite)


def _distinct_name(path: Path, others: list[Path]) -> str:
    """Name results after the file, with its folders or extension where the name is shared."""
    own = Path(os.path.abspath(path))
    namesakes = {Path(os.path.abspath(p)) for p in others if stem(p).lower() == stem(own).lower()}
    if len(namesakes) < 2:
        return stem(own)
    parts = [*own.parent.relative_to(os.path.commonpath(list(namesakes))).parts, stem(own)]
    if sum(other.parent == own.parent for other in namesakes) > 1:
        parts.append(file_label(own.name.removeprefix(stem(own))))
    return "_".join(parts)
