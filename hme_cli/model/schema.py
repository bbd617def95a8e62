"""How a table's columns become the numbers that a tree sees.

A field added since the first release is keyword-only, with a default that means "not used". Old
pickles and the checksums of old run folders rely on that.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from hme_cli.limits import MAX_MAGNITUDE
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.model.cycles import PARTS, Cycle, part_of

Link = Literal["identity", "log", "logit"]
# How training wrote a column of dates, which count as days since 1970, or of durations, in seconds.
Notation = Literal["", "y-m-d", "d/m/y", "m/d/y", "h:mm:ss", "h:mm", "m:ss"]
DATES, DURATIONS = ("y-m-d", "d/m/y", "m/d/y"), ("h:mm:ss", "h:mm", "m:ss")
BLANK, UNSEEN = 1, 2  # in `Dataset.unknown`


@dataclass(frozen=True)
class Factor:
    """One factor of a term: (value + shift)^power, ln(value + shift), or whether it is `level`.

    Of a time, it may be the part of a cycle that `level` names, as in `cycles`.
    """

    column: str
    function: Literal["power", "log", "level", Cycle] = "power"
    power: float = 1.0
    shift: float = 0.0
    level: str = ""

    def of(self, values: Any) -> Any:
        """The factor for a column's numbers. The logarithm of 0 or less is −∞."""
        with np.errstate(all="ignore"):
            if self.function in PARTS:
                return part_of(self.function, self.level, values)
            if self.function == "log":
                return np.log(np.maximum(values + self.shift, 0))
            return np.power(values + self.shift, self.power)


@dataclass(frozen=True)
class Feature:
    """One entry of x, equal to (raw − centre) / scale.

    `raw` is the column's value for kind `number`, whether the cell equals `level` for kind `level`,
    whether the cell is missing for kind `missing`, and the product of the `factors` for kind
    `term`, whose `column` is the term as written. A missing number, or a level that training never
    saw, gives 0: the training mean. `low` and `high` are the range of `raw` in training.

    The search may set an `optional` feature aside. An optional term is one that nobody asked for:
    the search may use a logarithm in the place of its one source column, and a cycle beside it.
    """

    column: str
    kind: Literal["number", "level", "missing", "term"]
    centre: float
    scale: float
    low: float
    high: float
    level: str | None = None
    _: KW_ONLY
    factors: tuple[Factor, ...] = ()
    optional: bool = False
    notation: Notation = ""  # of a `number`

    @property
    def is_cycle(self) -> bool:
        return any(factor.function in PARTS for factor in self.factors)

    @property
    def name(self) -> str:
        if self.kind == "missing":
            return f"{self.column} missing"
        return self.column if self.level is None else f"{self.column}={self.level}"

    @property
    def sources(self) -> tuple[str, ...]:
        """The table's columns that it is made from."""
        return tuple(factor.column for factor in self.factors) or (self.column,)

    def raw(self, entries: Any) -> Any:
        return self.centre + self.scale * entries

    def entry(self, raw: Any) -> Any:
        return (raw - self.centre) / self.scale


@dataclass(frozen=True)
class Target:
    """A column to predict. An expert's output wᵀx stands for (link(value) − centre) / scale.

    For counts, `value` there is the rate or the chance of success. A class label has centre 0 and
    scale 1. `step` is the spacing of the grid that the values are rounded to, in their own units,
    or 0. `low` and `high` are their range in training. The logit is that of value / `whole`.

    An ordered target has `levels`: its values in training, ascending, or the numbers of its
    classes. Once it is fitted, `tallies` has the rows on each, and wᵀx is on a hidden scale
    that the `cuts` divide into them.
    """

    column: str
    centre: float = 0.0
    scale: float = 1.0
    step: float = 0.0
    low: float = -MAX_MAGNITUDE
    high: float = MAX_MAGNITUDE
    _: KW_ONLY
    link: Link = "identity"
    whole: float = 1.0
    headroom: float = 2.0  # under a log link, no predicted mean passes `high` times this
    in_steps: bool = False  # whether it is predicted on the grid of `low` plus whole steps
    levels: tuple[float, ...] = ()
    tallies: tuple[float, ...] = ()
    cuts: tuple[float, ...] = ()

    def forward(self, values: Any) -> Any:
        """From the data's units to an expert's output. Beyond the link's range, ±∞."""
        with np.errstate(divide="ignore"):
            if self.link == "log":
                values = np.log(np.maximum(values, 0))
            elif self.link == "logit":
                values = np.log(np.maximum(values, 0)) - np.log(np.maximum(self.whole - values, 0))
        return (values - self.centre) / self.scale

    def inverse(self, outputs: Any) -> Any:
        linked = self.centre + self.scale * outputs
        if self.link == "log":
            return np.exp(linked)
        if self.link == "logit":
            return self.whole * np.exp(-np.logaddexp(0, -linked))
        return linked

    def log_jacobian(self, values: Any) -> Any:
        """ln of the derivative of `forward`, for values within the link's range."""
        if self.link == "log":
            return -np.log(values * self.scale)
        if self.link == "logit":
            return -np.log(values * (1 - values / self.whole) * self.scale)
        return np.full(np.shape(values), -np.log(self.scale))


