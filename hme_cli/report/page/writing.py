"""Filling in the page's template, and saving it with its figures."""

import base64
from importlib.resources import files
from pathlib import Path

import jinja2
from matplotlib.colors import to_hex

from hme_cli import __version__
from hme_cli.errors import HmeError
from hme_cli.files import replacing
from hme_cli.messages import counted, printable
from hme_cli.prediction.description import describe, relevance
from hme_cli.prediction.scores import SCORES, evaluate
from hme_cli.report import wording
from hme_cli.report.figures import gallery, style
from hme_cli.report.page import verdict
from hme_cli.report.page.rows import MAX_ROWS, Rows
from hme_cli.report.page.run import Run


def write_report(run: Run, rows: Rows) -> Path:
    """Gives the page's path."""
    folder, page = run.folder / "figures", run.folder / "report.html"
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise HmeError(f"Cannot write {folder}: {error.strerror}.") from error
    figures = gallery.draw_all(run, rows)
    html = _render(run, rows, figures)
    for name in gallery.NAMES:
        if name in figures:
            with replacing(folder / f"{name}.svg") as stream:
                stream.write(figures[name])
        else:
            (folder / f"{name}.svg").unlink(missing_ok=True)  # from an earlier report
    with replacing(page) as stream:
        stream.write(html.encode(errors="replace"))
    return page


def _render(run: Run, rows: Rows, figures: dict[str, bytes]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    model, checked = run.model, rows.test or rows.train
    return environment.get_template("page.html").render(
        run=run,
        name=run.folder.resolve().name,
        ranking=run.ranking.to_dicts(),
        failures=(run.starts["status"] == "failed").sum(),
        strength=verdict.strength(run),
        clarity=list(verdict.clarity(run)),
        tree=describe(model),
        inks=[to_hex(ink) for ink in style.colours(len(model.trees[0].shares))],
        relevance=relevance(model) if model.sharing == "input" else None,
        rows=rows,
        scores=checked and evaluate(model, [checked]),
        figures={name: base64.b64encode(svg).decode() for name, svg in figures.items()},
        max_rows=MAX_ROWS,
        max_panels=style.MAX_PANELS,
        wording=wording,
        SCORES=SCORES,
        counted=counted,
        version=__version__,
    )
