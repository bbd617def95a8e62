"""Filling in the templates: the report with its figures, and a model's view in a notebook."""

import base64
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.colors import to_hex

from hme_cli import __version__
from hme_cli.errors import HmeError
from hme_cli.execution.run_folder import FIGURES
from hme_cli.families import FAMILIES
from hme_cli.files import replacing
from hme_cli.messages import counted, printable
from hme_cli.model.posterior import Model
from hme_cli.prediction.description import describe, relevance
from hme_cli.prediction.scores import evaluate
from hme_cli.report import overview, sizes, wording
from hme_cli.report.analysis.findings import Findings
from hme_cli.report.figures import effects, gallery, style
from hme_cli.report.figures.tree import draw_tree
from hme_cli.report.outline import outline
from hme_cli.report.page import tables, verdict
from hme_cli.report.run import Run
from hme_cli.report.samples import MAX_ROWS, Samples


def write_report(run: Run, samples: Samples) -> Path:
    """Gives the page's path."""
    folder, page = run.folder / "figures", run.folder / "report.html"
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise HmeError(f"Cannot write {folder}: {error.strerror}.") from error
    found = Findings(run.model, samples.train, samples.test)
    drawings = gallery.model_drawings(found) | gallery.search_drawings(run)
    figures = {name: gallery.as_svg(draw) for name, draw in drawings.items()}
    html = _page(run, found, samples.notes, figures)
    for name in FIGURES:
        if name in figures:
            with replacing(folder / f"{name}.svg") as stream:
                stream.write(figures[name])
        else:
            (folder / f"{name}.svg").unlink(missing_ok=True)  # from an earlier report
    with replacing(page) as stream:
        stream.write(html.encode(errors="replace"))
    return page


def notebook_view(model: Model) -> str:
    """A piece of HTML that styles nothing around it."""
    lone = len(model.trees) == 1
    figures = {"tree": gallery.as_svg(partial(draw_tree, model=model))} if lone else {}
    return _render("notebook.html", model, figures, lines=list(outline(model, 0 if lone else None)))


def _page(run: Run, found: Findings, notes: list[str], figures: dict[str, bytes]) -> str:
    model = run.model
    return _render(
        "page.html",
        model,
        figures,
        run=run,
        found=found,
        notes=notes,
        name=run.folder.resolve().name,
        tree=describe(model),
        family=FAMILIES[model.family],
        verdict=verdict,
        sizes=sizes,
        inks=[to_hex(ink) for ink in style.colours(found.experts)],
        relevance=relevance(model) if model.sharing == "input" else None,
        scores=found.checked and evaluate(model, [found.checked]),
        tables=tables,
        effects=effects,
        max_rows=MAX_ROWS,
        max_panels=style.MAX_PANELS,
        version=__version__,
    )


def _render(template: str, model: Model, figures: dict[str, bytes], **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "abridged": wording.abridged,
        "rounded": wording.rounded,
        "counted": counted,
        "percent": "{:.0%}".format,
    }
    return environment.get_template(template).render(
        model=model,
        schema=model.schema,
        figures={name: base64.b64encode(svg).decode() for name, svg in figures.items()},
        overview=overview,
        wording=wording,
        **values,
    )
