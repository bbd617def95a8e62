"""A model as plain text, 80 columns wide."""

import math
import textwrap
from collections.abc import Iterator

from hme_cli.messages import counted
from hme_cli.model.posterior import Model
from hme_cli.model.topology import Topology
from hme_cli.prediction.description import PLAIN, View, describe, relevance
from hme_cli.prediction.estimates import Estimate, Gate
from hme_cli.report import overview, wording
from hme_cli.report.nodes import Node, deviations, equations, ratio, remarks, spreads

WIDTH = 80
LISTED_TREES = 10
_MAX_INDENT = 48


def outline(model: Model, index: int | None, view: View = PLAIN) -> Iterator[str]:
    """The lines that describe one tree of the model, or, for no index, that list its trees."""
    for sentence in (overview.headline(model), *overview.facts(model)):
        yield from _wrapped(sentence)
    yield ""
    yield from _members(model) if index is None else _tree(model, index, view)
    if model.sharing == "input" and model.schema.used:
        yield ""
        yield from _relevance(model)


def _members(model: Model) -> Iterator[str]:
    sizes = [tree.posterior.topology.experts for tree in model.trees]
    yield f"An average of {len(sizes):,} trees, with {sum(sizes):,} experts in all."
    yield ""
    yield "tree     weight  experts  depth        bound  topology"
    heaviest = sorted(enumerate(model.trees, 1), key=lambda pair: -pair[1].weight)
    for number, tree in heaviest[:LISTED_TREES]:
        topology = tree.posterior.topology
        bound = f"{'' if tree.posterior.blend is None else '~'}{tree.bound:.2f}"
        line = (
            f"{number:>4} {tree.weight:>10.3g} {topology.experts:>8} {topology.depth:>6} "
            f"{bound:>12}  {topology}"
        )
        yield line if len(line) <= WIDTH else line[: WIDTH - 3] + "..."
    if rest := [tree.weight for _, tree in heaviest[LISTED_TREES:]]:
        yield f"and {len(rest):,} more, with weight {sum(rest):.3g} in all"
    if any(tree.posterior.blend is not None for _, tree in heaviest[:LISTED_TREES]):
        yield "~ marks a blended tree, which has an estimate of the evidence and no bound."
    yield ""
    yield "Add --tree N for the gates and experts of one tree."


def _tree(model: Model, index: int, view: View) -> Iterator[str]:
    member, tree = model.trees[index], describe(model, index, view)
    size, depth = counted(len(tree.experts), "expert"), Topology(tree.topology).depth
    weight = f", weight {tree.weight:.3g}" if tree.weight < 1 - 1e-9 else ""
    yield from _wrapped(f"Tree {tree.topology}")
    yield f"{size}, depth {depth}, {overview.evidence_name(member)} {tree.bound:.2f}{weight}"
    nodes: list[Node] = [*tree.gates, *tree.experts]
    if tree.gates:
        yield ""
        yield from _branches(nodes)
        yield from _wrapped(overview.gating(model, member) or "")
    yield ""
    yield "Coefficients are in the data's units: posterior mean ± standard deviation."
    if view != PLAIN:
        yield f"In brackets are {wording.percent(view.level)} intervals."
    if bases := [f"{column}={level}" for column, level in view.reference.items()]:
        yield from _wrapped(f"Reference levels: {wording.listed(bases, 20)}.")
    for caution in overview.cautions(model, tree, view.reference):
        yield from _wrapped(caution)
    groups = overview.group_members(model, member) if tree.gates else []
    members = dict(zip((expert.name for expert in tree.experts), groups, strict=False))
    # A gate's rule is worked out from the terms as they were fitted.
    fitted = describe(model, index).gates if view.reference else tree.gates
    plain = {gate.name: gate for gate in fitted}
    for node in nodes if len(model.schema.gate_entries) > 1 else tree.experts:
        yield ""
        yield from _node(model, node, plain.get(node.name, node), view)
        if labels := members.get(node.name):
            yield from _wrapped(
                f"{counted(len(labels), 'group')}: {wording.listed(labels, 24)}", "  "
            )
    if tree.shared or tree.spreads:
        yield ""
        yield from _node(model, tree.shared, tree.shared, view) if tree.shared else ["Shared"]
        for line in deviations(spreads(model, tree), view.level):
            yield from _wrapped(line, "  ")
    for difference in tree.differences:
        yield ""
        yield from _node(model, difference, difference, view)


def _branches(nodes: list[Node]) -> Iterator[str]:
    by_name = {node.name: node for node in nodes}
    pending = [(nodes[0], "", "")]
    while pending:
        node, lead, below = pending.pop()
        lead = lead if len(lead) <= _MAX_INDENT else "..." + lead[3 - _MAX_INDENT :]
        yield f"{lead}{node.name}  {node.share:.1%} of rows"
        if isinstance(node, Gate):
            pending.append((by_name[node.right], below + "└─ ", below + "   "))
            pending.append((by_name[node.left], below + "├─ ", below + "│  "))


def _node(model: Model, node: Node, plain: Node, view: View) -> Iterator[str]:
    yield node.name.capitalize()
    for equation in equations(model, node):
        exp = view.exp and equation.logarithmic
        yield from _wrapped(f"{'exp of the ' * exp}{equation.title}:", "  ")
        for name, estimate in equation.terms:
            yield from _wrapped(name, f"    {_figures(estimate, view, exp)} ")
    for remark in remarks(model, plain, view.level):
        yield from _wrapped(remark, "  ")


def _figures(estimate: Estimate, view: View, exp: bool) -> str:
    ends = list(estimate.interval(view.level))
    mean, std = wording.estimated(estimate), estimate.std
    shown = [wording.estimated(Estimate(end, min(std, abs(end)))) for end in ends]
    if exp:
        value, std, *ends = ratio(estimate, view.level)
        digits = 3 + max(0, -math.floor(math.log10(max(estimate.std, 1e-12))) - 1)
        mean, *shown = (wording.rounded(x, digits) for x in (value, *ends))
    figures = f"{mean:>12} ± {wording.rounded(std, 2):<9}"
    return figures if view == PLAIN else f"{figures} {'[' + ', '.join(shown) + ']':<22}"


def _relevance(model: Model) -> Iterator[str]:
    yield "Relevance of each input: the typical size of its standardised weights."
    yield "   experts      gates  input"
    used = [(column, sizes) for column, sizes in relevance(model).items() if sizes]
    ranked = sorted(used, key=lambda pair: -max(pair[1].values()))
    for column, sizes in ranked:
        cells = (f"{sizes[role]:.3g}" if role in sizes else "-" for role in ("experts", "gates"))
        yield from _wrapped(column, "{:>10} {:>10}  ".format(*cells))


def _wrapped(text: str, lead: str = "") -> list[str]:
    """Users' text goes last on a line, so that it can wrap without upsetting the numbers."""
    return textwrap.wrap(
        wording.one_line(text), WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead)
    )
