"""What ``states`` does."""

import re
from argparse import Namespace
from pathlib import Path

from mne.utils import logger

from ..fitting._states import fit_states
from . import _bids
from ._channels import list_left_out
from ._outputs import Outputs
from ._read import stem
from ._run import check_options, find_files, read_recordings, set_up

_MOST_ROWS_PRINTED = 60  # about a screen; the table in the file is whole


def _person(path: Path) -> str:
    """Files that BIDS names after one subject are one person's, and any other is another's."""
    named = re.match(r"sub-[A-Za-z0-9]+(?=_)", path.name)
    return named[0] if named else str(path)


def states(args: Namespace) -> None:
    """Fit states that all the recordings share, and write the results."""
    check_options(args)
    files: dict[Path, tuple[Path, Path | None]] = {}
    for path in args.files:
        if not path.exists():
            raise FileNotFoundError(f"{path}: There is no such file or folder.")
        root = _bids.find_root(path)
        files |= {file.resolve(): (file, root) for file in find_files(path, root)}
    paths = [file for file, _ in files.values()]
    name = f"{stem(paths[0])}_states" if len(paths) == 1 else "states"
    outputs = Outputs(args.out or Path(), name, table="summary")
    outputs.check(overwrite=args.overwrite)

    items, notes, choices = [], [], []
    for file, root in files.values():
        logger.info(f"Reading {file}")
        try:
            inst, own = read_recordings(file, root, dict(args.read_option))[0]
            choices.append(set_up(inst, own, args, is_bids=root is not None))
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
        items.append(inst)
        notes += own
    if any(picks != choices[0] for picks in choices):
        raise ValueError(
            "--picks finds other names in some files. Give the channels the same names."
        )
    result = fit_states(
        items,
        picks=choices[0],
        subjects=[_person(path) for path in paths],
        standardize=False if args.no_standardize else None,
        rng=args.seed,
        **{key: getattr(args, key) for key in "n_states fmin fmax min_duration n_jobs".split()},
    )
    left_out = [] if choices[0] else list_left_out(items[0].info, result.ch_names)
    result._source.notes[:0] = list(dict.fromkeys(notes + left_out))
    summary = result.get_summary()
    summary.insert(0, "file", [str(paths[i]) for i in result._labelled.items[summary["recording"]]])
    shown = summary[["recording", "state", "occupancy", "lifetime", "interval", "visits"]]
    print(*left_out, sep="\n")
    print(shown.head(_MOST_ROWS_PRINTED).to_string(index=False, float_format="{:.2f}".format))
    title = f"States of {paths[0].name if len(paths) == 1 else f'{len(paths)} recordings'}"
    outputs.write(result, None, summary, title, overwrite=args.overwrite)
