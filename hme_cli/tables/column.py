"""A column's cells, as numbers where they are numbers and as text where they are not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from hme_cli.model.arrays import Flags, Floats
from hme_cli.tables import spelling


class Column(NamedTuple):
    values: Floats  # NaN where a cell is missing or is not a number
    text: pl.Series | None  # null where missing; None if `values` tells all that is needed

    def labels(self) -> pl.Series:
        if self.text is not None:
            return self.text
        return pl.Series(self.values, nan_to_null=True).cast(pl.String)

    def non_numbers(self) -> Flags:
        """Which cells are neither numbers nor missing."""
        if self.text is None:
            return np.zeros(len(self.values), bool)
        is_text = ~self.text.str.to_lowercase().is_in(spelling.PLACEHOLDERS)
        return np.isnan(self.values) & is_text.fill_null(False).to_numpy()

    def where(self, chosen: Flags) -> "Column":
        text = None if self.text is None else self.text.filter(pl.Series(chosen))
        return Column(self.values[chosen], text)

    @classmethod
    def joined(cls, parts: Sequence["Column"]) -> "Column":
        values = np.concatenate([part.values for part in parts])
        if all(part.text is None for part in parts):
            return cls(values, None)
        return cls(values, pl.concat([part.labels() for part in parts]))
