"""The files that hold a search's results."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, get_type_hints

from hme_cli import __version__
from hme_cli.config.loading import dump_settings
from hme_cli.config.settings import Settings
from hme_cli.files import replacing
from hme_cli.model.schema import Dataset
from hme_cli.prediction.scores import evaluate
from hme_cli.search.ranking import RankingRow, StartRow
from hme_cli.search.selection import Selection
from hme_cli.storage.file import save_model


def summarise(
    selection: Selection, settings: Settings, test: Dataset | None, seconds: float
) -> dict[str, Any]:
    best, model = selection.ranking[0], selection.model
    summary = {
        "topology": best.topology,
        "experts": best.experts,
        "bound": best.bound,
        "rows": model.rows,
        "inputs": model.schema.inputs,
        "targets": [target.column for target in model.schema.targets],
        "strategy": settings.search.strategy,
        "seed": settings.search.seed,
        "seconds": round(seconds, 3),
        "version": __version__,
        "partial": selection.stopped is not None,
        "test": test and evaluate(model, [test]),
    }
    if selection.forest:
        scores = test and evaluate(selection.forest, [test])
        summary["forest"] = {"trees": len(selection.forest.trees), "test": scores}
    return summary


def write_results(
    selection: Selection, settings: Settings, summary: dict[str, Any], folder: Path
) -> None:
    for name in ("model", "averaged", "forest"):
        if model := getattr(selection, name):
            save_model(model, folder / f"{name}.npz")
    trace = [(int(iteration), bound) for iteration, bound in selection.trace.tolist()]
    texts = {
        "ranking.csv": _csv(RankingRow._fields, selection.ranking),
        "runs.csv": _csv(StartRow._fields, selection.starts),
        "trace.csv": _csv(("iteration", "bound"), trace),
        "config.yaml": dump_settings(settings),
        "summary.json": json.dumps(summary, indent=2) + "\n",
    }
    for name, text in texts.items():
        with replacing(folder / name) as stream:
            stream.write(text.encode())


def read_ranking(folder: Path) -> list[RankingRow]:
    readers: dict[str, Any] = get_type_hints(RankingRow) | {"converged": "true".__eq__}
    with (folder / "ranking.csv").open(newline="") as stream:
        return [
            RankingRow(**{name: read(row[name]) for name, read in readers.items()})
            for row in csv.DictReader(stream)
        ]


def _csv(names: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    cells = ([str(c).lower() if isinstance(c, bool) else c for c in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([names, *cells])
    return text.getvalue()
