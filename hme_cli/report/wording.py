"""Users' text and numbers, as they are shown to people."""

import math
from collections.abc import Sequence

from hme_cli.messages import printable
from hme_cli.prediction.estimates import Estimate


def one_line(text: str) -> str:
    return printable(text).replace("\n", "\\n")


def abridged(text: str, most: int = 40) -> str:
    """Users' text on one short line. Long names often differ only at the end, so that is kept."""
    text = one_line(text)
    return text if len(text) <= most else f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"


def rounded(value: float, digits: int = 4) -> str:
    """Significant digits, without an exponent for ordinary sizes."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 7)}g}"


def estimated(estimate: Estimate) -> str:
    """The mean, with the digits that its uncertainty warrants."""
    ratio = abs(estimate.mean) / estimate.std if estimate.std else 1
    if ratio < 0.01:
        return "0"
    return rounded(estimate.mean, min(15, 3 + math.floor(math.log10(ratio))))


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def listed(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(abridged(name, 60) for name in names[:most]) + more
