"""How a table's columns become the standardised numbers that a tree sees."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from hme_cli.limits import MAX_MAGNITUDE
from hme_cli.model.arrays import Floats


@dataclass(frozen=True)
class Feature:
    """One entry of x, equal to (raw − centre) / scale.

    `raw` is the column's value for kind `number`, whether the cell equals `level` for kind `level`,
    and whether the cell is missing for kind `missing`. A missing number, or a level that training
    never saw, gives 0: the training mean. `low` and `high` are the range of `raw` in training.
    """

    column: str
    kind: Literal["number", "level", "missing"]
    centre: float
    scale: float
    low: float
    high: float
    level: str | None = None

    @property
    def name(self) -> str:
        suffix = {"number": "", "level": f"={self.level}", "missing": " missing"}
        return self.column + suffix[self.kind]


@dataclass(frozen=True)
class Target:
    """One entry of t, equal to (value − centre) / scale. A class label has centre 0 and scale 1.

    `step` is the spacing of the grid that the values are rounded to, in their own units, or 0.
    `low` and `high` are their range in training.
    """

    column: str
    centre: float = 0.0
    scale: float = 1.0
    step: float = 0.0
    low: float = -MAX_MAGNITUDE
    high: float = MAX_MAGNITUDE


@dataclass(frozen=True)
class Schema:
    """The meaning of x and t. Entry 0 of x is the constant 1; entry i + 1 is `features[i]`.

    `gate_entries` and `expert_entries` are the ascending entries of x, 0 first, that gates and
    experts see. `classes` is empty for regression.
    """

    features: tuple[Feature, ...]
    targets: tuple[Target, ...]
    gate_entries: tuple[int, ...]
    expert_entries: tuple[int, ...]
    classes: tuple[str, ...] = ()
    missing_values: tuple[str, ...] = ()

    @property
    def inputs(self) -> tuple[str, ...]:
        """The source columns, each once."""
        return tuple(dict.fromkeys(feature.column for feature in self.features))


class Dataset(NamedTuple):
    """Labelled rows, encoded by a `Schema`."""

    x: Floats  # (rows, 1 + features)
    t: Floats  # (rows, targets); for a classifier, one column of indices into `classes`
    weights: Floats  # (rows,), all positive
