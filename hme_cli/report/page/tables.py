"""The contents of the page's tables, as text and proportions. The templates only lay them out."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hme_cli.messages import counted
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Schema
from hme_cli.prediction.estimates import (
    Estimate,
    Gate,
    NoiseLevel,
    RegressionExpert,
    TreeDescription,
)
from hme_cli.prediction.scores import SCORES
from hme_cli.report import nodes
from hme_cli.report.analysis.findings import Findings
from hme_cli.report.analysis.variables import Observed, Variable, observed_targets, variables
from hme_cli.report.wording import abridged, estimated, listed, rounded

_BARS = 20
_PROFILED = 8  # inputs
_FEW_LEVELS = 4  # a category with more is abridged, and comes after the other terms
_VISIBLE_LINES = 16
_HINTS = {
    "log_likelihood": "per row; higher is better",
    "rmse": "lower is better",
    "smse": "share of the variance left",
    "coverage_90": "about 0.9; more where values are tied",
    "crps": "of the whole distribution; lower is better",
    "accuracy": "higher is better",
    "auc": "0.5 is chance",
}


class Cell(NamedTuple):
    text: str
    detail: str = ""
    weak: bool = False
    span: tuple[float, float] | None = None  # a bar, from and to these fractions of the width


class Line(NamedTuple):
    name: str
    cells: list[Cell]


class ColumnSummary(NamedTuple):
    name: str
    values: str
    bars: list[float]  # a histogram, whose highest bar is 1
    use: str


def column_summaries(found: Findings) -> list[ColumnSummary]:
    """The targets, then the inputs in use by importance, then the others."""
    schema, data, summaries = found.model.schema, found.train, []
    for index, target in enumerate(schema.targets):
        if data:
            column = Observed(target.column, data.t[:, index], schema.classes)
            text = _values_text(schema.classes, (column.values.min(), column.values.max()))
            summaries.append(ColumnSummary(target.column, text, _bars(column), "target"))
        else:
            summaries.append(ColumnSummary(target.column, listed(schema.classes, 3), [], "target"))
    for variable in ({v.name: v for v in found.variables} | variables(schema)).values():
        values = variable.read(data.x) if data else np.empty(0)
        text = _values_text(variable.levels, variable.limits)
        if np.isnan(values).any():
            text += f"; {np.isnan(values).mean():.1%} missing"
        bars = _bars(Observed(variable.name, values, variable.levels))
        summaries.append(ColumnSummary(variable.name, text, bars, _use(schema, variable, found)))
    return summaries


def score_lines(columns: Sequence[dict[str, Any]]) -> list[tuple[str, str, list[str]]]:
    """For each score that the first column has: its name, how to read it, and its values."""
    return [
        (name, _HINTS[key], ["–" if s.get(key) is None else rounded(s[key], 3) for s in columns])
        for key, name in SCORES.items()
        if columns[0].get(key) is not None
    ]


def profile(found: Findings) -> list[Line]:
    """What each expert's rows are like: the targets, and the inputs in which they differ most."""
    data = found.train
    assert data
    shares = data.weights[:, None] * np.column_stack([found.memberships, np.ones(len(data.x))])
    inputs = [column for column, differs in found.telling_inputs[:_PROFILED] if differs]
    columns = [*observed_targets(found.model.schema, data), *inputs]
    return [Line(column.name, _typical(column, shares)) for column in columns]


def coefficient_blocks(
    model: Model, described: Sequence[nodes.Node]
) -> list[tuple[str, list[Line]]]:
    """A titled block for each equation, with a line for each term and a cell for each node."""
    levels = Counter(f.column for f in model.schema.features if f.kind == "level")
    lengthy = {f.name for f in model.schema.features if levels[f.column] > _FEW_LEVELS}
    blocks = []
    for alike in zip(*(nodes.equations(model, node) for node in described), strict=True):
        by_term = zip(*(equation.terms for equation in alike), strict=True)
        lines = [Line(terms[0][0], [_cell(value) for _, value in terms]) for terms in by_term]
        lines.sort(key=lambda line: line.name in lengthy)
        blocks.append(("" if isinstance(described[0], Gate) else alike[0].title, lines))
    spreads = [_spread(model, node) for node in described if isinstance(node, RegressionExpert)]
    if spreads and spreads[0]:
        lines = [Line(name, [spread[name] for spread in spreads]) for name in spreads[0]]
        in_view = sum(len(block) + 1 for _, block in blocks) < _VISIBLE_LINES
        blocks.insert(len(blocks) if in_view else 0, ("spread", lines))
    chances = [node.chance for node in described if not isinstance(node, Gate) and node.chance]
    if chances and all(chance.std for chance in chances):
        cells = [Cell(rounded(chance.mean, 3), nodes.ends_of(chance)) for chance in chances]
        blocks.insert(0, ("", [Line("(share)", cells)]))
    return blocks


