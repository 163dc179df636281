"""What ``demo`` and ``fit`` do."""

import itertools
import os
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mne.utils import logger

from ..recording._source import Instance
from . import _bids
from ._channels import load_montage, place_channels, resolve_picks, set_types_from_names
from ._events import cut_epochs
from ._outputs import Outputs, file_label, print_segments
from ._read import read_file, stem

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
        first, last = getattr(args, low), getattr(args, high)
        if first is not None and last is not None and first >= last:
            raise ValueError(f"--{low} ({first:g}) must be less than --{high} ({last:g}).")
    if args.montage is not None:
        load_montage(args.montage)


def plan(path: Path, args: Namespace, jobs: list[Job]) -> None:
    """Add the recordings at ``path`` to ``jobs``, each with outputs of its own."""
    if not path.exists():
        raise FileNotFoundError("There is no such file or folder.")
    root = _bids.find_root(path)
    for file in [path] if root is None else _bids.find_recordings(path):
        if any(file.samefile(job.path) for job in jobs):
            continue
        if root is None:
            outputs = Outputs(args.out or Path(), _distinct_name(file, args.files))
        else:
            outputs = _bids.outputs_for(file, root, args.out)
        if args.event:
            outputs = outputs.labelled(" ".join(args.event))
        for job in jobs:
            if outputs.clashes_with(job.outputs):
                raise ValueError(
                    f"Its results would have the same names as those of {job.path}. Fit the two "
                    "in separate calls, each with its own --out."
                )
        jobs.append(Job(file, root, outputs))


def fit(job: Job, args: Namespace) -> None:
    """Read a recording, fit it (each condition, for evoked files) and write the results."""
    job.outputs.check(overwrite=args.overwrite)
    logger.info(f"Reading {job.path}")
    insts = read_file(job.path) if job.bids_root is None else [_bids.read(job.path)]
    parts = [(job.path.name, job.outputs)]
    if len(insts) > 1:
        parts = [
            (f"{job.path.name}, {inst.comment}", job.outputs.labelled(f"{count} {inst.comment}"))
            for count, inst in enumerate(insts, 1)
        ]
        for _, outputs in parts:
            outputs.check(overwrite=args.overwrite)

    for inst, (title, outputs) in zip(insts, parts, strict=True):
        notes = [] if job.bids_root else set_types_from_names(inst)
        picks = resolve_picks(inst.info, args.picks)
        notes += place_channels(inst, args.montage)
        window = dict(tmin=args.tmin, tmax=args.tmax)
        if args.event:
            inst, note = cut_epochs(inst, args.event, **window)
            logger.info(note)
            notes.append(note)
            window = {}
        chosen = {name: getattr(args, name) for name in _PASSED_ON}
        _fit_and_write(inst, title, outputs, args, notes, picks=picks, **window, **chosen)
    if job.bids_root is not None:
        _bids.describe_derivatives(job.bids_root, args.out)


def _fit_and_write(
    inst: Instance, title: str, outputs: Outputs, args: Namespace, notes: list[str], **options: Any
) -> None:
    from ..fitting._factor import fit_adaptspec

    result = fit_adaptspec(inst, rng=args.seed, n_jobs=args.n_jobs, **options)
    result._source.notes[:0] = notes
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
