"""Finding a run's rows again. A model file holds none, and the tables may have moved or changed."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hme_cli.config.loading import load_settings
from hme_cli.errors import InputError
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.report.analysis.variables import observed_targets
from hme_cli.report.run import Run
from hme_cli.tables.training import Training, reread

MAX_ROWS = 20_000
_WITHOUT_TEST = {"data.test": None, "data.test_rows": None}
_WILD = 5.0  # deviations; a cell this far out may have had no say in its column's centre


class Samples(NamedTuple):
    """Up to MAX_ROWS of each kind, in random order."""

    train: Dataset | None
    test: Dataset | None
    notes: list[str]  # what could not be found


def find_samples(run: Run, train: str | None, test: str | None) -> Samples:
    """`train` and `test` replace the tables that the run's config names, and have to be usable."""
    flags: dict[str, Any] = {"data.train": train} if train else {}
    if test:
        flags |= {"data.test": test, "data.test_rows": None}
    try:
        return _samples(_load(run, flags), [])
    except InputError as error:
        if test:
            raise
        about_test = f"The test rows cannot be read; --test FILE names them. {error}"
    try:
        return _samples(_load(run, flags | _WITHOUT_TEST), [about_test])
    except InputError as error:
        if train:
            raise
        note = "The figures that need the training rows are left out; --data FILE names the table."
        return Samples(None, None, [f"{note} {error}"])


def sampled(data: Dataset) -> Dataset:
    """Up to MAX_ROWS, in random order. Groups stay whole, unless the first is too large."""
    rng = np.random.default_rng(0)
    order = rng.permutation(len(data.x))
    if data.groups is not None and len(order) > MAX_ROWS:
        turns = rng.permutation(data.groups.max() + 1)[data.groups[order]]
        first_left_out = np.sort(turns)[MAX_ROWS]
        order = order[turns < first_left_out] if first_left_out > turns.min() else order
    return data.take(order[:MAX_ROWS])


def _samples(training: Training, notes: list[str]) -> Samples:
    return Samples(sampled(training.train), training.test and sampled(training.test), notes)


def _load(run: Run, flags: dict[str, Any]) -> Training:
    settings = load_settings(str(run.folder / "config.yaml"), flags)
    data = replace(settings.data, url=None)  # a report downloads nothing
    for source in filter(None, (data.train, data.test)):
        if source == "-" or not Path(source).is_file():
            where = "standard input" if source == "-" else f"{source}, which is no longer a file"
            raise InputError(f"The run read {where}.")
    training = reread(data, run.model.schema)
    if not _fitted_to(run.model, training.train):
        raise InputError(f"{data.train} does not hold the rows that the model was fitted to.")
    return training


def _fitted_to(model: Model, data: Dataset) -> bool:
    """As many rows, with the same centres and ranges, but for another machine's rounding."""
    schema = model.schema
    if len(data.x) != model.rows:
        return False
    centred = [data.x[:, entry] for entry, f in enumerate(schema.features, 1) if not f.factors]
    targets = [] if schema.classes else observed_targets(schema, data)
    for target, (_, values, _) in zip(schema.targets, targets, strict=False):
        if target.link == "identity" and not model.point_masses:
            centred.append(target.forward(values))
        elif not schema.trials and not np.isclose(values, target.high, rtol=1e-9, atol=0).any():
            return False
    return all(
        abs(np.average(column, weights=data.weights)) < 1e-6 or np.abs(column).max() > _WILD
        for column in centred
    )
