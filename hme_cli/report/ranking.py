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
    for name in ("rank", "topology", "experts", "depth", "bound", "delta", "weight", "hits"):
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


def describe_scores(summary: Mapping[str, Any]) -> Iterator[str]:
    for model, scores in (("Model", summary), ("Forest", summary.get("forest", {}))):
        if test := scores.get("test"):
            known = [
                f"{n} {test[key]:.4g}" for key, n in SCORES.items() if test.get(key) is not None
            ]
            yield f"{model} on {test['rows']:,} test rows: {', '.join(known)}."


def _shortened(topology: str) -> str:
    return topology if len(topology) <= TOPOLOGY_WIDTH else topology[: TOPOLOGY_WIDTH - 3] + "..."
