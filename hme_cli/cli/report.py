"""`hme report`: a finished or partial run, as one HTML page."""

from pathlib import Path

import click

from hme_cli.cli.output import print_lines
from hme_cli.messages import printable, say

_TABLE = click.Path(exists=True, dir_okay=False)


@click.command("report")
@click.argument("run_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--data", type=_TABLE, metavar="FILE", help="The training table, if it has moved.")
@click.option("--test", type=_TABLE, metavar="FILE", help="Labelled rows to check the model on.")
def command(run_dir: Path, data: str | None, test: str | None) -> None:
    """Write RUN_DIR/report.html, a page that needs no network.

    It shows the choice and how clear it is, the ranking, the chosen tree and how well it fits.
    The figures are also saved in RUN_DIR/figures.

    \b
    Example:
      hme report runs/toy
    """
    from hme_cli.report.page.rows import find_rows
    from hme_cli.report.page.run import read_run
    from hme_cli.report.page.writing import write_report

    run = read_run(run_dir)
    rows = find_rows(run, data, test)
    for note in rows.notes:
        say(f"Note: {note}")
    print_lines([printable(str(write_report(run, rows)))])