def shared_blocks(model: Model, tree: TreeDescription) -> list[tuple[str, list[Line]]]:
    lines = [Line(name, [_level_cell(sd)]) for name, sd in nodes.spreads(model, tree).items()]
    blocks = coefficient_blocks(model, [tree.shared]) if tree.shared else []
    return [("spread", lines), *blocks] if lines else blocks


def _level_cell(noise: NoiseLevel) -> Cell:
    return Cell(rounded(noise.std, 3), nodes.ends_of(noise) or "too few rows")


def _cell(estimate: Estimate) -> Cell:
    return Cell(estimated(estimate), f"± {rounded(estimate.std, 2)}", not nodes.is_clear(estimate))


def _spread(model: Model, expert: RegressionExpert) -> dict[str, Cell]:
    cells = {name: _level_cell(noise) for name, noise in nodes.noises(model, expert).items()}
    if expert.dispersion:
        cells[expert.dispersion.name] = Cell(rounded(expert.dispersion.value, 3))
    return cells | {name: Cell(f"{r:.2f}") for name, r in nodes.correlations(expert).items()}


def _values_text(levels: Sequence[str], limits: tuple[float, float]) -> str:
    if not levels:
        return " to ".join(map(rounded, limits))
    names = [abridged(level, 18) for level in levels[:_FEW_LEVELS]]
    if len(names) == len(levels):
        return ", ".join(names)
    return f"{counted(len(levels), 'level')}: {', '.join(names[:-1])}, …"


def _bars(column: Observed) -> list[float]:
    values = column.values[~np.isnan(column.values)]
    if not len(values):
        return []
    counts: Any = np.unique(values, return_counts=True)[1]
    if len(counts) > _BARS:
        counts = np.sort(counts)[::-1][:_BARS] if column.levels else np.histogram(values, _BARS)[0]
    return (counts / counts.max()).tolist()


def _use(schema: Schema, variable: Variable, found: Findings) -> str:
    if variable.name in schema.set_aside:
        return "set aside"
    seen = {
        "gates": schema.gate_entries if found.experts > 1 else (),
        "experts": schema.expert_entries,
    }
    features = {
        role: [
            f for f in (schema.features[e - 1] for e in entries[1:]) if variable.name in f.sources
        ]
        for role, entries in seen.items()
    }
    roles = " and ".join(role for role, own in features.items() if own)
    forms = {f.column: bool(f.factors) for own in features.values() for f in own}
    return (roles or "not used") + (f", as {listed(list(forms), 3)}" if any(forms.values()) else "")


def _typical(column: Observed, shares: Floats) -> list[Cell]:
    """For each column of `shares`: the median and quartiles, or one level's share."""
    known = ~np.isnan(column.values)
    values, shares, cells = column.values[known], shares[known], []
    low, high = np.quantile(values, [0.01, 0.99]) if len(values) else (0, 1)
    for weights in shares.T:
        if weights.sum() <= 1e-4 * shares[:, -1].sum():
            cells.append(Cell("–", weak=True))
        elif column.levels:
            parts = np.bincount(values.astype(int), weights, len(column.levels)) / weights.sum()
            level = 1 if len(parts) == 2 else parts.argmax()
            name = abridged(column.levels[level], 18)
            cells.append(Cell(f"{parts[level]:.0%}", name, span=(0, parts[level])))
        else:
            ends = np.quantile(values, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
            first, _, last = ((ends - low) / (high - low or 1)).clip(0, 1)
            lower, median, upper = (rounded(end, _digits(low, high)) for end in ends)
            cells.append(Cell(median, f"{lower} to {upper}", span=(first, last)))
    return cells


def _digits(low: float, high: float) -> int:
    """Enough to tell apart values in a range that lies far from 0."""
    return 3 + int(np.log10(max(1, abs(low) / (high - low or np.inf))))
