"""Load one of MNE's montages, or the positions in a file, however a table of them was saved."""

import csv
import re
import tempfile
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger, warn

from ._names import STANDARD
from ._text import read_lines

_HEAD_RADIUS = 0.095  # metres, as MNE assumes
# Metres in a unit. The last is for positions on a sphere of radius 1.
_UNITS = {"metres": 1.0, "centimetres": 0.01, "millimetres": 0.001, "head radii": _HEAD_RADIUS}
_TURNED = 0.87  # the cosine of 30 degrees; caps differ from the 10-05 system by half of that
_TABLES = (".csv", ".tsv", ".xyz", ".txt")
_LISTS = (".sfp", ".loc", ".locs", ".eloc", ".elp")  # a row for each electrode, and no header
_NAME_COLUMN = re.compile(r"((ch|chan|channel|electrode)[ _]?)?(names?|labels?)|channel|electrode")
_MISSING = ("", "n/a", "na", "nan", "#n/a", "null", "none")
_FIDUCIALS = dict(
    nasion=("nz", "nas", "nasion", "fidnz"), lpa=("lpa", "fidt9"), rpa=("rpa", "fidt10")
)

Row = tuple[int, list[str]]  # a line's number, and its cells


def load_montage(name: str) -> mne.channels.DigMontage:
    """Give one of MNE's montages, or the positions in a file."""
    builtin = mne.channels.get_builtin_montages()
    wanted = name.lower().replace("standard_", "colin27_")  # the name that MNE long used
    for known in builtin:
        if known.lower() == wanted:
            return mne.channels.make_standard_montage(known)
    path = Path(name).expanduser()
    if not path.is_file():
        raise ValueError(
            f"--montage: '{name}' is neither a file nor one of MNE's montages: "
            f"{', '.join(builtin)}."
        )
    try:
        return _read(path)
    except Exception as error:
        raise ValueError(f"--montage: could not read positions from {path}: {error}") from error


def _read(path: Path) -> mne.channels.DigMontage:
    ending = path.suffix.lower()
    if ending == ".fif":
        return mne.channels.read_dig_fif(path)
    lines = read_lines(path)
    if ending in _TABLES + _LISTS:
        header, rows = _split(lines)
        if ending in _TABLES:
            return _as_montage(_positions(header, rows, ending), path.name)
        lines = ["\t".join(cells) for _, cells in rows]
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / f"positions{ending}"
        plain.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return mne.channels.read_custom_montage(plain)


def _split(lines: list[str]) -> tuple[list[str], list[Row]]:
    """Give the header, if any, and the rows, under the delimiter that finds the most numbers."""
    tables = [
        [
            (line, cells)
            for line, text in enumerate(lines, 1)
            if any(cells := _cells(text, delimiter))
        ]
        for delimiter in "\t;|, "
    ]
    rows = max(tables, key=lambda table: sum(_has_numbers(cells) for _, cells in table))
    first = next((k for k, (_, cells) in enumerate(rows) if _has_numbers(cells)), None)
    if first is None:
        raise ValueError("no line holds a name and coordinates.")
    for index, (_, cells) in enumerate(rows):
        header = [re.sub(r"[ _]*[(\[]?\b[cm]?m[)\]]?$|_[cm]?m$", "", c.lower()) for c in cells]
        header[0] = header[0].lstrip("#% ")
        if {"x", "y", "z"} <= set(header) or {"theta", "phi"} <= set(header):
            below = [row for row in rows[max(index, first) :] if row[1] != cells]
            return header, [row for row in below if not row[1][0].startswith("#")]
    return [], [row for row in rows[first:] if not row[1][0].startswith("#")]


def _cells(text: str, delimiter: str) -> list[str]:
    """Split a line, and spell its numbers as Python does."""
    if delimiter == " ":
        text = " ".join(text.split())
    split = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip() for cell in split]
    numbers = [cell.replace(",", ".").replace("\N{MINUS SIGN}", "-") for cell in cells]
    return [new if _is_number(new) else old for old, new in zip(cells, numbers, strict=True)]


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", cell) is not None


