"""Small tables for the tests, and ways to look at what was read."""

import numpy as np

from hme_cli.config.data import DataSettings
from hme_cli.tables.inputs import read_inputs

ROWS = 30
_rng = np.random.default_rng(0)
A, B, Y = (_rng.normal(5, 2, ROWS).round(digits) for digits in (2, 1, 4))


def table(delimiter=",", header=True, **changes):
    """The columns a, b and y as text, with any of them replaced, added or (by None) removed."""
    columns = {k: v for k, v in ({"a": A, "b": B, "y": Y} | changes).items() if v is not None}
    rows = ([list(columns)] if header else []) + list(zip(*columns.values(), strict=True))
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def changed(values, cells):
    """The values, with those in the rows that `cells` names replaced."""
    return [cells.get(row, value) for row, value in enumerate(values)]


def cycle(*cells):
    return [cells[row % len(cells)] for row in range(ROWS)]


def raw(training, name):
    """A feature or a target of the training rows, back in the data's units."""
    schema, train = training.schema, training.train
    entries = zip(
        (*schema.features, *schema.targets),
        (*train.x.T[1:], *schema.forward(train.t).T),
        strict=True,
    )
    found = {getattr(e, "name", e.column): e.centre + e.scale * values for e, values in entries}
    return found[name]


def is_clean(training, names="aby"):
    """Whether exactly a, b and y were read."""
    return training.schema.inputs == tuple(names[:2]) and all(
        np.allclose(raw(training, name), values, rtol=1e-12, atol=0)
        for name, values in zip(names, (A, B, Y), strict=True)
    )


def said(training):
    return "\n".join(training.account + training.warnings)


def encoded(path, schema, **options):
    """The x that `predict` would see, and its notes."""
    notes = []
    batches = read_inputs(str(path), schema, DataSettings(**options), notes.append)
    return np.concatenate([batch.x for batch in batches]), "\n".join(notes)
