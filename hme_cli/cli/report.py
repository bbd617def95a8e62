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

    It shows the data, how well the model fits, which inputs matter and how, who belongs to each
    expert, and how clear the search's choice is. The figures are also saved in RUN_DIR/figures.

    \b
    Example:
      hme report runs/toy
    """
    from hme_cli.report.page.writing import write_report
    from hme_cli.report.run import read_run
    from hme_cli.report.samples import find_samples

    run = read_run(run_dir)
    samples = find_samples(run, data, test)
    for note in samples.notes:
        say(f"Note: {note}")
    print_lines([printable(str(write_report(run, samples)))])
