"""run.json: what a run was given, so that a rerun can tell whether it may carry on."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hme_cli import __version__
from hme_cli.config.loading import by_key
from hme_cli.config.settings import PriorSettings, Settings
from hme_cli.errors import InputError
from hme_cli.execution.old_runs import FORMAT_1_DEFAULTS, format_1_results, with_later_settings
from hme_cli.files import replacing
from hme_cli.model.schema import Dataset, Schema

FORMAT_VERSION = 3
_JOURNAL_SERIES = "0.1.0"  # hashed into every journal's name, so it must not follow the version

# These decide which tasks are run, but not what any task gives.
_AMOUNTS = ("search.restarts", "search.chains", "search.forest")
_RANGE = ("search.max_depth", "search.min_experts", "search.max_experts", "search.topologies")
_FREE = ("search.folds",)
# These say where the data are. The checksums say what they are, but not how the rest are used.
_PLACES = ("data.train", "data.test", "data.url", "data.sha256", "data.offline_hint")
_ROLES = ("exposure", "trials", "censored", "event", "upper", "groups", "shared_inputs", "order")
_USES = ("data.adapt", *(f"data.{role}" for role in _ROLES))
_PRIOR = ("model.prior.name", "model.prior.a", "model.prior.b")


@dataclass(frozen=True)
class RunRecord:
    settings: dict[str, Any]  # by dotted key
    defaults: dict[str, Any]  # what the command left unsaid had these values, and keeps them
    trees: list[str] | list[int]  # the trees to try, or the limits on growth
    rows: int
    train: str  # checksums of the encoded rows
    test: str | None
    journal: str  # the name in the journal's first frame
    results: list[str]  # the files that a finished run wrote
    finished: bool = False
    version: str = __version__
    format: int = FORMAT_VERSION

    @staticmethod
    def of(
        settings: Settings,
        defaults: Mapping[str, Any],
        trees: list[Any],
        schema: Schema,
        train: Dataset,
        test: Dataset | None,
    ) -> RunRecord:
        """`defaults` are those taken from an earlier run."""
        flat, checksum = by_key(settings), _checksum(schema, train)
        return RunRecord(
            settings=flat,
            defaults=by_key(Settings()) | dict(defaults),
            trees=trees,
            rows=len(train.x),
            train=checksum,
            test=test and _checksum(schema, test),
            journal=_journal_name(checksum, flat),
            results=[],
        )

    @staticmethod
    def read(path: Path, classifies: bool | None = None) -> RunRecord | None:
        """In today's format; None if the file is missing or is not a record.

        The family of a run of format 1 is left out until it is known whether that `classifies`.
        """
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] <= FORMAT_VERSION:
                return _upgraded(stored, classifies)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            return None
        raise InputError(f"{path} is from a newer hme. Upgrade, or choose another --out.")

    def write(self, path: Path) -> None:
        with replacing(path) as stream:
            stream.write(json.dumps(asdict(self), indent=2).encode() + b"\n")

    def repeats(self, earlier: RunRecord) -> bool:
        """Whether it would give the same results."""
        same_rows = (self.train, self.test) == (earlier.train, earlier.test)
        return same_rows and all(key in _PLACES for key in self.changes(earlier))

    def changes(self, earlier: RunRecord) -> list[str]:
        old, new = earlier.settings, self.settings
        same = _PRIOR if _prior_of(old) == _prior_of(new) else ()  # however it is spelt
        return [key for key in {**old, **new} if old.get(key) != new.get(key) and key not in same]

    def conflicts(self, earlier: RunRecord) -> Iterator[str]:
        """Each reason why this run cannot take over from the earlier one."""
        old, new, changed = earlier.settings, self.settings, self.changes(earlier)

        def change(key: str) -> str:
            return f"{key} was {json.dumps(old.get(key))} and is now {json.dumps(new.get(key))}"

        if self.train != earlier.train:
            yield f"the training data differ ({earlier.rows:,} rows then, {self.rows:,} now)"
            yield from (change(key) for key in changed if _in_checksum(key))
        yield from (change(key) for key in changed if _is_fixed(key))
        yield from (change(key) for key in _AMOUNTS if new[key] < old[key])
        if not {"search.strategy", "model.gating"} & set(changed) and not self._covers(earlier):
            yield from (f"{change(key)}, which drops trees" for key in changed if key in _RANGE)

    def _covers(self, earlier: RunRecord) -> bool:
        if any(isinstance(tree, str) for tree in [*self.trees, *earlier.trees]):
            return set(self.trees) >= set(earlier.trees)
        now, then = np.array([self.trees, earlier.trees]) * [-1, 1, 1]  # fewest, most, deepest
        return bool((now >= then).all())


def _upgraded(stored: dict[str, Any], classifies: bool | None) -> RunRecord:
    """Raises TypeError or the like if it is not a record."""
    if stored["format"] == 1:
        stored |= {
            "defaults": FORMAT_1_DEFAULTS,
            "journal": _journal_name(stored["train"], stored["settings"]),
            "results": format_1_results(stored["settings"]),
        }
    record = RunRecord(**stored)
    settings = with_later_settings(record.settings, classifies)
    counts = [record.rows, *(settings[key] for key in _AMOUNTS)]
    names = [record.journal, *record.results]
    kinds = {type(tree) for tree in record.trees}
    if not (
        all(isinstance(count, int) for count in counts)
        and all(isinstance(name, str) for name in names)
        and (kinds <= {str} or (kinds == {int} and len(record.trees) == 3))
    ):
        raise TypeError
    defaults = with_later_settings(record.defaults, classifies)
    return replace(record, settings=settings, defaults=defaults)


def _prior_of(settings: Mapping[str, Any]) -> tuple[float, float] | None:
    name, a, b = (settings.get(key) for key in _PRIOR)
    return PriorSettings(a, b, name=name or "auto").pair(adapt=bool(settings.get("data.adapt")))


def _in_checksum(key: str) -> bool:
    return key == "model.task" or (key.startswith("data.") and key not in _USES)


def _is_fixed(key: str) -> bool:
    """Whether a task's outcome may depend on it, other than through the rows."""
    return not _in_checksum(key) and key not in _AMOUNTS + _RANGE + _FREE


def _journal_name(checksum: str, settings: Mapping[str, Any]) -> str:
    fixed = {key: settings[key] for key in settings if _is_fixed(key)}
    parts = [_JOURNAL_SERIES, checksum, fixed]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _checksum(schema: Schema, data: Dataset) -> str:
    """Of the rows, and of the fields that the schema had in format 1. New fields change nothing."""
    # The cycles on offer come last, and follow from their dates.
    features = tuple(f for f in schema.features if not (f.optional and f.is_cycle))
    schema, data = (
        replace(schema, features=features),
        data._replace(x=data.x[:, : 1 + len(features)]),
    )
    digest = hashlib.sha256(json.dumps(_first_fields(schema), default=float).encode())
    optional = np.flatnonzero([feature.optional for feature in schema.features])
    roles = (a for a in (data.sizes, data.censored, data.groups, data.upper) if a is not None)
    for array in (data.x, schema.forward(data.t), data.weights, *roles, optional):
        digest.update(np.ascontiguousarray(array, "<f8").data)
    return digest.hexdigest()


def _first_fields(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_first_fields(item) for item in value]
    if not is_dataclass(value):
        return value
    return {f.name: _first_fields(getattr(value, f.name)) for f in fields(value) if not f.kw_only}
