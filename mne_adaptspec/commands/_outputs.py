"""Name, check and write the three files that a fit gives."""

from __future__ import annotations

import hashlib
import itertools
import os
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from .._core._files import replacing
from ..recording._source import Instance

if TYPE_CHECKING:
    import pandas as pd

    from ..results._base import Result

_MOST_ROWS_PRINTED = 60  # about a screen; the table in the file is whole
_LONGEST_LABEL = 60  # characters, which keep a name within what file systems allow
_DIGEST = 8  # hexadecimal digits: two labels share them once in four billion times


@dataclass(frozen=True)
class Outputs:
    """The files ``<folder>/<name>_{fit.h5,<table>.tsv,report.html}``."""

    folder: Path
    name: str
    is_bids: bool = False
    table: str = "segments"

    @property
    def paths(self) -> list[Path]:
        """The fit, the table and the report."""
        ends = ("fit.h5", f"{self.table}.tsv", "report.html")
        return [self.folder / f"{self.name}_{end}" for end in ends]

    def labelled(self, text: str) -> Outputs:
        """Give the outputs for one condition."""
        return self._with(self._spell(text)[:_LONGEST_LABEL])

    def for_events(self, names: list[str], known: dict[str, frozenset[str]]) -> Outputs:
        """Give the outputs for the events ``names``, which no other choice among ``known`` gets.

        ``known`` maps what ``--event`` could be given to the recording's labels that it selects.
        """
        label = self._spell(" ".join(names))[:_LONGEST_LABEL]
        if not self._has_right_to(label, names, known):
            digest = hashlib.sha256(ascii(names).encode()).hexdigest()[:_DIGEST]
            label = self._spell(f"{label} {digest}")
        return self._with(label)

    def _has_right_to(self, label: str, names: list[str], known: dict[str, frozenset[str]]) -> bool:
        """Tell whether no other choice of as few events is spelled as ``label``, in any case."""
        spelled = {name: self._spell(name)[:_LONGEST_LABEL].lower() for name in known}
        if not all(spelled[name] for name in names):
            return False
        if len(names) == 1:
            own = known[names[0]]
            rivals = [n for n in known if spelled[n] == label.lower() and known[n] != own]
            if names[0] == label:  # CS keeps its name beside CS+, and go beside Go
                return label.islower() or label.lower() not in map(str.lower, rivals)
            return not rivals
        joint = "" if self.is_bids else "-"
        words = {(spelled[name] + joint, known[name]) for name in known if spelled[name]}
        rests, readings = Counter([label.lower() + joint]), 0
        for _ in names:
            before, rests = rests, Counter()
            for (rest, count), (word, _labels) in itertools.product(before.items(), words):
                if rest.startswith(word):
                    rests[rest.removeprefix(word)] += count
            readings += rests[""]
        return readings == 1 and len(label) < _LONGEST_LABEL

    def _spell(self, text: str) -> str:
        if self.is_bids:  # the name ends in its desc entity, whose label is alphanumeric
            return re.sub("[^A-Za-z0-9]", "", text)
        return file_label(text)

    def _with(self, label: str) -> Outputs:
        return replace(self, name=self.name + ("" if self.is_bids else "_") + label)

    def clashes_with(self, other: Outputs) -> bool:
        """Tell whether the files would be the same, also where letter case is ignored."""
        return str(self.paths[0].resolve()).lower() == str(other.paths[0].resolve()).lower()

    def check(self, *, overwrite: bool) -> None:
        """Raise now for what would stop :meth:`write`, without creating anything."""
        folder = self.folder.absolute()
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        if not nearest.is_dir():
            raise NotADirectoryError(f"{nearest} is a file. Name a folder with --out.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise PermissionError(f"{nearest} cannot be written. Name another folder with --out.")
        for path in self.paths:
            if path.is_dir():
                raise IsADirectoryError(f"{path} is a folder. Move it, or use another --out.")
            if path.exists() and not overwrite:
                raise FileExistsError(f"{path} exists. Pass --overwrite, or use another --out.")

    def write(
        self,
        fit: Result,
        inst: Instance | None,
        table: pd.DataFrame,
        title: str,
        *,
        overwrite: bool,
    ) -> None:
        """Write each file whole or not at all, the costly fit first."""
        fit_path, table_path, report_path = self.paths
        self.folder.mkdir(parents=True, exist_ok=True)
        fit.save(fit_path, overwrite=overwrite)
        with replacing(table_path, overwrite=overwrite) as scratch:
            scratch.write_text(as_tsv(table), encoding="utf-8", newline="\n")
        with replacing(report_path, overwrite=overwrite) as scratch, mne.use_log_level("warning"):
            fit.make_report(inst, title=title).save(scratch, open_browser=False, overwrite=True)
        for path in self.paths:
            print(f"Wrote {path}")


def file_label(text: str) -> str:
    """Make text safe as part of a file name."""
    return re.sub(r"\W+", "-", text).strip("-")


def as_tsv(table: pd.DataFrame) -> str:
    """Give a table as BIDS-style text, whose cells no spreadsheet splits or runs."""
    rows = [table.columns, *table.itertuples(index=False)]
    return "".join("\t".join(map(_cell, row)) + "\n" for row in rows)


def print_segments(segments: pd.DataFrame, title: str) -> None:
    """Print the times of the segments."""
    print(f"\nSegments of {title}, in seconds:")
    print(f"{'':>5} {'onset':>10} {'duration':>10}   starts at")
    for number, row in enumerate(segments.head(_MOST_ROWS_PRINTED).itertuples(), 1):
        start = "an edge of the data"
        if row.starts_at == "change":
            start = (
                f"a change (probability {row.change_probability:.2f}, "
                f"95% within {row.onset_low:.3f} to {row.onset_high:.3f})"
            )
        print(f"{number:>5} {row.onset:>10.3f} {row.duration:>10.3f}   {start}")
    if len(segments) > _MOST_ROWS_PRINTED:
        print(f"... and {len(segments) - _MOST_ROWS_PRINTED} more, which are in the table.")
    print()


def _cell(value: object) -> str:
    if isinstance(value, str):
        text = " ".join(value.split())
        return "'" + text if text.startswith(tuple('=+-@"')) else text or "n/a"
    if value is None or value != value:
        return "n/a"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
