"""Find a fitted channel by its name or position."""

import difflib
import numbers
from collections.abc import Sequence


def channel_index(channel: object, names: Sequence[str]) -> int:
    """Find one fitted channel by its name or its position."""
    if isinstance(channel, str):
        if channel in names:
            return list(names).index(channel)
        by_lower = {name.lower(): name for name in names}
        close = [by_lower[n] for n in difflib.get_close_matches(channel.lower(), by_lower, 1)]
        hint = f"Did you mean '{close[0]}'?" if close else "See ch_names."
        raise ValueError(f"Channel '{channel}' is not among the fitted channels. {hint}")
    if isinstance(channel, bool) or not isinstance(channel, numbers.Integral):
        raise TypeError(f"A channel must be a name or an integer, got {channel!r}.")
    if not 0 <= int(channel) < len(names):
        raise ValueError(
            f"Channel index {channel} is out of range: indices count the {len(names)} fitted "
            "channels in ch_names, from 0."
        )
    return int(channel)
