"""Where a command's results go."""

import os
import stat
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from hme_cli.errors import InputError

output_option = click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True),
    default="-",
    metavar="FILE",
    help="Write here, not to standard output. FILE is replaced only once the result is whole.",
)
header_option = click.option("--no-header", is_flag=True, help="Leave out the line of names.")


def write_table(
    chunks: Iterable[Mapping[str, Any]], output: str, sources: Sequence[str], header: bool
) -> None:
    """Write the chunks as one CSV, never over one of the files that they come from."""
    from hme_cli.files import replacing
    from hme_cli.tables.writing import write_csv

    if output != "-" and any(_is_same_file(source, Path(output)) for source in sources):
        raise InputError(
            f"-o {output} would overwrite a file that this command reads. Name another file."
        )
    with nullcontext(sys.stdout.buffer) if output == "-" else replacing(Path(output)) as stream:
        for position, columns in enumerate(chunks):
            write_csv(stream, columns, header=header and position == 0)


def print_lines(lines: Iterable[str]) -> None:
    """Print, with `?` for any character that standard output's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        print(line.encode(encoding, "replace").decode(encoding))


def _is_same_file(source: str, output: Path) -> bool:
    try:
        read = os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).stat()
        return stat.S_ISREG(read.st_mode) and os.path.samestat(read, output.stat())
    except OSError:
        return False