@dataclass(frozen=True)
class Schema:
    """The meaning of x and t. Entry 0 of x is the constant 1; entry i + 1 is `features[i]`.

    `gate_entries` and `expert_entries` are the ascending entries of x, 0 first, that gates and
    experts see. `classes` is empty for regression. `exposure`, `trials`, `censored`, `event`,
    `upper` and `groups` name the columns with those roles, and `group_labels` the training groups.
    """

    features: tuple[Feature, ...]
    targets: tuple[Target, ...]
    gate_entries: tuple[int, ...]
    expert_entries: tuple[int, ...]
    classes: tuple[str, ...] = ()
    missing_values: tuple[str, ...] = ()
    _: KW_ONLY
    exposure: str | None = None
    trials: str | None = None
    censored: str | None = None
    groups: str | None = None
    group_labels: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # of the Python matrix or frame that it was fitted to, in order
    not_missing: tuple[str, ...] = ()  # usual markers of a missing value that are values here
    shared_entries: tuple[int, ...] = ()  # the `expert_entries` where all experts have one weight
    # For inputs that new rows leave unknown. Without `gap_flags`, those get the training mean.
    gap_flags: tuple[int, ...] = ()  # for each input, the entry that marks its training gaps, or 0
    covaried: tuple[int, ...] = ()  # entries of x, at most one for each numeric column
    covariance: tuple[float, ...] = field(default=(), repr=False)  # theirs: the lower triangle
    event: str | None = None
    upper: str | None = None

    @property
    def shared_places(self) -> tuple[int, ...]:
        """Where the shared entries lie among the experts'."""
        return tuple(k for k, e in enumerate(self.expert_entries) if e in self.shared_entries)

    @property
    def censoring(self) -> str | None:
        """The column that says which targets are known only to lie within some range."""
        return self.censored or self.event or self.upper

    @property
    def inputs(self) -> tuple[str, ...]:
        """The source columns, each once."""
        return tuple(dict.fromkeys(name for feature in self.features for name in feature.sources))

    @property
    def used(self) -> list[Feature]:
        """The features that gates or experts see."""
        entries = sorted({*self.gate_entries, *self.expert_entries})
        return [self.features[entry - 1] for entry in entries[1:]]

    @property
    def set_aside(self) -> tuple[str, ...]:
        """The inputs that the search found no use for."""
        needed = {name for feature in self.used for name in feature.sources}
        optional = {name for f in self.features if f.optional for name in f.sources}
        return tuple(name for name in self.inputs if name in optional - needed)

    @property
    def transformed(self) -> dict[str, str]:
        """The inputs that the search replaced by a term, each with that term."""
        taken = (f for f in self.used if f.optional and f.factors and not f.is_cycle)
        return {f.sources[0]: f.name for f in taken}

    @property
    def cycles(self) -> tuple[str, ...]:
        """The calendar terms that the search added."""
        return tuple(dict.fromkeys(f.column for f in self.used if f.optional and f.is_cycle))

    def forward(self, values: Floats) -> Floats:
        """Each target's `forward`, along the last axis."""
        return np.stack([t.forward(values[..., d]) for d, t in enumerate(self.targets)], axis=-1)

    def inverse(self, outputs: Floats) -> Floats:
        return np.stack([t.inverse(outputs[..., d]) for d, t in enumerate(self.targets)], axis=-1)


class Dataset(NamedTuple):
    """Rows, encoded by a `Schema`. The optional fields are None unless it names their columns.

    `censored` comes from its `censoring` column, whichever role that has. New rows may lack that
    column and the groups', whose fields are then None too.
    """

    x: Floats  # (rows, 1 + features)
    t: Floats  # (rows, targets), in the data's units or as indices into `classes`; or (rows, 0)
    weights: Floats  # (rows,), all positive
    sizes: Floats | None = None  # (rows,): the exposure, or the number of trials
    censored: Floats | None = None  # (rows,): +1 if the true target is above t, −1 if below, or 0
    groups: Integers | None = None  # (rows,): indices into `group_labels`, or beyond if new
    unknown: Any = None  # (rows, inputs) in new rows: BLANK, UNSEEN, or 0 for a cell that is known
    upper: Floats | None = None  # (rows,): what a target that is above t stays below; else ∞

    @property
    def middles(self) -> Floats:
        """t, but halfway along any range that has two ends."""
        if self.upper is None:
            return self.t
        return np.where(self.upper[:, None] < np.inf, (self.t + self.upper[:, None]) / 2, self.t)

    @staticmethod
    def of_inputs(x: Floats) -> Dataset:
        return Dataset(x, x[:, :0], np.ones(len(x)))

    def take(self, rows: Integers | Flags | slice) -> Dataset:
        parts: list[Any] = [None if part is None else part[rows] for part in self]
        return Dataset(*parts)
