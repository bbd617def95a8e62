"""The ranked table, and what `hme select` has to say about it."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from hme_cli.prediction.scores import SCORES
from hme_cli.search.ranking import RankingRow

SHOWN = 10
TOPOLOGY_WIDTH = 25  # what 80 columns leave for it


def print_ranking(ranking: Sequence[RankingRow]) -> None:
    terminal = sys.stdout.isatty()
    table = Table(box=box.SIMPLE_HEAD if terminal else None, show_edge=False, pad_edge=False)
    score = "estimate" if ranking[0].estimate else "bound"
    for name in ("rank", "topology", "experts", "depth", score, "delta", "weight", "hits"):
        table.add_column(name, justify="left" if name == "topology" else "right", no_wrap=True)
    for row in ranking[:SHOWN]:
        table.add_row(
            str(row.rank),
            _shortened(row.topology),
            str(row.experts),
            str(row.depth),
            f"{row.bound:.2f}",
            f"{row.delta:.2f}",
            f"{row.weight:.3f}",
            f"{row.hits}/{row.restarts}",
            style="bold" if row.rank == 1 else None,
        )
    Console(highlight=False, force_terminal=terminal, width=None if terminal else 200).print(table)


def describe_ranking(ranking: Sequence[RankingRow]) -> Iterator[str]:
    """What the table's figures cannot be taken for."""
    if ranking[0].estimate:
        yield (
            "Blends are ranked by Laplace's estimate of the evidence. It is no bound, and does not "
            "compare with the bounds of switching trees."
        )
    elif ranks := [str(row.rank) for row in ranking[:SHOWN] if row.cut_short]:
        yield (
            f"Cut short once behind, so more work might raise the bound: "
            f"rank{'s' * (len(ranks) > 1)} {', '.join(ranks)}."
        )


def describe_scores(summary: Mapping[str, Any]) -> Iterator[str]:
    for model, scores in (("Model", summary), ("Forest", summary.get("forest", {}))):
        if test := scores.get("test"):
            yield f"{model} on {test['rows']:,} test rows: {_scores(test)}."
    if validation := summary.get("validation"):
        for model, scores in (("Model", validation), ("Forest", validation.get("forest"))):
            if scores:
                yield f"{model} by {validation['folds']}-fold cross-validation: {_scores(scores)}."


def _scores(scores: Mapping[str, Any]) -> str:
    known = [key for key in SCORES if scores.get(key) is not None]
    return ", ".join(f"{SCORES[key]} {scores[key]:.4g}" for key in known)


def _shortened(topology: str) -> str:
    return topology if len(topology) <= TOPOLOGY_WIDTH else topology[: TOPOLOGY_WIDTH - 3] + "..."
