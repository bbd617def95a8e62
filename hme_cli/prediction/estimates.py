"""The records in which a tree is described. `description` fills them in."""

from dataclasses import dataclass, field

from scipy.special import ndtri

from hme_cli.model.schema import Link


@dataclass(frozen=True)
class Estimate:
    """A posterior mean and standard deviation."""

    mean: float
    std: float

    def interval(self, level: float) -> tuple[float, float]:
        return around(self.mean, self.std, level)


@dataclass(frozen=True)
class Chance:
    """The gates' probability of an expert, averaged over the training rows.

    A tree that was stored without a `Joint` has its share of the rows instead, and no doubt.
    """

    mean: float
    std: float | None
    interval: tuple[float, float] | None


@dataclass(frozen=True)
class Linear:
    intercept: Estimate | None  # the shared part has none
    coefficients: dict[str, Estimate]


@dataclass(frozen=True)
class Gate:
    name: str
    share: float
    left: str
    right: str
    log_odds: Linear  # of going left


@dataclass(frozen=True)
class NoiseLevel:
    """A standard deviation and its interval, which an expert with almost no rows lacks."""

    std: float
    interval: tuple[float, float] | None


@dataclass(frozen=True)
class Spread:
    """The standard deviation of the levels of the groups, or of a shared category."""

    column: str
    target: str | None  # None for classes
    level: NoiseLevel


@dataclass(frozen=True)
class Dispersion:
    name: str  # "degrees of freedom" or "size"
    value: float


@dataclass(frozen=True)
class PointMass:
    value: float
    log_odds: Linear  # of lying on it, given that the row lies on no earlier one


@dataclass(frozen=True)
class RegressionExpert:
    """`means` and `noise` are on the scale of the tree's link. Counts have no noise."""

    name: str
    share: float
    means: dict[str, Linear]
    noise: dict[str, NoiseLevel]
    noise_correlation: list[list[float]] | None
    dispersion: Dispersion | None
    point_masses: list[PointMass]
    chance: Chance | None = None  # a lone expert has none


@dataclass(frozen=True)
class Contrast:
    """What a classifier's expert says of some classes against others."""

    left: list[str]
    right: list[str]
    log_odds: Linear  # of the classes on the left


@dataclass(frozen=True)
class ClassExpert:
    name: str
    share: float
    contrasts: list[Contrast]
    chance: Chance | None = None  # a lone expert has none


@dataclass(frozen=True)
class TreeDescription:
    topology: str
    weight: float
    bound: float
    gates: list[Gate]
    experts: list[RegressionExpert] | list[ClassExpert]
    link: Link  # of the experts' `means`
    blended: bool  # its gates average the experts' outputs, and its `bound` is an estimate
    # Each expert less each later one, named as in "expert 1 - expert 2", if they were asked for.
    differences: list[RegressionExpert] | list[ClassExpert] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on how far the numbers can be trusted
    shared: RegressionExpert | ClassExpert | None = None  # the terms that the experts leave out
    spreads: list[Spread] = field(default_factory=list)


def around(mean: float, std: float, level: float) -> tuple[float, float]:
    reach = float(ndtri((1 + level) / 2) * std)
    return mean - reach, mean + reach
