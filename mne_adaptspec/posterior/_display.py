"""Text that describes a result, in a terminal and in a notebook."""

import html
from collections.abc import Mapping
from typing import Any


def count(number: int, noun: str) -> str:
    """Write "1 channel" or "2 channels"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def html_table(title: str, rows: Mapping[str, Any]) -> str:
    """Lay out labelled values. All of it is escaped, as it may hold the user's text."""
    body = "".join(
        f'<tr><th style="text-align:left">{html.escape(label)}</th>'
        f'<td style="text-align:left">{html.escape(str(value))}</td></tr>'
        for label, value in rows.items()
    )
    return f"<table><caption>{html.escape(title)}</caption>{body}</table>"
