"""The words and numbers that describe a model, alike in the terminal and on the page."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from hme_cli.messages import counted, printable
from hme_cli.model.posterior import Model
from hme_cli.prediction.description import (
    ClassExpert,
    Estimate,
    Gate,
    Linear,
    NoiseLevel,
    RegressionExpert,
)

Node = Gate | RegressionExpert | ClassExpert


def one_line(text: str) -> str:
    return printable(text).replace("\n", "\\n")


def abridged(text: str, most: int = 40) -> str:
    """Users' text on one short line. Long names often differ only at the end, so that is kept."""
    text = one_line(text)
    return text if len(text) <= most else f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"


def rounded(value: float, digits: int = 4) -> str:
    """Significant digits, without an exponent for ordinary sizes."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 7)}g}"


def estimated(estimate: Estimate) -> str:
    """The mean, with the digits that its uncertainty warrants."""
    ratio = abs(estimate.mean) / estimate.std if estimate.std else 1
    if ratio < 1e-4:
        return "0"
    return rounded(estimate.mean, min(15, 3 + int(math.log10(max(ratio, 1)))))


def listed(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(abridged(name, 60) for name in names[:most]) + more


def headline(model: Model) -> str:
    schema = model.schema
    targets = listed([target.column for target in schema.targets])
    task = f"Classification of {targets}" if schema.classes else f"Regression of {targets}"
    inputs = listed(schema.inputs) or "no inputs"
    return f"{task} on {inputs}, fitted to {counted(model.rows, 'row')}."


def equations(node: Node) -> list[tuple[str, Linear]]:
    """A node's linear functions, each under a title that says what it gives."""
    if isinstance(node, Gate):
        return [(f"log-odds of {node.left} against {node.right}", node.log_odds)]
    if isinstance(node, RegressionExpert):
        return [(f"mean of {target}", linear) for target, linear in node.means.items()]
    return [
        (f"log-odds of {listed(each.left)} against {listed(each.right)}", each.log_odds)
        for each in node.contrasts
    ]


def terms(linear: Linear) -> list[tuple[str, Estimate]]:
    return [("(intercept)", linear.intercept), *linear.coefficients.items()]


def threshold(gate: Gate) -> str | None:
    """For a gate that sees one number, where it favours the left, as in `x < 0.42`."""
    if len(gate.log_odds.coefficients) != 1:
        return None
    ((name, slope),) = gate.log_odds.coefficients.items()
    if slope.mean == 0:
        return None
    crossing = Estimate(-gate.log_odds.intercept.mean / slope.mean, 1 / abs(slope.mean))
    return f"{name} {'>' if slope.mean > 0 else '<'} {estimated(crossing)}"


def remarks(node: Node) -> Iterator[str]:
    """What there is to say of a node besides its coefficients."""
    if isinstance(node, Gate) and (condition := threshold(node)):
        yield f"favours {node.left} where {condition}"
    if isinstance(node, RegressionExpert):
        for target, noise in node.noise.items():
            ends = noise_range(noise)
            certainty = f"90% interval {ends}" if ends else "too few rows to tell"
            yield f"noise in {target}: {rounded(noise.std, 3)} ({certainty})"
    yield from correlations(node)


def noise_range(noise: NoiseLevel) -> str:
    return " to ".join(rounded(end, 3) for end in noise.interval or ())


def correlations(node: Node) -> Iterator[str]:
    if isinstance(node, RegressionExpert) and node.noise_correlation:
        for (i, one), (j, other) in combinations(enumerate(node.noise), 2):
            yield f"noise correlation of {one} and {other}: {node.noise_correlation[i][j]:.2f}"
