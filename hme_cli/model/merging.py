"""One form for all the ways to write the same weighted rows."""

import numpy as np

from hme_cli.model.schema import Dataset

MOST_MERGED_ROWS = 50_000  # beyond this, sorting costs more than exactness is worth


def merged(data: Dataset) -> Dataset:
    """The distinct rows, sorted, each with its total weight.

    Rounding errors steer a search. In this form neither the order of the rows, nor whether a row
    is repeated or weighted, changes them.
    """
    if len(data.x) > MOST_MERGED_ROWS:
        return data
    columns = [part for part in data._replace(weights=data.t[:, :0]) if part is not None]
    _, first, copies = np.unique(
        np.column_stack(columns), axis=0, return_index=True, return_inverse=True
    )
    weights = np.bincount(copies.ravel(), data.weights).astype(float)
    return data.take(first)._replace(weights=weights)
