"""The levels of a categorical column, and the matching of cells to them."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from hme_cli.model.arrays import Integers
from hme_cli.tables.names import folded

MISSING, UNSEEN = -1, -2


def find_levels(labels: pl.Series) -> tuple[str, ...]:
    """The distinct labels, each as first spelt, in numerical or else alphabetical order."""
    spellings: dict[str, str] = {}
    for label in labels.drop_nulls().unique(maintain_order=True):
        spellings.setdefault(identity(label), label)
    with suppress(ValueError):
        return tuple(sorted(spellings.values(), key=lambda level: (float(level), level)))
    return tuple(sorted(spellings.values()))


def lookalikes(levels: Sequence[str]) -> list[list[str]]:
    """Groups of levels that may be one level typed in several ways."""
    return [group for group in _by_likeness(levels).values() if len(group) > 1]


class LevelMatcher:
    """Gives each cell the index of its level, and remembers the cells that were not exact."""

    def __init__(self, levels: Sequence[str]) -> None:
        self.exact = {identity(level): index for index, level in enumerate(levels)}
        self.literal = {level: index for index, level in enumerate(levels)}
        self.similar = _by_likeness(levels)
        self.respelt: dict[str, str] = {}
        self.unseen: dict[str, None] = {}  # the first few, in order
        self.unseen_cells = 0

    def codes(self, labels: pl.Series) -> Integers:
        distinct = labels.drop_nulls().unique(maintain_order=True)
        indices = pl.Series([self._index(label) for label in distinct], dtype=pl.Int64)
        if distinct.is_empty():
            return np.full(len(labels), MISSING)
        codes = labels.replace_strict(distinct, indices, default=MISSING).to_numpy()
        self.unseen_cells += int((codes == UNSEEN).sum())
        return codes

    def _index(self, label: str) -> int:
        if label in self.literal:  # an old model may tell apart what `identity` does not
            return self.literal[label]
        if (key := identity(label)) in self.exact:
            return self.exact[key]
        if len(similar := self.similar.get(_likeness(label), [])) == 1:
            self.respelt[label] = similar[0]
            return self.exact[identity(similar[0])]
        if len(self.unseen) < 5:
            self.unseen[label] = None
        return UNSEEN


def identity(label: str) -> str:
    """Equal for spellings that surely mean the same: 3 and 3.0, TRUE and true, é in two forms.

    A space that does not break is a space.
    """
    if label.lower() in ("true", "false"):
        return label.lower()
    whole = re.fullmatch(r"(-?[0-9]+)[.,]00?", label)
    return whole[1] if whole else re.sub("[\xa0\u202f]", " ", unicodedata.normalize("NFC", label))


def _likeness(label: str) -> str:
    """Equal for spellings that may mean the same: 01 and 1, Male and male."""
    with suppress(ValueError):
        return repr(float(label.replace(",", ".")))
    return folded(label).rstrip(".")


def _by_likeness(levels: Sequence[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for level in levels:
        groups.setdefault(_likeness(level), []).append(level)
    return groups
