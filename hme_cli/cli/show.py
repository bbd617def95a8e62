"""`hme show`: a model's tree, in the data's units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from hme_cli.cli.lists import comma_separated
from hme_cli.cli.output import print_lines, write_table
from hme_cli.errors import InputError
from hme_cli.messages import say

if TYPE_CHECKING:
    from hme_cli.model.posterior import Model
    from hme_cli.prediction.description import View


@click.command("show")
@click.argument("model_file", metavar="MODEL", type=click.Path())
@click.option("--tree", type=click.IntRange(1), metavar="N", help="One tree of an average.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every digit.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, a row for each coefficient.")
@click.option(
    "--interval", type=float, metavar="P", help="Print intervals of this level, such as 0.95."
)
@click.option(
    "--reference",
    multiple=True,
    callback=comma_separated,
    metavar="COL=LEVEL",
    help="Give a category's other levels against this one; repeatable.",
)
@click.option("--differences", is_flag=True, help="Add the differences between each two experts.")
@click.option("--exp", is_flag=True, help="Give odds and rate ratios, not their logarithms.")
def command(
    model_file: str,
    tree: int | None,
    as_json: bool,
    as_csv: bool,
    interval: float | None,
    reference: list[str],
    differences: bool,
    exp: bool,
) -> None:
    """Print a model's gates and experts, in the data's units.

    For averaged.npz and forest.npz it lists the trees, unless --tree picks one.

    \b
    Example:
      hme show runs/toy
      hme show runs/toy --csv --interval 0.95 --differences > coefficients.csv
    """
    import json

    from hme_cli.prediction.description import View, tree_notes
    from hme_cli.report.coefficients import check_view, coefficient_table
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
    view = check_view(model, View(interval, _references(model, reference), differences, exp))
    if as_json:
        print(json.dumps(_document(model, indices, view), indent=2))
    elif as_csv:
        write_table([coefficient_table(model, indices, view).to_dict()], "-", [], header=True)
        for note in dict.fromkeys(note for index in indices for note in tree_notes(model, index)):
            say(f"Note: {note}")
    else:
        print_lines(outline(model, indices[0] if len(indices) == 1 else None, view))


def _references(model: Model, texts: list[str]) -> dict[str, str]:
    """Both a column's name and a level may hold an equals sign."""
    levels = {f.name: (f.column, f.level or "") for f in model.schema.features if f.kind == "level"}
    found: dict[str, str] = {}
    for text in texts:
        if "=" not in text:
            raise InputError(
                f"--reference takes a column and a level, as in dose=low, not {text!r}."
            )
        column, level = levels.get(text) or text.split("=", 1)
        if found.setdefault(column, level) != level:
            raise InputError(f"--reference gives {column!r} two levels. Give one.")
    return found


def _document(model: Model, indices: list[int], view: View) -> dict[str, Any]:
    from dataclasses import asdict

    from hme_cli.prediction.description import describe, relevance
    from hme_cli.report.coefficients import coefficient_table, covariance_table
    from hme_cli.storage.layout import ROLES

    schema, priors = model.schema, model.priors
    trees = [
        asdict(describe(model, index, view)) | {"covariance": covariance_table(model, index, view)}
        for index in indices
    ]
    return {
        "task": "classification" if schema.classes else "regression",
        "inputs": schema.inputs,
        "targets": [target.column for target in schema.targets],
        "classes": schema.classes,
        "rows": model.rows,
        "method": model.method,
        "prior": {
            "a": model.prior[0],
            "b": model.prior[1],
            "sharing": model.sharing,
            "name": priors.name,
            **{role: gamma._asdict() for role, gamma in priors._asdict().items()},
        },
        "relevance": relevance(model) if model.sharing == "input" else None,
        "trees": trees,
        "family": model.family,
        "point_masses": model.point_masses,
        **{role: getattr(schema, role) for role in ROLES},
        "set_aside": schema.set_aside,
        "transformed": schema.transformed,
        "interval": view.level,
        "reference": view.reference,
        "coefficients": coefficient_table(model, indices, view).to_dicts(),
    }
