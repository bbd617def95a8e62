"""Noticing targets that a model's family cannot take."""

from collections.abc import Iterable, Iterator

import numpy as np

from hme_cli.families import FAMILIES
from hme_cli.messages import counted, say
from hme_cli.model.posterior import Model
from hme_cli.prediction.memberships import impossible_rows
from hme_cli.tables.inputs import Batch


def watched(model: Model, batches: Iterable[Batch], consequence: str) -> Iterator[Batch]:
    """Pass the labelled batches on, and then warn of any such rows."""
    count, first = 0, ""
    for batch in batches:
        rows = np.flatnonzero(impossible_rows(model, batch.data))
        if len(rows) and not count:
            values = ", ".join(f"{value:g}" for value in batch.data.t[rows[0]])
            first = f"{batch.place(int(rows[0]))}: {values}"
        count += len(rows)
        yield batch
    if count:
        family = FAMILIES[model.family]
        say(
            f"Warning: {first} is impossible for this {family.title} model, whose target is "
            f"{family.requirement}. {consequence} ({counted(count, 'row')} in all). "
            "Correct the value, or fit again with another --family."
        )
