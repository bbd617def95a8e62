"""The chosen tree, drawn on its side: a line for each node, so that any size stays legible."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hme_cli.model.posterior import Model
from hme_cli.model.schema import Feature
from hme_cli.model.topology import Topology
from hme_cli.prediction.description import describe
from hme_cli.prediction.estimates import Gate, RegressionExpert, TreeDescription
from hme_cli.report import wording
from hme_cli.report.figures.style import FAINT, INK, MUTED, WIDTH, colours
from hme_cli.report.nodes import Equation, Node, equations, is_clear, threshold

_LINE = 0.25  # inches
_LETTERS_PER_INCH = 12.8
_MAX_TERMS = 4


def draw_tree(figure: Figure, model: Model) -> None:
    """A gate's left subtree is above it. A branch is as thick as its share of the rows."""
    # Each expert's formula has the shared terms too.
    tree = describe(replace(model, schema=replace(model.schema, shared_entries=())))
    places = {name: (depth, line) for line, (name, depth) in enumerate(_in_order(tree))}
    deepest = Topology(tree.topology).depth
    width = min(0.5 * deepest, 2.6)
    points = {name: (0.15 + width * d / max(deepest, 1), y) for name, (d, y) in places.items()}
    figure.set_layout_engine("none")
    figure.set_size_inches(WIDTH, _LINE * (len(places) + 0.5))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(len(places) - 0.25, -0.75))
    axes.set_axis_off()

    nodes: list[Node] = [*tree.gates, *tree.experts]
    shares = {node.name: node.share for node in nodes}
    for gate in tree.gates:
        for child in (gate.left, gate.right):
            (x, y), (to_x, to_y) = points[gate.name], points[child]
            thickness = 0.7 + 7 * shares[child]
            axes.plot([x, x, to_x], [y, to_y, to_y], color="#aab4bf", linewidth=thickness)
    inks = [INK] * len(tree.gates) + list(map(tuple, colours(len(tree.experts))))
    letters = int((WIDTH - width - 2.05) * _LETTERS_PER_INCH)
    for node, ink in zip(nodes, inks, strict=True):
        idle = node.share < min(0.5 / model.rows, 0.001)
        rule = "idle" if idle else _rule(model, node, letters)
        _draw_node(axes, node, points[node.name], width + 0.45, FAINT if idle else ink, rule)


def _in_order(tree: TreeDescription) -> Iterator[tuple[str, int]]:
    """Each node's name and depth, with a gate between its subtrees."""
    gates = {gate.name: gate for gate in tree.gates}
    pending = [((tree.gates or tree.experts)[0].name, 0, False)]
    while pending:
        name, depth, opened = pending.pop()
        if opened or name not in gates:
            yield name, depth
        else:
            left, right = gates[name].left, gates[name].right
            pending += [(right, depth + 1, False), (name, depth, True), (left, depth + 1, False)]


def _draw_node(
    axes: Axes, node: Node, point: tuple[float, int], margin: float, ink: Any, rule: str
) -> None:
    (x, y), is_gate = point, isinstance(node, Gate)
    axes.plot([x, margin - 0.08], [y, y], color=FAINT, linewidth=0.8, linestyle=":", zorder=0)
    axes.plot(x, y, "s" if is_gate else "D", color=ink, markersize=7, markeredgecolor="white")
    style = {"va": "center", "size": 10, "color": MUTED if is_gate or ink == FAINT else INK}
    axes.text(margin, y, node.name, style, weight="normal" if is_gate else "bold")
    axes.text(margin + 1.35, y, f"{node.share:.1%}", style, ha="right")
    axes.text(margin + 1.52, y, rule, style)


def _rule(model: Model, node: Node, letters: int) -> str:
    """As many terms as there is room for."""
    if isinstance(node, Gate) and (simple := threshold(model, node)):
        return wording.abridged(simple, letters)
    features = {feature.name: feature for feature in model.schema.features}
    equation = equations(model, node)[0]
    for terms, name_length in ((_MAX_TERMS, 40), (3, 24), (2, 24), (2, 16), (1, 24), (1, 14)):
        linear = _formula(equation, features, terms, name_length)
        if isinstance(node, Gate) and " " not in linear:
            return "no one input has a clear slope"
        if isinstance(node, Gate):
            rule = f"favours {node.left} where {linear} > 0"
        else:
            rule = f"{wording.abridged(equation.symbol, max(name_length, 36))} ≈ {linear}"
        if isinstance(node, RegressionExpert) and node.noise:
            rule += f",  noise {wording.rounded(next(iter(node.noise.values())).std, 2)}"
        if len(rule) <= letters:
            break
    return rule


def _formula(equation: Equation, features: dict[str, Feature], most: int, name_length: int) -> str:
    """The clear terms that vary most over the training rows, with the others at their means."""
    linear, logs = equation.linear, equation.logarithmic
    slopes = {name: estimate.mean for name, estimate in linear.coefficients.items()}
    ranked = sorted(slopes, key=lambda name: -abs(slopes[name]) * features[name].scale)
    clear = [n for n in ranked if is_clear(linear.coefficients[n], logs * features[n].scale)]
    shown, rest = clear[:most], [name for name in ranked if name not in clear[:most]]
    terms = "".join(
        f" {'−' if slopes[name] < 0 else '+'} {wording.rounded(abs(slopes[name]), 3)} "
        + wording.abridged(name, name_length)
        for name in shown
    )
    assert linear.intercept
    level = linear.intercept.mean + sum(slopes[name] * features[name].centre for name in rest)
    return wording.rounded(level, 3).replace("-", "−") + terms + (" + …" if clear[most:] else "")
