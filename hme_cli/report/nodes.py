"""What there is to say of a gate or an expert, alike in the terminal, the page and a CSV."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

from scipy.special import expit

from hme_cli.families import FAMILIES
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Target
from hme_cli.prediction.estimates import (
    Chance,
    ClassExpert,
    Contrast,
    Estimate,
    Gate,
    Linear,
    NoiseLevel,
    RegressionExpert,
    TreeDescription,
)
from hme_cli.report.wording import abridged, estimated, listed, percent, rounded

Node = Gate | RegressionExpert | ClassExpert

# How much a gate's log-odds may vary over the rows, as a standard deviation, for it to be flat:
# whatever its slopes, and if none of them is clear.
_NO_SPREAD, _UNCLEAR_SPREAD = 0.05, 1.0
_STEEP = 4.0  # log-odds, across one standard deviation of an input
_LARGEST_LOG = 600.0  # so that a ratio and its deviation stay finite


class Equation(NamedTuple):
    """One linear function of a node."""

    title: str  # what it gives
    symbol: str  # the same, short enough to stand before an equals sign
    target: str  # its key in a table of coefficients
    linear: Linear
    logarithmic: bool = True  # its exp is a ratio: of odds, of rates or of medians
    sign: int = 1  # −1 if it is the negative of the description's

    @property
    def terms(self) -> list[tuple[str, Estimate]]:
        first = [("(intercept)", self.linear.intercept)] if self.linear.intercept else []
        return [*first, *self.linear.coefficients.items()]


def is_clear(estimate: Estimate, scale: float = 0.0) -> bool:
    """Given its input's `scale`, a steep slope is clear too: only its size can be in doubt."""
    return abs(estimate.mean) >= 2 * estimate.std or abs(estimate.mean) * scale >= _STEEP


def equations(model: Model, node: Node) -> list[Equation]:
    if isinstance(node, Gate):
        return [Equation(f"log-odds of {node.left} against {node.right}", "", "", node.log_odds)]
    if isinstance(node, ClassExpert):
        return [_class_equation(model, contrast) for contrast in node.contrasts]
    targets, values = model.schema.targets, [rounded(mass.value, 7) for mass in node.point_masses]
    found = [
        Equation(
            _meaning(model, t) + _unless(values),
            linked(model, t),
            t.column,
            linear,
            t.link != "identity",
        )
        for t, linear in zip(targets, node.means.values(), strict=True)
    ]
    for index, (value, mass) in enumerate(zip(values, node.point_masses, strict=True)):
        title = f"log-odds that {targets[0].column} is {value}{_unless(values[:index])}"
        key = f"{targets[0].column}={value}"
        found.append(Equation(title, f"logit P({key})", key, mass.log_odds))
    return found


def linked(model: Model, target: Target) -> str:
    """The quantity that is linear in the inputs, as in `log(cost)`."""
    if target.link == "identity":
        return f"hidden {target.column}" if target.levels else target.column
    whole = rounded(target.whole, 7) if target.whole != 1 else None
    over = model.schema.exposure or model.schema.trials or whole
    return f"{target.link}({target.column}{f' / {over}' if over else ''})"


def threshold(model: Model, gate: Gate) -> str | None:
    """What a gate does, if that is simpler than its formula: nothing, or one cut in one input."""
    slopes = gate.log_odds.coefficients
    features = {feature.name: feature for feature in model.schema.features}
    assert gate.log_odds.intercept
    intercept = gate.log_odds.intercept.mean
    spread = math.hypot(*(slope.mean * features[name].scale for name, slope in slopes.items()))
    clear = any(is_clear(slope, features[name].scale) for name, slope in slopes.items())
    if spread < (_NO_SPREAD if clear else _UNCLEAR_SPREAD):
        usual = intercept + sum(
            slope.mean * features[name].centre for name, slope in slopes.items()
        )
        return f"about {_split(usual)} everywhere"
    if len(slopes) > 1:
        return None
    ((name, slope),) = slopes.items()
    feature, name = features[name], abridged(name, 60)
    if not clear:
        return f"no clear slope in {name}"
    low, high = (intercept + slope.mean * end for end in (feature.low, feature.high))
    if feature.kind in ("level", "missing"):
        return f"about {_split(high)} where {name}, and {_split(low)} elsewhere"
    if low * high > 0:
        return f"goes from {_split(low)} to {_split(high)} as {name} rises"
    crossing = Estimate(-intercept / slope.mean, 1 / abs(slope.mean))
    return (
        f"favours {gate.left} where {name} {'>' if slope.mean > 0 else '<'} {estimated(crossing)}"
    )


