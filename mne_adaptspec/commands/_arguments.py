"""The command's arguments."""

import argparse
import ast
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from .. import __version__

PROGRAM = "mne-adaptspec"
EPOCH_WINDOW = (-0.5, 1.0)  # seconds: a baseline of five shortest segments, and a usual response


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message} (see '{self.prog} --help')\n")


def make_parser() -> argparse.ArgumentParser:
    """Build the parser, whose errors take one line."""
    parser = _Parser(
        prog=PROGRAM,
        description="Split a recording where its spectrum changes, and estimate power and "
        "coherence over time.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="{demo,fit,states,group}"
    )

    about = "fit simulated TMS-EEG; needs no file and no network"
    demo = commands.add_parser("demo", help=about, description=about)
    _add_shared(demo, "a new folder, adaptspec-demo", seed=0)

    about = "fit recordings, and write the fit, a table of segments and a report for each"
    fit = commands.add_parser("fit", help=about, description=about)
    _add_shared(fit, "the current folder; for BIDS, derivatives/mne-adaptspec", seed=None)
    _add_input(fit, "a Raw, Epochs or Evoked file")
    for name, letter, text in [
        ("tmin", "T", f"start in seconds; with --event, of each epoch ({EPOCH_WINDOW[0]:g})"),
        ("tmax", "T", f"end in seconds; with --event, of each epoch ({EPOCH_WINDOW[1]:g})"),
        ("min-duration", "T", "shortest segment in seconds (default: chosen from the length)"),
    ]:
        fit.add_argument(f"--{name}", type=number, metavar=letter, help=text)
    fit.add_argument(
        "--max-segments",
        type=_integer(lambda value: value > 0, "1 or more"),
        metavar="N",
        help="most segments; 1 asks for one stationary spectrum",
    )
    fit.add_argument(
        "--sensitivity",
        type=number,
        default=1.0,
        metavar="X",
        help="above 1 finds more changes, and below 1 fewer; try 2 or 0.5",
    )
    fit.add_argument(
        "--n-draws",
        type=_integer(lambda value: value > 0, "1 or more"),
        metavar="N",
        help="posterior draws to keep; more take longer, and converge better",
    )
    fit.add_argument(
        "--event",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="cut epochs at these annotations or trigger codes, and pool them",
    )
    fit.add_argument(
        "--trigger-mask",
        type=_mask,
        metavar="BITS",
        help="with --event, the bits of the trigger channel that count, such as 255 or 0xff",
    )
    fit.add_argument(
        "--subtract-evoked",
        action="store_true",
        help="subtract the average from every epoch, which leaves induced activity",
    )

    about = "find states that recur in recordings, and write the fit, a summary and a report"
    states = commands.add_parser("states", help=about, description=about)
    _add_shared(states, "the current folder", seed=None)
    _add_input(states, "a Raw or Epochs file")
    states.add_argument(
        "--n-states",
        type=_integer(lambda value: value > 0, "1 or more"),
        metavar="N",
        help="the number of states (default: chosen from the data, up to 8)",
    )
    states.add_argument(
        "--min-duration", type=number, metavar="T", help="shortest visit in seconds (default: 0.5)"
    )
    states.add_argument(
        "--no-standardize",
        action="store_true",
        help="do not set each person against their own background",
    )

    about = "regress saved fits on a table of participants, and write the effects and a report"
    group = commands.add_parser("group", help=about, description=about)
    _add_shared(group, "the current folder", seed=None)
    _add_group(group)
    return parser