def _has_numbers(cells: list[str]) -> bool:
    return len(cells) > 2 and sum(map(_is_number, cells)) >= 2


def _columns(header: list[str], cells: list[str], ending: str) -> list[int]:
    """Find the name and x, y and z, or theta and phi, by the header or else by a row."""
    words = [k for k, cell in enumerate(cells) if cell and not _is_number(cell)]
    if header:
        axes = "xyz" if set("xyz") <= set(header) else ("theta", "phi")
        if len(cells) == len(axes):
            raise ValueError(f"there is no column of names beside {', '.join(axes)}.")
        named = [k for k, title in enumerate(header) if _NAME_COLUMN.fullmatch(title)]
        name = [*(k for k in named if k in words), *named, *words, 0][0]
        return [name, *map(header.index, axes)]
    if ending == ".txt" and len(cells) == 3:
        return [0, 1, 2]
    if sum(map(_is_number, cells)) > 4:
        raise ValueError("x, y and z could be several columns. Name them in a first line.")
    if words[:1] == [4] or (not words and len(cells) == 5):  # EEGLAB's: number, x, y, z, name
        return [4, 1, 2, 3]
    if words[:1] == [3]:
        return [3, 0, 1, 2]
    first = [*words, 0][0]
    return list(range(first, first + 4))


def _positions(header: list[str], rows: list[Row], ending: str) -> dict[str, np.ndarray]:
    columns = _columns(header, rows[0][1], ending)
    positions: dict[str, np.ndarray] = {}
    for line, cells in rows:
        name, *values = (cells[k] if k < len(cells) else "" for k in columns)
        if len(cells) > max(columns) and all(value.lower() in _MISSING for value in values):
            continue
        if not name or not all(map(_is_number, values)) or (header and any(cells[len(header) :])):
            raise ValueError(
                f"line {line} ({' '.join(cells).strip()}) must hold a name and "
                f"{len(values)} numbers, in the columns of the other lines."
            )
        position = np.array(values, float)
        if len(position) == 2:  # degrees from the vertex, and from the right ear
            theta, phi = np.radians(position)
            flat = np.sin(theta) * np.array([np.cos(phi), np.sin(phi)])
            position = _HEAD_RADIUS * np.append(flat, np.cos(theta))
        if not np.array_equal(positions.setdefault(name, position), position):
            raise ValueError(f"line {line} gives '{name}' a second position. Keep one.")
    return {name: position for name, position in positions.items() if position.any()}


def _as_montage(positions: dict[str, np.ndarray], source: str) -> mne.channels.DigMontage:
    """Bring positions to metres, and take the landmarks among them as such."""
    points = np.array(list(positions.values()))
    radius = np.median(np.linalg.norm(points, axis=1))
    unit = min(_UNITS, key=lambda unit: abs(np.log(radius * _UNITS[unit] / _HEAD_RADIUS)))
    logger.info(f"Took the positions in {source} to be in {unit}, by the size of the head.")
    positions = dict(zip(positions, points * _UNITS[unit], strict=True))
    landmarks = {
        key: position
        for key, spellings in _FIDUCIALS.items()
        for name, position in positions.items()
        if name.lower() in spellings
    }
    if len(landmarks) == len(_FIDUCIALS):
        return mne.channels.make_dig_montage(positions, **landmarks)
    _warn_if_turned(positions, source)
    return mne.channels.make_dig_montage(positions)


def _warn_if_turned(positions: dict[str, np.ndarray], source: str) -> None:
    standard = mne.channels.make_standard_montage(STANDARD).get_positions()["ch_pos"]
    known = {name.lower(): position for name, position in standard.items()}
    pairs = [(own, known[name.lower()]) for name, own in positions.items() if name.lower() in known]
    if len(pairs) < max(len(positions) / 2, 3):
        return
    own, usual = (side - side.mean(axis=0) for side in np.swapaxes(pairs, 0, 1))
    if np.sum(own * usual) < _TURNED * np.linalg.norm(own) * np.linalg.norm(usual):
        warn(
            f"The electrodes in {source} are far from where their names belong, so maps may be "
            "turned or mirrored. x must point right, y to the nose and z up; or add rows for Nz, "
            "LPA and RPA."
        )
