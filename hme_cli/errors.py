"""Failures that the command reports as a message rather than a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class HmeError(Exception):
    """A failure whose message says what is wrong, where, and what to do about it."""

    exit_status = 1


class InputError(HmeError, ValueError):
    """Bad usage, config or data."""

    exit_status = 2


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known name, with a leading space; empty if none is near."""
    spellings = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), spellings, n=1)
    return f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
