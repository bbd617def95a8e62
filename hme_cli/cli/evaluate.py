"""`hme evaluate`: a model's scores on labelled rows."""

from typing import Any

import click

from hme_cli.cli.caps import uncapped_option, with_caps
from hme_cli.cli.output import print_lines
from hme_cli.cli.reading import reading_options
from hme_cli.messages import say


@click.command("evaluate")
@click.argument("model_file", metavar="MODEL", type=click.Path())
@click.argument("data", type=click.Path(allow_dash=True))
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every digit.")
@uncapped_option
@reading_options
def command(
    model_file: str, data: str, as_json: bool, uncapped: bool, reading: dict[str, Any]
) -> None:
    """Score a model on rows whose targets are known.

    Prints the mean log-likelihood per row, in the data's units. For classes it adds the accuracy,
    and for two the AUC; for numbers the RMSE, the standardised MSE, how often the 90% interval
    holds the truth, and the CRPS. The baseline's are those of a model that ignores the inputs.

    \b
    Example:
      hme evaluate runs/arm/model.npz arm-test.csv --json
    """
    import json

    from hme_cli.config.data import DataSettings
    from hme_cli.prediction.scores import evaluate
    from hme_cli.report.impossible import watched
    from hme_cli.report.scores import score_lines
    from hme_cli.storage.file import load_model
    from hme_cli.tables.inputs import read_inputs

    model = load_model(model_file)
    read = read_inputs(data, model.schema, DataSettings(**reading), say, labelled=True)
    model, batches = with_caps(model, read, uncapped)
    batches = watched(model, batches, "The log-likelihood leaves out such rows")
    scores = evaluate(model, (batch.data for batch in batches))
    print_lines([json.dumps(scores, indent=2)] if as_json else score_lines(scores))
