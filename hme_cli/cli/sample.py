"""`hme sample`: random draws from each row's predictive distribution."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

from hme_cli.cli.caps import uncapped_option, with_caps
from hme_cli.cli.output import header_option, output_option, write_table
from hme_cli.cli.reading import reading_options
from hme_cli.messages import say

if TYPE_CHECKING:
    from hme_cli.model.posterior import Model
    from hme_cli.tables.inputs import Batch


@click.command("sample")
@click.argument("model_file", metavar="MODEL", type=click.Path())
@click.argument("inputs", type=click.Path(allow_dash=True))
@click.option(
    "-n",
    "--draws",
    type=click.IntRange(1),
    default=1,
    metavar="K",
    help="Draws per row; 1 by default.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="S", help="The random seed; 0 by default."
)
@uncapped_option
@output_option
@header_option
@reading_options
def command(
    model_file: str,
    inputs: str,
    draws: int,
    seed: int,
    uncapped: bool,
    output: str,
    no_header: bool,
    reading: dict[str, Any],
) -> None:
    """Draw targets at random for each row of INPUTS.

    Writes CSV with the columns row and draw, both counted from 1, then the targets.

    \b
    Example:
      hme sample runs/toy/model.npz inputs.csv -n 100 --seed 1
    """
    from hme_cli.config.data import DataSettings
    from hme_cli.storage.file import load_model, model_path
    from hme_cli.tables.inputs import read_inputs

    model = load_model(model_file)
    read = read_inputs(inputs, model.schema, DataSettings(**reading), say)
    model, batches = with_caps(model, read, uncapped)
    sources = [str(model_path(model_file)), inputs]
    write_table(_drawn(model, batches, draws, seed), output, sources, not no_header)


def _drawn(
    model: Model, batches: Iterable[Batch], draws: int, seed: int
) -> Iterator[dict[str, Any]]:
    from hme_cli.prediction.predictive import CHUNK_CELLS, Predictor
    from hme_cli.prediction.sampling import Sampler
    from hme_cli.report.columns import sample_columns

    sampler, predictor, done = Sampler(seed), None, 0
    cells = len(model.schema.targets) ** 2
    block = max(1, 4 * CHUNK_CELLS // cells)  # more draws than this come one row at a time
    for batch in batches:
        predictor = predictor or Predictor(model, len(batch.data.x))
        for rows, prediction in predictor.chunks(batch.data, draws * cells):
            for first in range(0, draws, block):
                values = sampler.draw(prediction, min(block, draws - first))
                yield sample_columns(model, values, done + rows.start + 1, first + 1)
        done += len(batch.data.x)
