"""Reading back what `hme select` wrote."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from hme_cli.errors import InputError
from hme_cli.model.posterior import Model
from hme_cli.storage.file import load_model

_TABLES: dict[str, dict[str, Any]] = {
    "ranking.csv": {
        **dict.fromkeys(("rank", "experts", "depth", "restarts", "hits"), pl.Int64),
        **dict.fromkeys(("bound", "delta", "weight"), pl.Float64),
        "topology": pl.String,
        "converged": pl.Boolean,
    },
    "runs.csv": {"topology": pl.String, "bound": pl.Float64, "status": pl.String},
    "trace.csv": {"iteration": pl.Int64, "bound": pl.Float64},
}


class Run(NamedTuple):
    folder: Path
    model: Model
    summary: dict[str, Any]
    config: str
    ranking: pl.DataFrame
    starts: pl.DataFrame
    trace: pl.DataFrame

    @property
    def grown(self) -> bool:
        return self.summary.get("strategy") == "grow"


def read_run(folder: Path) -> Run:
    for name in ("summary.json", "model.npz", "config.yaml", *_TABLES):
        if not (folder / name).is_file():
            raise InputError(
                f"{folder} has no {name}. Name a folder that `hme select` wrote, such as runs/toy; "
                "if that run was killed, rerun it to finish."
            )
    model = load_model(folder / "model.npz")
    config = (folder / "config.yaml").read_text("utf-8", errors="replace")
    run = Run(folder, model, _summary(folder), config, *(_table(folder / n) for n in _TABLES))
    chosen = model.trees[0].posterior.topology.spelling
    if run.ranking.is_empty() or run.ranking["topology"][0] != chosen:
        raise _damaged(folder / "ranking.csv", "its first row is not the tree in model.npz")
    return run


def _summary(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "summary.json").read_bytes()))
    except (ValueError, TypeError) as error:
        raise _damaged(folder / "summary.json", error) from error


def _table(path: Path) -> pl.DataFrame:
    types = _TABLES[path.name]
    try:
        table = pl.read_csv(path.read_bytes(), schema_overrides=types).select(*types)
    except pl.exceptions.PolarsError as error:
        raise _damaged(path, str(error).splitlines()[0]) from error
    required = table.drop("bound") if path.name == "runs.csv" else table  # a failure has no bound
    if any(column.has_nulls() for column in required):
        raise _damaged(path, "it has an empty cell")
    return table


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged ({cause}). `hme select --force` writes it again.")
