"""`--uncapped`, and the warning that advises it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import click

from hme_cli.messages import say

if TYPE_CHECKING:
    from hme_cli.model.posterior import Model
    from hme_cli.tables.inputs import Batch

uncapped_option = click.option(
    "--uncapped",
    is_flag=True,
    help="Under a log link, follow growth or decay beyond the training rows.",
)


def with_caps(
    model: Model, batches: Iterable[Batch], lifted: bool
) -> tuple[Model, Iterable[Batch]]:
    """The model to predict with, and the batches, after which comes any warning."""
    from hme_cli.prediction.caps import uncapped

    return (uncapped(model), batches) if lifted else (model, _watched(model, batches))


def _watched(model: Model, batches: Iterable[Batch]) -> Iterator[Batch]:
    from hme_cli.prediction.caps import capped_rows, caps_warning

    count, rows, first = 0, 0, ""
    for batch in batches:
        capped = capped_rows(model, batch.data)
        first = first or (batch.place(int(capped.argmax())) if capped.any() else "")
        count, rows = count + int(capped.sum()), rows + len(capped)
        yield batch
    if count:
        say(f"Warning: {caps_warning(count, rows, first, 'add --uncapped')}")
