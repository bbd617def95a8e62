"""A model's coefficients as one long table, in the data's units, and their covariance."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.families import FAMILIES
from hme_cli.model.joint import MOST_PARAMETERS, Places
from hme_cli.model.posterior import Model
from hme_cli.prediction.description import PLAIN, View, covariance, describe
from hme_cli.prediction.estimates import (
    Estimate,
    Gate,
    NoiseLevel,
    RegressionExpert,
    TreeDescription,
)
from hme_cli.report.nodes import Node, equations, ratio

_COLUMNS: dict[str, Any] = {
    "tree": pl.Int64,
    **dict.fromkeys(("node", "target", "term"), pl.String),
    **dict.fromkeys(("estimate", "sd", "low", "high"), pl.Float64),
}


def coefficient_table(
    model: Model, indices: Iterable[int] = (0,), view: View = PLAIN
) -> pl.DataFrame:
    """Of the trees at these positions. `low` and `high` end an interval of the view's level."""
    rows = []
    for index in indices:
        tree = describe(model, index, view)
        for node in (*_nodes(tree), *tree.differences):
            rows += [(index + 1, _key(node), *row) for row in _rows(model, node, view)]
        for spread in tree.spreads:
            figures = _figures(spread.level, view)
            rows.append((index + 1, "shared", spread.target, f"(sd of {spread.column})", *figures))
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def covariance_table(model: Model, index: int, view: View = PLAIN) -> dict[str, Any] | None:
    """The joint covariance, if there is one. Its `terms` are named and signed as in the table."""
    member = model.trees[index]
    if not member.joint or Places.of(member.posterior).size > MOST_PARAMETERS:
        return None
    if member.joint.root is None and member.posterior.blend is None:
        return None
    tree, terms, signs = describe(model, index, view), [], []
    for node in _nodes(tree):
        own = [(e.target, term, e.sign) for e in equations(model, node) for term, _ in e.terms]
        if isinstance(node, RegressionExpert):
            own += [(target, "(log noise)", 1) for target in node.noise]
        terms += [{"node": _key(node), "target": t or None, "term": term} for t, term, _ in own]
        signs += [sign for *_, sign in own]
    matrix = covariance(model, index, view) * np.outer(signs, signs)
    return {"terms": terms, "matrix": matrix.tolist()}


def check_view(model: Model, view: View) -> View:
    gated = any(tree.posterior.topology.gates for tree in model.trees)
    family = FAMILIES[model.family]
    linked = family.link != "identity" or family.classifies or model.point_masses
    if view.exp and not (gated or linked):
        raise InputError(
            f"exp gives odds and rate ratios, but a lone {family.title} expert has no logarithm "
            "or log-odds to undo. Leave it out."
        )
    return view


def _nodes(tree: TreeDescription) -> list[Node]:
    return [*tree.gates, *tree.experts, *([tree.shared] if tree.shared else [])]


def _figures(noise: NoiseLevel, view: View) -> tuple[float | None, ...]:
    if not noise.interval:
        return noise.std, None, None, None
    low, high = noise.interval
    return noise.std, (high - low) / (2 * Estimate(0, 1).interval(view.level)[1]), low, high


def _key(node: Node) -> str:
    return node.name.replace(" ", "")


def _rows(model: Model, node: Node, view: View) -> Iterator[tuple[Any, ...]]:
    for equation in equations(model, node):
        for term, estimate in equation.terms:
            figures = estimate.mean, estimate.std, *estimate.interval(view.level)
            if view.exp and equation.logarithmic:
                figures = ratio(estimate, view.level)
            yield equation.target or None, term, *figures
    if isinstance(node, RegressionExpert):
        for target, noise in node.noise.items():
            yield target, "(noise)", *_figures(noise, view)
        if dispersion := node.dispersion:
            for target in node.means:
                yield target, f"({dispersion.name})", dispersion.value, None, None, None
    if not isinstance(node, Gate) and (chance := node.chance):
        yield None, "(share)", chance.mean, chance.std, *(chance.interval or (None, None))
