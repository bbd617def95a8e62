"""`hme assign`: which expert each labelled row belongs to."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

from hme_cli.cli.output import header_option, output_option, write_table
from hme_cli.cli.predict import keep_option
from hme_cli.cli.reading import reading_options
from hme_cli.messages import say

if TYPE_CHECKING:
    from hme_cli.model.posterior import Model
    from hme_cli.tables.inputs import Batch


@click.command("assign")
@click.argument("model_file", metavar="MODEL", type=click.Path())
@click.argument("data", type=click.Path(allow_dash=True))
@output_option
@keep_option
@header_option
@reading_options
def command(
    model_file: str, data: str, output: str, keep: list[str], no_header: bool, reading: Any
) -> None:
    """Say which expert each labelled row belongs to.

    Unlike predict's top_expert, this uses the target, by Bayes' rule. It writes CSV, a row for each
    row of DATA: the likeliest expert, each expert's probability, their entropy, and the row's
    log_density and T_cdf. A low log_density, or a T_cdf near 0 or 1, marks an anomaly.

    \b
    Example:
      hme assign runs/toy data/toy.csv --keep x,t
    """
    from hme_cli.config.data import DataSettings
    from hme_cli.report.impossible import watched
    from hme_cli.storage.file import load_model, model_path
    from hme_cli.tables.inputs import read_inputs

    model, options = load_model(model_file), DataSettings(**reading)
    if len(model.trees) > 1:
        say(
            "Note: each tree divides the rows in its own way. For regimes, use the run's model.npz."
        )
    batches = read_inputs(
        data, model.schema, options, say, keep=keep, labelled=True, every_row=True
    )
    chunks = _assigned(model, watched(model, batches, "Such a row has the gates' weights"))
    write_table(chunks, output, [str(model_path(model_file)), data], header=not no_header)


def _assigned(model: Model, batches: Iterable[Batch]) -> Iterator[dict[str, Any]]:
    import polars as pl

    from hme_cli.model.schema import Dataset
    from hme_cli.prediction.memberships import assign, joined
    from hme_cli.prediction.predictive import row_chunks
    from hme_cli.report.columns import assignment_columns, kept_headings

    def parts() -> Iterator[tuple[Dataset, dict[str, pl.Series]]]:
        if model.schema.groups is not None:  # a group's rows may lie anywhere in the table
            whole = list(batches)
            kept = {
                name: pl.concat([batch.kept[name] for batch in whole]) for name in whole[0].kept
            }
            yield joined([batch.data for batch in whole]), kept
            return
        for batch in batches:
            for rows in row_chunks(model, len(batch.data.x)):
                yield batch.data.take(rows), {name: batch.kept[name][rows] for name in batch.kept}

    headings = None
    for data, kept in parts():
        results = assignment_columns(model, assign(model, data))
        headings = headings or kept_headings(kept, results)
        yield {headings[name]: cells for name, cells in kept.items()} | results
