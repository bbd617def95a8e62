"""Matches the column names that a user gives to those in a file."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from hme_cli.errors import InputError, suggestion
from hme_cli.messages import listing

PADDING = " \t\n\r\f\v\0\x1a\xa0\u2009\u200b\u202f\u3000\ufeff"


def tidy(name: str) -> str:
    """Without padding or line breaks, and with accents composed."""
    return re.sub(r"\s*\n\s*", " ", unicodedata.normalize("NFC", name).strip(PADDING))


def folded(name: str) -> str:
    """Equal for spellings that differ in case, spacing, underscores, quotes or a leading `#`."""
    words = unicodedata.normalize("NFKC", tidy(name)).casefold().replace("_", " ")
    return " ".join(words.lstrip("#").strip("'").split()) or words


def has_name(name: str, names: Sequence[str], reserved: Collection[str] = ()) -> bool:
    """Whether `match_names` would find any column for the name."""
    return tidy(name) in names or folded(name) in (folded(n) for n in names if n not in reserved)


def match_names(
    wanted: Sequence[str],
    names: Sequence[str],
    source: str,
    purpose: str,
    reserved: Collection[str] = (),
) -> list[str]:
    """The file's name for each wanted one. Those in `reserved` match only when spelt exactly."""
    exact = set(names)
    similar: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        if name not in reserved:
            similar.setdefault(folded(name), []).append(name)
    found, unknown = [], []
    for name in wanted:
        matches = [tidy(name)] if tidy(name) in exact else similar.get(folded(name), [])
        if len(matches) > 1:
            raise InputError(
                f"{source}: {name!r} ({purpose}) is ambiguous between the columns "
                f"{listing(matches)}. Spell it exactly."
            )
        found += matches
        unknown += [] if matches else [name]
    if unknown:
        others = [name for name in names if name not in found]
        raise InputError(
            f"{source} has no column {listing(unknown, 20)} ({purpose})."
            f"{suggestion(unknown[0], others)} {_inventory(names)}"
        )
    return found


def _inventory(names: Sequence[str]) -> str:
    if all(name == str(number) for number, name in enumerate(names, 1)):
        return (
            f"It seems to have no header, so its columns are named 1 to {len(names)}; "
            "if it has one, use --has-header yes."
        )
    advice = " If that is wrong, use --delimiter." if len(names) == 1 else ""
    return f"Its columns are {listing(names, 20)}.{advice}"
