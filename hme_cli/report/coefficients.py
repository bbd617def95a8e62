"""A model's coefficients as one long table, in the data's units."""

from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl
from scipy.special import ndtri

from hme_cli.model.posterior import Model
from hme_cli.prediction.description import RegressionExpert, describe
from hme_cli.report.nodes import Node, equations

_COLUMNS: dict[str, Any] = {
    "tree": pl.Int64,
    **dict.fromkeys(("node", "target", "term"), pl.String),
    **dict.fromkeys(("estimate", "sd", "low", "high"), pl.Float64),
}
_REACH = float(ndtri(0.95))  # of a 90% interval, in standard deviations


def coefficient_table(model: Model, indices: Iterable[int]) -> pl.DataFrame:
    """Of the trees at these positions. `low` and `high` end a 90% interval."""
    rows = []
    for index in indices:
        tree = describe(model, index)
        nodes: list[Node] = [*tree.gates, *tree.experts]
        for node in nodes:
            rows += [(index + 1, node.name.replace(" ", ""), *row) for row in _rows(model, node)]
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def _rows(model: Model, node: Node) -> Iterator[tuple[Any, ...]]:
    for equation in equations(model, node):
        for term, estimate in equation.terms:
            mean, sd = estimate.mean, estimate.std
            yield equation.target or None, term, mean, sd, mean - _REACH * sd, mean + _REACH * sd
    if isinstance(node, RegressionExpert):
        for target, noise in node.noise.items():
            sd_noise = noise.interval and (noise.interval[1] - noise.interval[0]) / (2 * _REACH)
            yield target, "(noise)", noise.std, sd_noise, *(noise.interval or (None, None))
        if dispersion := node.dispersion:
            for target in node.means:
                yield target, f"({dispersion.name})", dispersion.value, None, None, None
