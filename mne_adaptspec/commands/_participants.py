"""Read a table of participants, and find each fit's row in it."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .._core._text import list_names, plain_label
from ..fitting._formula import NUMBER, PERSONS
from ._text import read_lines

if TYPE_CHECKING:
    import pandas as pd

FILE = "file"
_MISSING = ("", "n/a", "na", "nan", "#n/a", "null")  # as BIDS, R, pandas and spreadsheets write it
# The parts of a BIDS name that tell one person's recordings apart, and their columns in a table.
_ENTITIES = {
    "ses": ("session", "session_id", "ses"),
    "task": ("task",),
    "acq": ("acquisition", "acq"),
    "run": ("run",),
}


def read_design(
    path: Path, fits: Sequence[Path], used: Collection[str], subject: str | None
) -> tuple[pd.DataFrame, str | None, list[str]]:
    """Give a row for each fit with the columns ``used``, the column of people, and notes."""
    import pandas as pd

    keys = [FILE, *([subject] if subject else PERSONS)]
    header, rows = _read_rows(path, keys)
    header = _spelled_as(header, [*used, *keys, *(n for own in _ENTITIES.values() for n in own)])
    person = next((name for name in keys[1:] if name in header), None)
    if subject and not person:
        raise ValueError(f"{path.name} has no column '{subject}'. It has: {', '.join(header)}.")
    for name in {*used, *keys} & {name for name in header if header.count(name) > 1}:
        raise ValueError(f"{path.name} has two columns named '{name}'. Keep one.")
    records = {line: dict(zip(header, cells, strict=True)) for line, cells in rows.items()}
    lines = [_find_row(fit, records, person, path.name) for fit in fits]
    columns: dict[str, list[object]] = {}
    for name in used:
        entity = next((key for key, own in _ENTITIES.items() if name in own), None)
        if name in header:
            columns[name] = _typed({line: records[line][name] for line in lines}, lines, name)
        elif entity and all(entity in _entities(fit) for fit in fits):
            columns[name] = [_entities(fit)[entity] for fit in fits]
        else:
            raise ValueError(
                f"{path.name} has no column '{name}', and the fits' names do not all give it. The "
                f"table has: {', '.join(filter(None, header))}."
            )
    table = pd.DataFrame(columns, index=range(len(fits)))
    table = table.astype({name: "category" for name in used if name not in header})
    if person:
        table[person] = [records[line][person] for line in lines]
    unused = [records[line][person or FILE] for line in records if line not in set(lines)]
    return (
        table,
        person,
        [f"{path.name} has rows without a fit: {list_names(unused)}."] * bool(unused),
    )


def _read_rows(path: Path, keys: list[str]) -> tuple[list[str], dict[int, list[str]]]:
    """Give the header, which is the first line that names a key, and the rows by line number."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file '{path}'. Name the table with --design.")
    lines, wanted = read_lines(path), {_loose(key) for key in keys}
    for start, line in enumerate(lines):
        for delimiter in sorted("\t;,|", key=line.count, reverse=True):
            header = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]
            if wanted & set(map(_loose, header)):
                return header, _body(path, lines, start + 1, delimiter, header)
    raise ValueError(
        f"{path.name} must be a text table, separated by tabs, commas or semicolons, with a column "
        f"{' or '.join(keys[1:2] + keys[:1])}. Name another column of people with --subject."
    )


def _body(
    path: Path, lines: list[str], start: int, delimiter: str, header: list[str]
) -> dict[int, list[str]]:
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=False)
    rows, n_named = {}, max(place for place, name in enumerate(header) if name) + 1
    for cells in reader:
        cells, number = [cell.strip() for cell in cells], start + reader.line_num
        if not any(cells) or cells == header or cells[0].startswith("#") and not any(cells[1:]):
            continue
        # With too few, no one can tell which cell was left out.
        if any(cells[len(header) :]) or len(cells) < n_named:
            raise ValueError(
                f"{path.name}, line {number}: there are {len(cells)} cells under {n_named} "
                "columns. Write n/a for a missing value, and quote a cell that holds a separator."
            )
        rows[number] = (cells + [""] * len(header))[: len(header)]
    return rows


def _loose(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _spelled_as(header: list[str], names: list[str]) -> list[str]:
    """Let ``Participant ID`` stand for ``participant_id``, if no column is spelled just so."""
    lacking = {_loose(name): name for name in reversed(names) if name not in header}
    return [own if own in names else lacking.get(_loose(own), own) for own in header]


def _entities(fit: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", fit.name))


def _find_row(fit: Path, records: dict[int, dict[str, str]], person: str | None, table: str) -> int:
    """Match by the file's name where the table has it, and else by the person in that name."""
    entities, stem = _entities(fit), fit.stem.removesuffix("_fit")

    def names_it(row: dict[str, str]) -> bool:
        if FILE in row:
            parts = tuple(re.split(r"[\\/]", row[FILE].removeprefix("./")))
            return fit.resolve().parts[-len(parts) :] == parts or row[FILE] == stem
        assert person is not None
        if "sub" in entities:
            return plain_label(row[person], "sub") == plain_label(entities["sub"], "sub")
        return bool(row[person]) and f"{stem}_".lower().startswith(f"{row[person]}_".lower())

    def agrees(row: dict[str, str]) -> bool:
        stated = ((key, row[name]) for key, own in _ENTITIES.items() for name in own if name in row)
        return FILE in row or all(
            plain_label(cell, key) == plain_label(entities[key], key)
            for key, cell in stated
            if key in entities
        )

    lines = [line for line, row in records.items() if names_it(row) and agrees(row)]
    if not lines:
        raise ValueError(
            f"{table} has no row for {fit.name}. A fit's name must start with its person, as in "
            f"sub-01_fit.h5, or be in a column named {FILE}. Add the row, or leave the fit out."
        )
    if len(lines) > 1:
        raise ValueError(
            f"{table} has several rows for {fit.name}, in lines {lines[0]} and {lines[1]}. Keep "
            f"one, or tell them apart by a column session, task, run or {FILE}."
        )
    return lines[0]


def _typed(cells: dict[int, str], lines: list[int], name: str) -> list[object]:
    """Give numbers if every cell is one, with a point or a decimal comma; else text."""
    present = {line: cell for line, cell in cells.items() if cell.lower() not in _MISSING}
    signed = {line: cell.replace("−", "-") for line, cell in present.items()}
    if not all(re.fullmatch(NUMBER, cell) for cell in signed.values()):
        return [present.get(line) for line in lines]
    commas = {line: cell for line, cell in signed.items() if "," in cell}
    is_grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas.values())
    if commas and (is_grouped or any("." in cell for cell in signed.values())):
        line, cell = next(iter(commas.items()))
        raise ValueError(
            f"Line {line} of the design has {name} {cell}, whose comma may mark decimals or "
            "thousands. Write the column with decimal points, and without separators."
        )
    return [float(signed.get(line, "nan").replace(",", ".")) for line in lines]
