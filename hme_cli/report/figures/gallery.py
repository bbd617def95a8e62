"""Which figures a run gets, and how each is laid out."""

from collections.abc import Callable, Iterator
from functools import partial

from matplotlib.figure import Figure

from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.report.figures import checks, curves, maps, search, style
from hme_cli.report.figures.grid import numeric_axes
from hme_cli.report.figures.style import panels
from hme_cli.report.figures.tree import draw_tree
from hme_cli.report.page.rows import Rows
from hme_cli.report.page.run import Run

NAMES = (
    *("hill", "tree", "trace", "calibration", "residuals"),
    *("experts", "mixing", "density", "regions", "classes"),
)
Drawing = Callable[[Figure], object]


def draw_all(run: Run, rows: Rows) -> dict[str, bytes]:
    """SVG files, by name."""
    files = {}
    with style.styled():
        for name, draw in _drawings(run, rows):
            draw(figure := Figure())
            files[name] = style.as_svg(figure)
    return files


def _drawings(run: Run, rows: Rows) -> Iterator[tuple[str, Drawing]]:
    model, classifies = run.model, bool(run.model.schema.classes)
    yield "hill", lambda figure: search.draw_hill(panels(figure, 1, height=4.2)[0], run)
    yield "tree", partial(draw_tree, model=model)
    if len(run.trace):
        yield "trace", partial(search.draw_trace, trace=run.trace)
    if checked := rows.test or rows.train:
        calibration = (
            checks.draw_class_calibration if classifies else checks.draw_interval_calibration
        )
        residuals = checks.draw_confusion if classifies else checks.draw_residuals
        yield "calibration", partial(calibration, model=model, data=checked)
        yield "residuals", partial(residuals, model=model, data=checked)

    pictures: dict[str, Callable[..., None]] = {}
    match len(numeric_axes(model.schema)), classifies:
        case 1, False:
            pictures = {"experts": _experts, "mixing": _mixing, "density": _density}
        case 1, True:
            pictures = {"classes": _probabilities, "mixing": _mixing}
        case 2, False:
            pictures = {"regions": _regions_and_means}
        case 2, True:
            pictures = {"classes": _boundary_and_regions}
    if len(model.trees[0].shares) == 1:
        pictures.pop("mixing", None)
    for name, picture in pictures.items():
        yield name, partial(picture, model=model, data=rows.train)


def _experts(figure: Figure, model: Model, data: Dataset | None) -> None:
    for target, axes in enumerate(panels(figure, _targets(model), across=1, height=4.2)):
        style.legend(axes, curves.draw_experts(axes, model, data, target), _expert_names(model))


def _mixing(figure: Figure, model: Model, data: Dataset | None) -> None:
    (axes,) = panels(figure, 1, height=2.8)
    style.legend(axes, curves.draw_mixing(axes, model), _expert_names(model))


def _density(figure: Figure, model: Model, data: Dataset | None) -> None:
    for target, axes in enumerate(panels(figure, _targets(model), across=1, height=4.2)):
        curves.draw_density(axes, model, data, target)


def _probabilities(figure: Figure, model: Model, data: Dataset | None) -> None:
    curves.draw_probabilities(panels(figure, 1)[0], model, data)


def _regions_and_means(figure: Figure, model: Model, data: Dataset | None) -> None:
    targets = _targets(model)
    figure.set_size_inches(style.WIDTH, 6.2 + 3.8 * -(-targets // 2))
    parts = figure.add_gridspec(2, height_ratios=[6.2, figure.get_figheight() - 6.2])
    above, below = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])
    maps.draw_regions(above.add_subplot(), model, data)
    for target in range(targets):
        axes = below.add_subplot(-(-targets // 2), min(targets, 2), target + 1)
        maps.draw_surface(axes, model, data, target)


def _boundary_and_regions(figure: Figure, model: Model, data: Dataset | None) -> None:
    boundary, regions = panels(figure, 2, height=4.2)
    maps.draw_classes(boundary, model, data)
    maps.draw_regions(regions, model, data)


def _targets(model: Model) -> int:
    return min(len(model.schema.targets), style.MAX_PANELS)


def _expert_names(model: Model) -> list[str]:
    return [f"expert {number + 1}" for number in range(len(model.trees[0].shares))]
