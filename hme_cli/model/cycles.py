"""Where a time lies in its week, its year or its day. Dates are in days since 1970."""

from typing import Literal

import numpy as np

from hme_cli.model.arrays import Floats

Cycle = Literal["weekday", "month", "season", "hour", "clock"]  # the last is `hour`, of seconds

DAY = 86_400  # seconds
LENGTHS = {"weekday": 7, "month": 365.2425, "season": 365.2425, "hour": 1, "clock": DAY}
_WAVES = ("sin", "cos")
PARTS = {
    "weekday": ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"),
    "month": ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"),
    **dict.fromkeys(("season", "hour", "clock"), _WAVES),
}


def part_of(cycle: str, part: str, times: Floats) -> Floats:
    """Whether each time is in that weekday or month, or the sine or cosine of its angle.

    A year's angle is 0 at about the start of January, and a day's at midnight.
    """
    if PARTS[cycle] == _WAVES:
        turns = times / LENGTHS[cycle] % 1
        # Rounded, so that times which are whole turns apart give one value.
        return (np.sin if part == "sin" else np.cos)(2 * np.pi * turns).round(9)
    # Standardising and back may leave a midnight just short of its day.
    days = np.floor(np.nan_to_num(times).clip(-1e15, 1e15) + 1e-8).astype(np.int64)
    if cycle == "weekday":
        places = (days + 3) % 7
    else:
        places = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12
    return np.where(np.isnan(times), np.nan, places == PARTS[cycle].index(part))
