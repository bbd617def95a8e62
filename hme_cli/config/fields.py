"""How a setting is declared: its default, its meaning and its range, in one place."""

from dataclasses import field
from typing import Any


def setting(
    default: Any,
    meaning: str,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
) -> Any:
    """A dataclass field whose annotation and bounds are the whole of its validation."""
    bounds = {"at_least": at_least, "above": above, "at_most": at_most, "below": below}
    return field(default=default, metadata={"meaning": meaning, **bounds})
