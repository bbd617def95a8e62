"""`hme init`: print a commented config for a table."""

import click

from hme_cli.cli.reading import reading_options


@click.command("init")
@click.argument("data")
@click.option(
    "--target", "targets", multiple=True, metavar="COL", help="A column to predict. Repeatable."
)
@click.option(
    "--task",
    type=click.Choice(["auto", "regression", "classification"]),
    default="auto",
    help="auto, the default, takes a text target for classes.",
)
@click.option("--exclude", default="", metavar="A,B", help="Columns to leave out.")
@click.option(
    "--categorical", default="", metavar="A,B", help="Columns of numbers that are levels."
)
@reading_options
def command(
    data: str,
    targets: tuple[str, ...],
    task: str,
    exclude: str,
    categorical: str,
    reading: dict[str, object],
) -> None:
    """Print a commented config for the table DATA.

    The config says what was found in the table, and lists every setting with its default.

    \b
    Example:
      hme init data.csv --target y > data.yaml
      hme select --config data.yaml
    """
    import sys
    from dataclasses import replace

    from hme_cli.config.loading import load_settings
    from hme_cli.config.template import commented_config
    from hme_cli.messages import say
    from hme_cli.tables.training import load_training

    given = {"train": data, "targets": targets, **reading}
    overrides = {f"data.{key}": value for key, value in given.items()} | {"model.task": task}
    lists = [f"data.exclude={exclude}", f"data.categorical={categorical}"]
    settings = load_settings(None, overrides, lists)
    training = load_training(settings.data, settings.model)
    warnings = [f"Warning: {warning}" for warning in training.warnings]
    for warning in warnings:
        say(warning)
    schema = training.schema
    # Listing the inputs would stop the search from transforming them or setting any aside.
    found = replace(settings.data, targets=tuple(t.column for t in schema.targets))
    config = commented_config(replace(settings, data=found), training.account + warnings)
    sys.stdout.buffer.write(config.encode())  # a config is UTF-8, whatever the locale