def remarks(model: Model, node: Node, level: float = 0.9) -> Iterator[str]:
    """What there is to say of a node besides its coefficients. It was described at that `level`."""
    if isinstance(node, Gate):
        yield from filter(None, [threshold(model, node)])
        scales = {feature.name: feature.scale for feature in model.schema.features}
        slopes = node.log_odds.coefficients.items()
        if any(is_clear(slope, scales[name]) > is_clear(slope) for name, slope in slopes):
            yield "so sharp that the rows say where it switches, but hardly how steeply"
    elif (chance := node.chance) and chance.std:
        yield f"share: {rounded(chance.mean, 3)} ({percent(level)} interval {ends_of(chance)})"
    if isinstance(node, RegressionExpert):
        yield from deviations(noises(model, node), level)
        if node.dispersion:
            yield f"{node.dispersion.name}: {rounded(node.dispersion.value, 3)}"
        yield from (f"{name}: {value:.2f}" for name, value in correlations(node).items())


def deviations(named: Mapping[str, NoiseLevel], level: float) -> Iterator[str]:
    for name, noise in named.items():
        ends = ends_of(noise)
        certainty = f"{percent(level)} interval {ends}" if ends else "too few rows to tell"
        yield f"{name}: {rounded(noise.std, 3)} ({certainty})"


def spreads(model: Model, tree: TreeDescription) -> dict[str, NoiseLevel]:
    targets = model.schema.targets
    units: dict[str | None, str] = {target.column: linked(model, target) for target in targets}
    units[None] = "log-odds" if FAMILIES[model.family].classifies else units[targets[0].column]
    return {
        f"sd of {spread.column}, in {units[spread.target]}": spread.level for spread in tree.spreads
    }


def noises(model: Model, expert: RegressionExpert) -> dict[str, NoiseLevel]:
    kind = "noise scale" if FAMILIES[model.family].dispersions else "noise"
    pairs = zip(model.schema.targets, expert.noise.values(), strict=False)
    return {f"{kind} in {linked(model, target)}": noise for target, noise in pairs}


def ends_of(value: NoiseLevel | Chance) -> str:
    return " to ".join(rounded(end, 3) for end in value.interval or ())


def ratio(estimate: Estimate, level: float) -> tuple[float, float, float, float]:
    """exp of an estimate, its standard deviation to first order, and its interval."""
    logs = estimate.mean, *estimate.interval(level)
    value, low, high = (math.exp(min(log, _LARGEST_LOG)) for log in logs)
    return value, value * estimate.std, low, high


def correlations(expert: RegressionExpert) -> dict[str, float]:
    if not (matrix := expert.noise_correlation):
        return {}
    pairs = combinations(enumerate(expert.noise), 2)
    return {f"noise correlation of {a} and {b}": matrix[i][j] for (i, a), (j, b) in pairs}


def _meaning(model: Model, target: Target) -> str:
    schema = model.schema
    if FAMILIES[model.family].has_noise:
        return f"mean of {linked(model, target)}"
    if schema.trials:
        return f"log-odds that one of {schema.trials} counts in {target.column}"
    if target.link == "logit":
        return f"log-odds that {target.column} is 1"
    return f"log of the mean of {target.column}" + (f" / {schema.exposure}" * bool(schema.exposure))


def _unless(values: list[str]) -> str:
    return f", where it is not {' or '.join(values)}" if values else ""


def _class_equation(model: Model, contrast: Contrast) -> Equation:
    """Two classes get the sign of R's `glm`: the log-odds are of the second."""
    left, right, linear, classes = (
        contrast.left,
        contrast.right,
        contrast.log_odds,
        model.schema.classes,
    )
    if flipped := len(classes) == 2 and left == [classes[0]]:
        slopes = {name: _negated(slope) for name, slope in linear.coefficients.items()}
        left, right, linear = (
            right,
            left,
            Linear(linear.intercept and _negated(linear.intercept), slopes),
        )
    sides = f"{listed(left)} against {listed(right)}"
    plain = len(left) == 1 and right == [classes[0]]
    key = left[0] if plain else f"{'|'.join(left)} vs {'|'.join(right)}"
    return Equation(
        f"log-odds of {sides}", f"log-odds of {sides}", key, linear, sign=1 - 2 * flipped
    )


def _negated(estimate: Estimate) -> Estimate:
    return Estimate(-estimate.mean, estimate.std)


def _split(log_odds: float) -> str:
    """The percentages that go left and right, as in 70/30."""
    left = 100 * float(expit(log_odds))
    left = 5 * round(left / 5) if 5 < left < 95 else round(left)
    return f"{left}/{100 - left}"
