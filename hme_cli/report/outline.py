"""A model and its scores as plain text, 80 columns wide."""

import textwrap
from collections.abc import Iterator
from typing import Any

from hme_cli.messages import counted
from hme_cli.model.posterior import Model
from hme_cli.model.topology import Topology
from hme_cli.prediction.description import Gate, TreeDescription, describe, relevance
from hme_cli.report import wording

WIDTH = 80
LISTED_TREES = 10
_MAX_INDENT = 48


def outline(model: Model, index: int | None) -> Iterator[str]:
    """The lines that describe one tree of the model, or, for no index, that list its trees."""
    yield from _wrapped(wording.headline(model))
    if model.schema.classes:
        yield from _wrapped(f"Classes: {wording.listed(model.schema.classes, 20)}.")
    yield ""
    yield from _members(model) if index is None else _tree(describe(model, index))
    if model.sharing == "input":
        yield ""
        yield from _relevance(model)


def score_lines(scores: dict[str, Any]) -> Iterator[str]:
    """A name and a value per line, then a table if there are several targets."""
    per_target = scores.get("per_target", {})
    for name, value in scores.items():
        if name != "per_target":
            yield f"{name:<16}{value if name == 'rows' else _score(value)}"
    if len(per_target) > 1:
        yield ""
        yield "        rmse         smse  coverage_90  target"
        for target, own in per_target.items():
            yield from _wrapped(target, "".join(f"{_score(v):>12} " for v in own.values()) + " ")


def _score(value: float | None) -> str:
    return "undefined" if value is None else wording.rounded(value)


def _members(model: Model) -> Iterator[str]:
    sizes = [tree.posterior.topology.experts for tree in model.trees]
    yield f"An average of {len(sizes):,} trees, with {sum(sizes):,} experts in all."
    yield ""
    yield "tree     weight  experts  depth        bound  topology"
    heaviest = sorted(enumerate(model.trees, 1), key=lambda pair: -pair[1].weight)
    for number, tree in heaviest[:LISTED_TREES]:
        topology = tree.posterior.topology
        line = (
            f"{number:>4} {tree.weight:>10.3g} {topology.experts:>8} {topology.depth:>6} "
            f"{tree.bound:>12.2f}  {topology}"
        )
        yield line if len(line) <= WIDTH else line[: WIDTH - 3] + "..."
    if rest := [tree.weight for _, tree in heaviest[LISTED_TREES:]]:
        yield f"and {len(rest):,} more, with weight {sum(rest):.3g} in all"
    yield ""
    yield "Add --tree N for the gates and experts of one tree."


def _tree(tree: TreeDescription) -> Iterator[str]:
    size, depth = counted(len(tree.experts), "expert"), Topology(tree.topology).depth
    weight = f", weight {tree.weight:.3g}" if tree.weight < 1 - 1e-9 else ""
    yield from _wrapped(f"Tree {tree.topology}")
    yield f"{size}, depth {depth}, bound {tree.bound:.2f}{weight}"
    yield ""
    nodes: list[wording.Node] = [*tree.gates, *tree.experts]
    yield from _branches(nodes)
    yield ""
    yield "Coefficients are in the data's units: posterior mean ± standard deviation."
    for node in nodes:
        yield ""
        yield from _node(node)


def _branches(nodes: list[wording.Node]) -> Iterator[str]:
    by_name = {node.name: node for node in nodes}
    pending = [(nodes[0], "", "")]
    while pending:
        node, lead, below = pending.pop()
        lead = lead if len(lead) <= _MAX_INDENT else "..." + lead[3 - _MAX_INDENT :]
        yield f"{lead}{node.name}  {node.share:.1%} of rows"
        if isinstance(node, Gate):
            pending.append((by_name[node.right], below + "└─ ", below + "   "))
            pending.append((by_name[node.left], below + "├─ ", below + "│  "))


def _node(node: wording.Node) -> Iterator[str]:
    yield node.name.capitalize()
    for title, linear in wording.equations(node):
        yield from _wrapped(f"{title}:", "  ")
        for name, estimate in wording.terms(linear):
            mean, std = wording.estimated(estimate), wording.rounded(estimate.std, 2)
            yield from _wrapped(name, f"    {mean:>12} ± {std:<9} ")
    for remark in wording.remarks(node):
        yield from _wrapped(remark, "  ")


def _relevance(model: Model) -> Iterator[str]:
    yield "Relevance of each input: the typical size of its standardised weights."
    yield "   experts      gates  input"
    ranked = sorted(relevance(model).items(), key=lambda pair: -max(pair[1].values(), default=0))
    for column, sizes in ranked:
        cells = (f"{sizes[role]:.3g}" if role in sizes else "-" for role in ("experts", "gates"))
        yield from _wrapped(column, "{:>10} {:>10}  ".format(*cells))


def _wrapped(text: str, lead: str = "") -> list[str]:
    """Users' text goes last on a line, so that it can wrap without upsetting the numbers."""
    return textwrap.wrap(
        wording.one_line(text), WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead)
    )
