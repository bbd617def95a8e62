"""The old name of `rows_at`."""

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Schema


def encoded(schema: Schema, *values: Floats) -> Floats:
    entries = [f.entry(column) for f, column in zip(schema.features, values, strict=True)]
    return np.column_stack([np.ones(len(values[0])), *entries])
