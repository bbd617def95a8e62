"""run.json: what a run was given, so that a rerun can tell whether it may carry on."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hme_cli import __version__
from hme_cli.config.settings import Settings
from hme_cli.errors import InputError
from hme_cli.files import replacing
from hme_cli.model.schema import Dataset, Schema

FORMAT_VERSION = 1

# These decide which tasks are run, but not what any task gives.
_AMOUNTS = ("search.restarts", "search.chains", "search.forest")
_RANGE = ("search.max_depth", "search.min_experts", "search.max_experts", "search.topologies")


@dataclass(frozen=True)
class Record:
    settings: dict[str, Any]  # by dotted key
    trees: list[str] | list[int]  # the trees to try, or the limits on growth
    rows: int
    train: str  # checksums of the encoded rows
    test: str | None
    finished: bool = False
    version: str = __version__
    format: int = FORMAT_VERSION

    @staticmethod
    def of(
        settings: Settings, trees: list[Any], schema: Schema, train: Dataset, test: Dataset | None
    ) -> Record:
        flat = json.loads(json.dumps(_flattened(settings)))
        checksums = _checksum(schema, train), test and _checksum(schema, test)
        return Record(flat, trees, len(train.x), *checksums)

    @staticmethod
    def read(path: Path) -> Record | None:
        """None if the file is missing or is not a record."""
        try:
            stored = json.loads(path.read_bytes())
            newer = stored["format"] > FORMAT_VERSION
            if not newer:
                # A setting added since then had, in effect, its default.
                defaults = json.loads(json.dumps(_flattened(Settings())))
                return Record(**stored | {"settings": defaults | stored["settings"]})
        except (FileNotFoundError, ValueError, TypeError, KeyError):
            return None
        raise InputError(f"{path} is from a newer hme. Upgrade, or choose another --out.")

    def write(self, path: Path) -> None:
        with replacing(path) as stream:
            stream.write(json.dumps(asdict(self), indent=2).encode() + b"\n")

    @property
    def name(self) -> str:
        """The same for runs whose tasks have the same outcomes."""
        parts = [self.version, self.train, self._fixed]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def repeats(self, earlier: Record) -> bool:
        """Whether it would write the same files."""
        return all(
            getattr(self, field) == getattr(earlier, field)
            for field in ("settings", "train", "test")
        )

    def conflicts(self, earlier: Record) -> Iterator[str]:
        """Each reason why this run cannot take over from the earlier one."""
        old, new = earlier.settings, self.settings

        def change(key: str) -> str:
            return f"{key} was {json.dumps(old.get(key))} and is now {json.dumps(new.get(key))}"

        changed = [key for key in {**old, **new} if old.get(key) != new.get(key)]
        if self.train != earlier.train:
            yield f"the training data differ ({earlier.rows:,} rows then, {self.rows:,} now)"
            yield from (change(key) for key in changed if _describes_data(key))
        yield from (change(key) for key in changed if key in self._fixed | earlier._fixed)
        yield from (change(key) for key in _AMOUNTS if new[key] < old[key])
        if "search.strategy" not in changed and not self._covers(earlier):
            yield from (f"{change(key)}, which drops trees" for key in changed if key in _RANGE)

    @property
    def _fixed(self) -> dict[str, Any]:
        """The settings that may not change. The checksum stands for those about the data."""
        return {
            key: value
            for key, value in self.settings.items()
            if not _describes_data(key) and key not in _AMOUNTS + _RANGE
        }

    def _covers(self, earlier: Record) -> bool:
        if self.settings["search.strategy"] != "grow":
            return set(self.trees) >= set(earlier.trees)
        now, then = np.array([self.trees, earlier.trees]) * [-1, 1, 1]
        return bool((now >= then).all())


def _describes_data(key: str) -> bool:
    return key.startswith("data.") or key == "model.task"


def _flattened(settings: Settings) -> dict[str, Any]:
    def walk(section: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in section.items():
            if isinstance(value, dict):
                yield from walk(value, f"{prefix}{name}.")
            else:
                yield prefix + name, value

    return {key: value for key, value in walk(asdict(settings), "") if key != "output.dir"}


def _checksum(schema: Schema, data: Dataset) -> str:
    """Of the fields that format 1 had, and of later ones only where they are used."""
    digest = hashlib.sha256(json.dumps(_in_use(schema), default=float).encode())
    for array in (data.x, schema.forward(data.t), *(a for a in data[2:] if a is not None)):
        digest.update(np.ascontiguousarray(array, "<f8").data)
    return digest.hexdigest()


def _in_use(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_in_use(item) for item in value]
    if not is_dataclass(value):
        return value
    return {
        field.name: _in_use(getattr(value, field.name))
        for field in fields(value)
        if not field.kw_only or getattr(value, field.name) != field.default
    }
