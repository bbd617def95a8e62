"""Which cells are missing: the usual markers, and those that the user declares or exempts."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np
import polars as pl

from hme_cli.config.data import DataSettings
from hme_cli.messages import listing
from hme_cli.model.arrays import Flags, Floats
from hme_cli.tables.cells import spelling
from hme_cli.tables.cells.numbers import are_numbers, parsed
from hme_cli.tables.names import PADDING

_USUAL = frozenset(spelling.MISSING) - {""}


class Markers:
    """Finds the markers in one table, and remembers which of the declared ones it has met.

    A usual marker, such as NA, is never a number, but it may be a label. In training it is one if
    the table is `typed`, and so has its own way to say what is missing. For a model, it is one if
    it is among the `labels` that the column at that position had in training.
    """

    def __init__(
        self,
        missing: Iterable[str],
        not_missing: Iterable[str],
        typed: bool,
        labels: Mapping[int, Collection[str]] | None = None,
    ) -> None:
        self.missing = {marker.strip(PADDING) for marker in missing}
        self.not_missing = {marker.strip(PADDING) for marker in not_missing} - {""}
        self.typed = typed
        self.kept = self.not_missing | (_USUAL if typed and labels is None else set())
        self.labels = {at: _USUAL.intersection(known) for at, known in (labels or {}).items()}
        self.matched: set[str] = set()
        # A marker such as 9,999 could be either of two numbers, and so matches only as text.
        spelt = pl.Series(sorted(self.missing), dtype=pl.String)
        is_plain = are_numbers(spelt, ".")
        self.need_text = (is_plain & spelt.str.contains(",")).any()
        points = spelt.cast(pl.Float64, strict=False)
        values = points.zip_with(is_plain | points.is_not_null(), parsed(spelt, ","))
        self.values = {
            m: value for m, value in zip(spelt, values, strict=True) if value is not None
        }
        self.gaps = {
            m for m in self.missing if m.lower() in ("", "nan")
        }  # read as no number at all

    def numbers(self, single: bool = False) -> list[tuple[str, float]]:
        """Each marker with each number that it matches. `single` says that those have 32 bits.

        Typed tables often hold such floats widened, so that −99.9 has become −99.9000015….
        """
        pairs = list(self.values.items())
        for marker, value in self.values.items():
            with np.errstate(over="ignore"):
                rounded = np.float32(value)
            if np.isfinite(rounded) and (single or (self.typed and float(str(rounded)) == value)):
                pairs.append((marker, float(rounded)))
        return pairs

    def among_numbers(self, values: Floats, stored: pl.DataType) -> Flags:
        marked = np.zeros(len(values), bool)
        for marker, number in self.numbers(stored == pl.Float32):
            if (hits := values == number).any():
                self.matched.add(marker)
                marked |= hits
        if self.gaps and np.isnan(values).any():
            self.matched |= self.gaps
        return marked

    def among_text(
        self, text: pl.Series, position: int
    ) -> tuple[pl.Series, pl.Series, frozenset[str]]:
        """The cells as labels and as candidates for numbers, each null where it is missing.

        Also gives the usual markers that were taken as missing although nobody said so.
        """
        watched = [*spelling.MISSING, *self.missing, *self.not_missing]
        found = frozenset(text.filter(text.is_in(watched)).unique())
        self.matched |= found
        gaps = found & {*spelling.MISSING, *self.missing}
        kept = gaps & (self.kept | self.labels.get(position, set())) - self.missing
        labels = _without(text, gaps - kept)
        return labels, _without(labels, kept), (gaps & _USUAL) - kept - self.missing

    def unmatched(self, options: DataSettings) -> Iterator[str]:
        """A warning for those of the options' markers that no cell has matched."""
        for flag, declared in [
            ("--missing (data.missing_values)", options.missing_values),
            ("--not-missing (data.not_missing)", options.not_missing),
        ]:
            if idle := [m for m in declared if m.strip(PADDING) not in self.matched]:
                yield (
                    f"no cell of the columns in use matches {listing(idle)}, given in {flag}. "
                    "Check the spelling, and give each marker a flag of its own."
                )


def _without(text: pl.Series, cells: Collection[str]) -> pl.Series:
    return text.set(text.is_in(list(cells)).fill_null(False), None) if cells else text
