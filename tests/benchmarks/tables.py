"""Print a benchmark's table and, with ``--write``, put it in the manual."""

import csv
import sys
from pathlib import Path

RESULTS = Path(__file__).resolve().parents[2] / "doc" / "results"


def wants_writing():
    return "--write" in sys.argv


def report(name, header, rows):
    """Show ``rows``; the manual includes ``doc/results/<name>.csv`` as a table."""
    cells = [[f"{v:.3g}" if isinstance(v, float) else str(v) for v in r] for r in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{name}")
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)), flush=True)
    if wants_writing():
        with open(RESULTS / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(cells)
