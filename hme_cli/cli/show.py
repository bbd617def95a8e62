"""`hme show`: a model's tree, in the data's units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hme_cli.cli.output import print_lines, write_table
from hme_cli.errors import InputError

if TYPE_CHECKING:
    from hme_cli.model.posterior import Model


@click.command("show")
@click.argument("model_file", metavar="MODEL", type=click.Path())
@click.option("--tree", type=click.IntRange(1), metavar="N", help="One tree of an average.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every digit.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, a row for each coefficient.")
def command(model_file: str, tree: int | None, as_json: bool, as_csv: bool) -> None:
    """Print a model's gates and experts, in the data's units.

    For averaged.npz and forest.npz it lists the trees, unless --tree picks one.

    \b
    Example:
      hme show runs/toy
      hme show runs/toy --csv > coefficients.csv
    """
    import json

    from hme_cli.report.outline import outline
    from hme_cli.storage.file import load_model

    if as_json and as_csv:
        raise InputError("--json and --csv are two forms of the same output. Give one.")
    model = load_model(model_file)
    if tree and tree > len(model.trees):
        raise InputError(
            f"--tree is {tree}, but the last tree of {model_file} is {len(model.trees)}."
        )
    indices = [tree - 1] if tree else list(range(len(model.trees)))
    if as_json:
        print(json.dumps(_document(model, indices), indent=2))
    elif as_csv:
        from hme_cli.report.coefficients import coefficient_table

        write_table([coefficient_table(model, indices).to_dict()], "-", [], header=True)
    else:
        print_lines(outline(model, indices[0] if len(indices) == 1 else None))


def _document(model: Model, indices: list[int]) -> dict[str, Any]:
    from dataclasses import asdict

    from hme_cli.prediction.description import describe, relevance

    schema = model.schema
    return {
        "task": "classification" if schema.classes else "regression",
        "inputs": schema.inputs,
        "targets": [target.column for target in schema.targets],
        "classes": schema.classes,
        "rows": model.rows,
        "method": model.method,
        "prior": {"a": model.prior[0], "b": model.prior[1], "sharing": model.sharing},
        "relevance": relevance(model) if model.sharing == "input" else None,
        "trees": [asdict(describe(model, index)) for index in indices],
        "family": model.family,
        "point_masses": model.point_masses,
        **{role: getattr(schema, role) for role in ("exposure", "trials", "censored", "groups")},
        "set_aside": schema.set_aside,
        "transformed": schema.transformed,
    }
