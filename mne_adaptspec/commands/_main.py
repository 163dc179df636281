"""The ``mne-adaptspec`` command: its entry point, and how it reports trouble."""

import contextlib
import functools
import io
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence

from ._arguments import PROGRAM, make_parser

_FAULT, _MISTAKE, _INTERRUPTED = 1, 2, 130  # exit codes, as shells and argparse use them


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    args = make_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # names may hold what the terminal cannot show
            stream.reconfigure(errors="backslashreplace")
    try:
        # Imported only now, so that help and mistakes in the arguments are answered at once.
        import matplotlib
        import mne

        from . import _run

        matplotlib.use("Agg")
        with mne.use_log_level("warning" if args.quiet else "info"):
            if args.command == "demo":
                return _attempt(functools.partial(_run.demo, args))
            if args.command == "states":
                from ._states import states

                return _attempt(functools.partial(states, args))
            if args.command == "group":
                from ._group import group

                return _attempt(functools.partial(group, args))
            jobs: list[_run.Job] = []
            if status := _attempt(functools.partial(_run.check_options, args)):
                return status
            statuses = [
                _attempt(functools.partial(_run.plan, path, args, jobs), str(path))
                for path in args.files
            ]
            statuses = [status for status in statuses if status]
            statuses += [_attempt(functools.partial(_run.fit, j, args), str(j.path)) for j in jobs]
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED
    failed = [status for status in statuses if status]
    if len(statuses) > 1:
        print(f"{len(statuses) - len(failed)} of {len(statuses)} recordings were fitted.")
    return min(failed, default=0)


def _attempt(work: Callable[[], None], subject: str = "") -> int:
    """Do ``work``; print its warnings if it succeeds, and only the error if it does not."""
    from numpy.linalg import LinAlgError

    prefix = f"{subject}: " if subject else ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            work()
        except Exception as error:
            expected = ValueError | TypeError | OSError | MemoryError
            if isinstance(error, expected) and not isinstance(error, LinAlgError):
                _say(f"error: {prefix}{error}")
                return _MISTAKE
            traceback.print_exc()
            _say(f"error: {prefix}a fault in {PROGRAM}; please report the lines above")
            return _FAULT
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say(f"warning: {prefix}{message}")
    return 0


def _say(message: str) -> None:
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    print(f"{PROGRAM}: {' '.join(message.split())}", file=sys.stderr)
