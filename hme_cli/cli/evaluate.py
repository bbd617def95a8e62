"""`hme evaluate`: a model's scores on labelled rows."""

from typing import Any

import click

from hme_cli.cli.output import print_lines
from hme_cli.cli.reading import reading_options
from hme_cli.messages import say


@click.command("evaluate")
@click.argument("model_file", metavar="MODEL", type=click.Path())
@click.argument("data", type=click.Path(allow_dash=True))
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every digit.")
@reading_options
def command(model_file: str, data: str, as_json: bool, reading: dict[str, Any]) -> None:
    """Score a model on rows whose targets are known.

    Prints the mean log-likelihood per row, in the data's units, and either the accuracy or the
    RMSE, the standardised MSE and how often the 90% interval holds the truth.

    \b
    Example:
      hme evaluate runs/arm/model.npz arm-test.csv --json
    """
    import json

    import numpy as np

    from hme_cli.config.data import DataSettings
    from hme_cli.model.schema import Dataset
    from hme_cli.prediction.scores import evaluate
    from hme_cli.report.outline import score_lines
    from hme_cli.storage.file import load_model
    from hme_cli.tables.inputs import read_inputs

    model = load_model(model_file)
    batches = read_inputs(data, model.schema, DataSettings(**reading), say, labelled=True)
    scores = evaluate(
        model, (Dataset(x, t, np.ones(len(x))) for x, t, _ in batches if t is not None)
    )
    print_lines([json.dumps(scores, indent=2)] if as_json else score_lines(scores))
