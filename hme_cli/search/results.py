"""The files that hold a search's results."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_type_hints

from hme_cli import __version__
from hme_cli.config.loading import dump_settings
from hme_cli.config.settings import Settings
from hme_cli.files import replacing
from hme_cli.model.schema import Dataset
from hme_cli.prediction.scores import evaluate
from hme_cli.search.ranking import RankingRow, StartRow
from hme_cli.search.selection import Selection
from hme_cli.search.sizes import SizeRow
from hme_cli.search.variants.choice import FamilyRow
from hme_cli.storage.file import save_model


class TraceRow(NamedTuple):
    iteration: int
    bound: float


Row = TypeVar("Row")

_READERS: dict[Any, Callable[[str], Any]] = {
    int: int,
    int | None: lambda text: int(text) if text else None,
    float: float,
    float | None: lambda text: float(text) if text else None,
    bool: lambda text: text == "true",
}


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
    summary |= {
        "family": model.family,
        "point_masses": list(model.point_masses),
        "gating": settings.model.gating,
        "prior": model.priors.name,
        "reproduced": selection.reproduced,
        "bound_is_estimate": best.estimate,
        "set_aside": list(model.schema.set_aside),
        "transformed": model.schema.transformed,
        "notes": list(selection.notes),
    }
    return summary | ({"validation": selection.validation} if selection.validation else {})


def write_results(
    selection: Selection, settings: Settings, summary: dict[str, Any], folder: Path
) -> None:
    for name in ("model", "averaged", "forest"):
        if model := getattr(selection, name):
            save_model(model, folder / f"{name}.npz")
    trace = [(int(iteration), bound) for iteration, bound in selection.trace.tolist()]
    texts = {
        "ranking.csv": _csv(RankingRow._fields, selection.ranking),
        "sizes.csv": _csv(SizeRow._fields, selection.sizes),
        "families.csv": _csv(FamilyRow._fields, selection.families),
        "runs.csv": _csv(StartRow._fields, selection.starts),
        "trace.csv": _csv(TraceRow._fields, trace),
        "config.yaml": dump_settings(settings),
        "summary.json": json.dumps(summary, indent=2) + "\n",
    }
    for name, text in texts.items():
        with replacing(folder / name) as stream:
            stream.write(text.encode())


def read_ranking(folder: Path) -> list[RankingRow]:
    return _read(RankingRow, folder / "ranking.csv")


def read_starts(folder: Path) -> list[StartRow]:
    return _read(StartRow, folder / "runs.csv")


def read_families(folder: Path) -> list[FamilyRow]:
    """A folder of format 1 has none."""
    path = folder / "families.csv"
    return _read(FamilyRow, path) if path.exists() else []


def read_sizes(folder: Path) -> list[SizeRow]:
    """An older folder has none."""
    path = folder / "sizes.csv"
    return _read(SizeRow, path) if path.exists() else []


def read_trace(folder: Path) -> list[TraceRow]:
    return _read(TraceRow, folder / "trace.csv")


def _read(kind: type[Row], path: Path) -> list[Row]:
    """A column that an older format lacks gets its default."""
    readers = {name: _READERS.get(hint, str) for name, hint in get_type_hints(kind).items()}
    with path.open(newline="", encoding="utf-8") as stream:
        return [
            kind(**{name: read(row[name]) for name, read in readers.items() if name in row})
            for row in csv.DictReader(stream)
        ]


def _csv(names: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    cells = ([str(c).lower() if isinstance(c, bool) else c for c in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([names, *cells])
    return text.getvalue()
