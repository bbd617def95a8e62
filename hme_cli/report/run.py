"""Reading back what `hme select` wrote."""

import csv
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from hme_cli.errors import InputError
from hme_cli.model.posterior import Model
from hme_cli.search import results
from hme_cli.search.ranking import RankingRow, StartRow
from hme_cli.search.sizes import SizeRow
from hme_cli.search.variants.choice import FamilyRow
from hme_cli.storage.file import load_model

_NEEDED = ("summary.json", "model.npz", "config.yaml", "ranking.csv", "runs.csv", "trace.csv")
_Content = TypeVar("_Content")


class Run(NamedTuple):
    folder: Path
    model: Model
    summary: dict[str, Any]
    config: str
    ranking: list[RankingRow]
    starts: list[StartRow]
    trace: list[results.TraceRow]
    families: list[FamilyRow]
    sizes: Sequence[SizeRow] = ()

    @property
    def partial(self) -> bool:
        return bool(self.summary.get("partial"))

    @property
    def found_once(self) -> bool:
        """An older folder does not say."""
        return self.summary.get("reproduced") is False

    @property
    def wandered(self) -> bool:
        """Whether the search went from tree to tree, instead of trying each."""
        return self.summary.get("strategy") in ("grow", "mcmc") and not self.ranking[0].estimate


def read_run(folder: Path) -> Run:
    for name in _NEEDED:
        if not (folder / name).is_file():
            raise InputError(
                f"{folder} has no {name}. Name a folder that `hme select` wrote, such as runs/toy; "
                "if that run was killed, rerun it to finish."
            )

    def read(name: str, reader: Callable[[Path], _Content]) -> _Content:
        try:
            return reader(folder)
        except (ValueError, TypeError, csv.Error) as error:
            raise _damaged(folder / name, error) from error

    run = Run(
        folder,
        load_model(folder / "model.npz"),
        read("summary.json", lambda _: dict(json.loads((folder / "summary.json").read_bytes()))),
        (folder / "config.yaml").read_text("utf-8", errors="replace"),
        read("ranking.csv", results.read_ranking),
        read("runs.csv", results.read_starts),
        read("trace.csv", results.read_trace),
        read("families.csv", results.read_families),
        read("sizes.csv", results.read_sizes),
    )
    if not run.ranking or run.ranking[0].topology != run.model.trees[0].posterior.topology.spelling:
        raise _damaged(folder / "ranking.csv", "its first row is not the tree in model.npz")
    if not run.starts:
        raise _damaged(folder / "runs.csv", "it has no rows")
    return run


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged ({cause}). `hme select --force` writes it again.")
