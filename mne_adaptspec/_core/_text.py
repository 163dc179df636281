"""Text that describes a result, in a terminal and in a notebook."""

import html
from collections.abc import Mapping

import numpy as np


def count(number: int, noun: str) -> str:
    """Write "1 channel" or "2 channels"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """Lay out labelled values. All of it is escaped, as it may hold the user's text."""
    body = "".join(
        f'<tr><th style="text-align:left">{html.escape(label)}</th>'
        f'<td style="text-align:left">{html.escape(str(value))}</td></tr>'
        for label, value in rows.items()
    )
    return f"<table><caption>{html.escape(title)}</caption>{body}</table>"


def list_names(names: np.ndarray | list[str]) -> str:
    """Name a few channels, and count the rest."""
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def plain_label(text: str, entity: str) -> str:
    """Drop a BIDS label's prefix, case and leading zeros, as a spreadsheet may have."""
    label = text.strip().lower().removeprefix(f"{entity}-")
    return str(int(label)) if label.isdecimal() else label
