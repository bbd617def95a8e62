"""Options that take a list, as in `--keep A,B`."""

import csv
from collections.abc import Sequence

import click


def comma_separated(_: click.Context, __: click.Parameter, values: Sequence[str]) -> list[str]:
    """The callback of a repeatable option. An item that holds a comma goes in double quotes."""
    rows = csv.reader(
        (value.replace("\r", " ").replace("\n", " ") for value in values), skipinitialspace=True
    )
    return list(dict.fromkeys(item.strip() for row in rows for item in row if item.strip()))
