"""What every kind of expert offers."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hme_cli.families.components import Components, Outputs
from hme_cli.families.likelihood import Observed, Terms
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Dataset, Link, Schema, Target

CENSORING = frozenset({"censored", "event", "upper"})  # the roles that give a range for a value
_NUDGE = 1e-4  # of an output


class Outcomes(NamedTuple):
    """The targets, in the form that a family's kernel reads."""

    columns: Floats  # (rows, as many as the kernel wants)
    constants: Floats  # (rows,): added to ℓ, to give a log density or probability in data units


class Family(ABC):
    name: ClassVar[str]
    title: ClassVar[str]  # for people
    # A module of `inference.compiled.kernels`; or its own name, to have `likelihood` compiled.
    kernel: ClassVar[str]
    requirement: ClassVar[str] = "a number"  # what each value of the target must be

    link: ClassVar[Link] = "identity"
    classifies: ClassVar[bool] = False
    discrete: ClassVar[bool] = False  # it gives probabilities, and not a density
    ordered: ClassVar[bool] = False  # its targets have `levels`, and its outputs a hidden scale
    has_noise: ClassVar[bool] = False  # a precision for each expert
    # The grid on which each expert has one more parameter. The prior is uniform over it.
    dispersions: ClassVar[tuple[float, ...]] = ()
    dispersion_name: ClassVar[str] = ""
    first_dispersion: ClassVar[float] = 0.0  # where a fit begins
    # What it can be combined with, of "several targets", "point masses", and the roles of columns.
    takes: ClassVar[frozenset[str]] = frozenset()
    needs: ClassVar[frozenset[str]] = frozenset()

    def nodes(self, schema: Schema) -> int:
        """How many entries of `Posterior.experts` make one expert."""
        return 1

    def suits(self, schema: Schema, data: Dataset) -> bool:
        """Whether `auto` should try it, given that it can take the values."""
        return True

    def charge(self, schema: Schema) -> float:
        """The nats that the bound pays for what `fit_targets` learnt, besides centre and scale."""
        return 0.0

    def cell(self, target: Target) -> float:
        """If it is `discrete`, the width of target that each value's probability stands for."""
        return max(target.step, 1)

    def impossible(self, data: Dataset) -> Flags:
        """(rows, targets): the values that do not meet the `requirement`."""
        return np.zeros(data.t.shape, bool)

    def fit_targets(self, targets: tuple[Target, ...], data: Dataset) -> tuple[Target, ...]:
        """Give the targets this family's link, and their centre and scale under it.

        `data` holds the rows that lie on no point mass; if there are any masses, without their x.
        """
        return targets

    @abstractmethod
    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes: ...

    @staticmethod
    def likelihood(output: Any, columns: Floats, rows: Any, dispersion: float) -> tuple[Any, Any]:
        """ℓ and ∂ℓ/∂output for `columns[:, rows]`: all that a family with one output need state.

        It runs on arrays and, compiled, on one row. So it keeps to arithmetic and `special`.
        """
        raise NotImplementedError

    def terms(self, observed: Observed, outputs: Floats, log_precision: Floats) -> Terms:
        """The likelihood at known `outputs`, (outputs, rows). `log_precision` is for noise."""
        given = observed.columns, slice(None), observed.dispersion
        values, slopes = self.likelihood(outputs[0], *given)
        bends = (slopes - self.likelihood(outputs[0] + _NUDGE, *given)[1]) / _NUDGE
        return Terms(values, slopes[None], np.maximum(bends, 0)[None])

    @abstractmethod
    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        """(rows, any): the targets as points of about unit spread, for a start to divide."""

    @abstractmethod
    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Components:
        """(rows, experts): what each expert predicts. `sizes` is as in a `Dataset`."""

    def constant(self, schema: Schema, data: Dataset, dispersion: float) -> Outputs:
        """For one row: an expert that ignores the inputs, fitted to `data`, as a baseline."""
        (fitted,), typical = self.fit_targets(schema.targets, data), self.typical(schema)
        means = typical.means + fitted.centre - schema.targets[0].centre
        return typical._replace(means=means, dispersion=np.full((1, 1), dispersion))

    def typical(self, schema: Schema) -> Outputs:
        """For one row: an expert at the centre of the targets, giving all possible values."""
        shape, four = (1, 1, self.nodes(schema)), np.full((1, 1), 4.0)
        means, doubt = np.zeros((*shape, len(schema.targets))), np.zeros((*shape, 1, 1))
        return Outputs(means, doubt, np.ones((1, 1, 1, 1)), four, four)
