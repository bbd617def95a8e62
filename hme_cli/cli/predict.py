"""`hme predict`: the predictive distribution of each row, as CSV."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from hme_cli.cli.caps import uncapped_option, with_caps
from hme_cli.cli.lists import comma_separated
from hme_cli.cli.output import header_option, output_option, write_table
from hme_cli.cli.reading import reading_options
from hme_cli.errors import InputError, suggestion
from hme_cli.limits import MAX_EXPERTS, MAX_MAGNITUDE
from hme_cli.messages import say

if TYPE_CHECKING:
    from hme_cli.model.posterior import Model
    from hme_cli.prediction.mean_interval import MeanIntervals
    from hme_cli.report.columns import Extras
    from hme_cli.tables.inputs import Batch


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _levels(context: click.Context, option: click.Parameter, values: Sequence[str]) -> list[float]:
    texts = comma_separated(context, option, values)
    for text in texts:
        if not 1e-15 <= _number(text) <= 1 - 1e-15:
            raise click.BadParameter(f"{text!r} is not a number between 0 and 1. Write 5% as 0.05.")
    return list(dict.fromkeys(map(float, texts)))


def _limits(
    context: click.Context, option: click.Parameter, values: Sequence[str]
) -> dict[str, float]:
    limits = {text: _number(text) for text in comma_separated(context, option, values)}
    for text, limit in limits.items():
        if not abs(limit) <= MAX_MAGNITUDE:
            raise click.BadParameter(f"{text!r} is not a value of the target. Write it as in 2.5.")
    return limits


keep_option = click.option(
    "--keep",
    multiple=True,
    callback=comma_separated,
    metavar="A,B",
    help="Copy these columns of the table through.",
)


@click.command("predict")
@click.argument("model_file", metavar="MODEL", type=click.Path())
@click.argument("inputs", type=click.Path(allow_dash=True))
@output_option
@click.option(
    "--quantiles",
    multiple=True,
    callback=_levels,
    metavar="P,Q",
    help="Add these quantiles, such as 0.05,0.95.",
)
@click.option(
    "--above",
    multiple=True,
    callback=_limits,
    metavar="U,V",
    help="Add the probability of exceeding each of these values.",
)
@click.option(
    "--modes",
    type=click.IntRange(1, MAX_EXPERTS),
    metavar="K",
    help="Add up to K distinct peaks of the density, with their weights.",
)
@click.option("--components", is_flag=True, help="Add every expert's weight, mean and spread.")
@click.option(
    "--mean-interval",
    type=float,
    metavar="P",
    help="Add an interval of this level, such as 0.9, for the mean or each class's probability.",
)
@uncapped_option
@keep_option
@click.option(
    "--columns",
    multiple=True,
    callback=comma_separated,
    metavar="A,B",
    help="Write only these columns, in this order.",
)
@header_option
@reading_options
def command(
    model_file: str,
    inputs: str,
    output: str,
    quantiles: list[float],
    above: dict[str, float],
    modes: int | None,
    components: bool,
    mean_interval: float | None,
    uncapped: bool,
    keep: list[str],
    columns: list[str],
    no_header: bool,
    reading: dict[str, Any],
) -> None:
    """Predict each row of INPUTS, and write CSV in the same order.

    For a target T: T_mean, T_std, and T_top, the most probable expert's mean, which is one tree's
    answer where there are several. top_expert goes by the inputs alone; `hme assign` says which
    expert a row with a known target belongs to. For a classifier: T, and p_LABEL for each class.
    Columns are matched by name; `-` is standard input.

    \b
    Example:
      hme predict runs/toy/model.npz inputs.csv --keep x --quantiles 0.05,0.95
    """
    from pathlib import Path

    from hme_cli.config.data import DataSettings
    from hme_cli.report.ambiguity import AmbiguityWatch
    from hme_cli.report.columns import Extras
    from hme_cli.storage.file import load_model, model_path
    from hme_cli.tables.inputs import read_inputs

    model = load_model(model_file)
    read = read_inputs(inputs, model.schema, DataSettings(**reading), say, keep=keep)
    model, batches = with_caps(model, read, uncapped)
    intervals = None if mean_interval is None else _intervals(model, mean_interval)
    watch = AmbiguityWatch(model)
    extras = Extras(quantiles, modes or 0, components, above)
    chunks = _predicted(model, watch.over(batches), extras, intervals)
    if columns:
        chunks = ({name: chunk[name] for name in _known(columns, chunk)} for chunk in chunks)
    write_table(chunks, output, [str(model_path(model_file)), inputs], header=not no_header)
    means = {f"{target.column}_mean" for target in model.schema.targets}
    if means.intersection(columns or means) and (note := watch.note()):
        say(note)
    if (forest := Path(model_file) / "forest.npz").is_file():
        say(f"Note: this used the chosen tree, model.npz. To use the run's forest, name {forest}.")


def _intervals(model: Model, level: float) -> MeanIntervals:
    from hme_cli.prediction.doubt import doubt_note
    from hme_cli.prediction.mean_interval import MeanIntervals

    intervals = MeanIntervals(model, level)
    if len(model.trees) == 1 and (note := doubt_note(model)):
        say(f"Note: {note}")
    return intervals


def _predicted(
    model: Model, batches: Iterable[Batch], extras: Extras, intervals: MeanIntervals | None
) -> Iterator[dict[str, Any]]:
    from hme_cli.prediction.predictive import Predictor
    from hme_cli.report.columns import kept_headings, prediction_columns

    headings, predictor = None, None
    for batch in batches:
        predictor = predictor or Predictor(model, len(batch.data.x))
        for rows, mixture in predictor.chunks(batch.data, extras.modes * len(model.schema.targets)):
            ends = intervals(batch.data.take(rows)) if intervals else None
            results = prediction_columns(model, mixture, extras, ends)
            headings = headings or kept_headings(batch.kept, results)
            yield {headings[name]: cells[rows] for name, cells in batch.kept.items()} | results


def _known(wanted: list[str], available: Collection[str]) -> list[str]:
    from hme_cli.messages import listing

    if unknown := [name for name in wanted if name not in available]:
        raise InputError(
            f"--columns: there is no output {listing(unknown)}.{suggestion(unknown[0], available)} "
            f"The outputs are {listing(available, 20)}. "
            "--keep, --quantiles, --above, --modes, --components and --mean-interval add more."
        )
    return wanted
