"""Finding a run's rows again. A model file holds none, and the tables may have moved or changed."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hme_cli.config.loading import load_settings
from hme_cli.errors import InputError
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Feature, Schema, Target
from hme_cli.report.page.run import Run
from hme_cli.tables.training import Training, load_training

MAX_ROWS = 20_000
_WITHOUT_TEST = {"data.test": None, "data.test_rows": None}


class Rows(NamedTuple):
    """Up to MAX_ROWS of each kind, in random order."""

    train: Dataset | None
    test: Dataset | None
    notes: list[str]  # what could not be found


def find_rows(run: Run, train: str | None, test: str | None) -> Rows:
    """`train` and `test` replace the tables that the run's config names, and have to be usable."""
    flags: dict[str, Any] = {"data.train": train} if train else {}
    if test:
        flags |= {"data.test": test, "data.test_rows": None}
    try:
        return _sampled(_load(run, flags), [])
    except InputError as error:
        if test:
            raise
        about_test = f"The test rows cannot be read; --test FILE names them. {error}"
    try:
        return _sampled(_load(run, flags | _WITHOUT_TEST), [about_test])
    except InputError as error:
        if train:
            raise
        note = "The figures that need the training rows are left out; --data FILE names the table."
        return Rows(None, None, [f"{note} {error}"])


def _load(run: Run, flags: dict[str, Any]) -> Training:
    settings = load_settings(str(run.folder / "config.yaml"), flags)
    data = replace(settings.data, url=None)  # a report downloads nothing
    for source in filter(None, (data.train, data.test)):
        if source == "-" or not Path(source).is_file():
            where = "standard input" if source == "-" else f"{source}, which is no longer a file"
            raise InputError(f"The run read {where}.")
    training = load_training(data, settings.model)
    if not _alike(training.schema, run.model.schema):
        raise InputError(f"{data.train} does not hold the rows that the model was fitted to.")
    return training


def _alike(one: Schema, other: Schema) -> bool:
    """The same columns with the same means and spreads, but for another machine's rounding."""
    (names, scaling), (other_names, other_scaling) = _outline(one), _outline(other)
    return names == other_names and np.allclose(scaling, other_scaling, 1e-9, 1e-9 * scaling[1])


def _outline(schema: Schema) -> tuple[list[str], Floats]:
    parts: list[Feature | Target] = [*schema.features, *schema.targets]
    names = [
        *(f.name for f in schema.features),
        *(t.column for t in schema.targets),
        *schema.classes,
    ]
    return names, np.array([(part.centre, part.scale) for part in parts]).T


def _sampled(training: Training, notes: list[str]) -> Rows:
    def sample(data: Dataset) -> Dataset:
        chosen = np.random.default_rng(0).permutation(len(data.x))[:MAX_ROWS]
        return data.take(chosen)

    return Rows(sample(training.train), training.test and sample(training.test), notes)
