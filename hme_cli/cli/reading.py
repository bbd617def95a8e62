"""The flags that settle how a table is read, shared by every command that reads one."""

import sys
from collections.abc import Callable
from contextlib import closing
from functools import wraps
from importlib import import_module
from typing import Any

import click

# By the name of the `data` setting that each one sets.
_OPTIONS = {
    "delimiter": click.option(
        "--delimiter",
        metavar="CHAR",
        help="What separates fields: comma, semicolon, tab, pipe, space or a character.",
    ),
    "decimal": click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    "encoding": click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1252."),
    "has_header": click.option(
        "--has-header",
        type=click.BOOL,
        metavar="yes|no",
        help="Whether the table's first row names its columns.",
    ),
    "skip_lines": click.option(
        "--skip-lines", type=click.IntRange(0), metavar="N", help="Lines above the table."
    ),
    "sheet": click.option("--sheet", metavar="NAME", help="A workbook's sheet: name or position."),
    "missing_values": click.option(
        "--missing",
        "missing_values",
        multiple=True,
        metavar="VALUE",
        help="An extra marker of a missing value, such as -200. Repeatable.",
    ),
    "not_missing": click.option(
        "--not-missing",
        multiple=True,
        metavar="VALUE",
        help="A usual marker of a missing value, such as NA, that is a category here. Repeatable.",
    ),
}


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reader's flags, and pass those that were given as one argument, `reading`."""

    @wraps(command)
    def with_reading(*arguments: Any, **options: Any) -> None:
        from hme_cli.tables.forks import Helper, is_forked

        if is_forked():  # by a program that calls commands, and polars would hang
            sys.stdout.flush()
            with closing(Helper()) as helper:
                helper.call(_run, command.__module__, arguments, options)
            return
        flags = {name: options.pop(name) for name in _OPTIONS}
        reading = {name: value for name, value in flags.items() if value not in (None, ())}
        command(*arguments, reading=reading, **options)

    for option in reversed(_OPTIONS.values()):
        option(with_reading)
    return with_reading


def _run(module: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> None:
    command = import_module(module).command
    try:
        with click.Context(command):
            command.callback(*arguments, **options)
    except click.UsageError as error:
        raise click.UsageError(error.format_message()) from None  # a context cannot be pickled
    finally:
        sys.stdout.flush()