def _add_group(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fits", nargs="+", type=_path, metavar="FITS", help="saved fits, or folders of *_fit.h5")
    add("--design", type=_path, required=True, metavar="FILE", help="such as participants.tsv")
    add("--formula", required=True, metavar="TEXT", help="the terms, such as '~ group + age'")
    add("--subject", metavar="COLUMN", help="the column of people (default: participant_id)")
    add(
        "--measure",
        default="power",
        metavar="NAME",
        help="power (the default, in dB), relative_power, coh, imcoh, exponent, and others",
    )
    add(
        "--band",
        type=_band,
        action="append",
        default=[],
        metavar="NAME=LOW-HIGH",
        help="such as alpha=8-13; may be repeated (default: delta to gamma)",
    )
    for name, text in [
        ("window", "the seconds over which each fit is averaged (default: all)"),
        ("baseline", "seconds whose measure is subtracted in each fit"),
    ]:
        add(f"--{name}", type=number, nargs=2, metavar=("T0", "T1"), help=text)
    add("--picks", nargs="+", metavar="NAME", help="fitted channels or types (default: all)")
    for name, end in [("fmin", "lowest"), ("fmax", "highest")]:
        add(f"--{name}", type=number, metavar="F", help=f"{end} frequency of features, in Hz")
    add("--knee", action="store_true", help="let the aperiodic background have a knee")
    add(
        "--n-permutations",
        type=_integer(lambda value: value >= 20, "20 or more"),
        default=2000,
        metavar="N",
        help="rearrangements of the subjects (default: 2000)",
    )


def _add_input(parser: argparse.ArgumentParser, kinds: str) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=_path,
        metavar="FILE",
        help=f"{kinds} that MNE reads, or a folder of a BIDS dataset",
    )
    for name, letter, text in [
        ("fmin", "F", "lowest frequency in Hz (default: 1, or the data's high-pass)"),
        ("fmax", "F", "highest frequency in Hz (default: 45, or the data's low-pass)"),
    ]:
        parser.add_argument(f"--{name}", type=number, metavar=letter, help=text)
    parser.add_argument(
        "--picks",
        nargs="+",
        metavar="NAME",
        help="channel names or types (default: the good data channels)",
    )
    parser.add_argument(
        "--montage",
        metavar="NAME",
        help="one of MNE's montages, or a file of positions (default: the recording's own "
        "positions, else those of its 10-05 names)",
    )
    parser.add_argument(
        "--read-option",
        type=_keyword,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="an argument for MNE's reader, such as data_format=int32; may be repeated",
    )


def _add_shared(parser: argparse.ArgumentParser, out: str, seed: int | None) -> None:
    parser.add_argument("--out", type=_path, metavar="DIR", help=f"where to write (default: {out})")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
    parser.add_argument(
        "--seed",
        type=_integer(lambda value: value >= 0, "0 or more"),
        default=seed,
        metavar="N",
        help="the same seed gives the same result",
    )
    parser.add_argument(
        "--n-jobs",
        type=_integer(lambda value: value != 0, "other than 0"),
        metavar="N",
        help="processes to use; -1 for all cores (default: 1)",
    )
    parser.add_argument(
        "--quiet", action="store_true", help="print only results, warnings and errors"
    )


def number(text: str) -> float:
    """Read a finite number."""
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _integer(allowed: Callable[[int], bool], rule: str) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if not allowed(value := int(text)):
            raise argparse.ArgumentTypeError(f"must be {rule}, got {value}")
        return value

    return integer


def _mask(text: str) -> int:
    if not re.fullmatch(r"[1-9]\d*|0x[\da-f]+|0b[01]+", text.lower()) or not (
        0 < int(text, 0) < 2**32
    ):
        raise argparse.ArgumentTypeError(f"must be 1 to 32 bits, such as 255 or 0xff, got {text}")
    return int(text, 0)


def _band(text: str) -> tuple[str, tuple[float, float]]:
    if not (match := re.fullmatch(r"(.+)=(\d*\.?\d+)-(\d*\.?\d+)", text)):
        raise argparse.ArgumentTypeError(f"must be like alpha=8-13, got {text}")
    return match[1], (float(match[2]), float(match[3]))


def _keyword(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals or not key.isidentifier():
        raise argparse.ArgumentTypeError(f"must be like data_format=int32, got {text}")
    try:
        return key, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return key, value


def _path(text: str) -> Path:
    return Path(text).expanduser()
