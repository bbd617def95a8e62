"""Which figures a model and its search get, and how each is laid out."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.report.analysis.findings import Findings
from hme_cli.report.analysis.variables import numeric_axes, observed_targets
from hme_cli.report.figures import checks, curves, maps, members, search, style
from hme_cli.report.figures.effects import draw_effects
from hme_cli.report.figures.style import panels
from hme_cli.report.figures.tree import draw_tree
from hme_cli.report.run import Run

Drawing = Callable[[Figure], object]
MAIN_EFFECTS = 6


def as_svg(draw: Drawing) -> bytes:
    with style.styled():
        draw(figure := Figure())
        return style.as_svg(figure)


def as_pyplot(draw: Drawing) -> Figure:
    """A figure that a notebook or `pyplot.show` displays."""
    from matplotlib import pyplot

    figure = pyplot.figure(layout="constrained")
    with style.styled():
        draw(figure)
        figure.draw_without_rendering()  # ticks take their style when they are first drawn
    return figure


def search_drawings(run: Run) -> dict[str, Drawing]:
    drawings: dict[str, Drawing] = {}
    if len(run.starts) > 1:
        drawings["hill"] = lambda figure: search.draw_hill(panels(figure, 1)[0], run)
    if len(run.trace) > 1:
        drawings["trace"] = partial(search.draw_trace, run=run)
    return drawings


def model_drawings(found: Findings) -> dict[str, Drawing]:
    """By name. The first is the one that shows most of the model."""
    model, train = found.model, found.train
    pictures, judgements = (_for_classes if model.schema.classes else _for_numbers)(found)
    drawings: dict[str, Drawing] = {
        name: partial(picture, model=model, data=train) for name, picture in pictures.items()
    }
    if found.variables:
        drawings["effects"] = partial(_effects, found=found, part=slice(MAIN_EFFECTS))
    if found.variables[MAIN_EFFECTS:]:
        drawings["more-effects"] = partial(_effects, found=found, part=slice(MAIN_EFFECTS, None))
    if checked := found.checked:
        drawings |= {name: partial(f, model=model, data=checked) for name, f in judgements.items()}
    if found.experts > 1:
        drawings["tree"] = partial(draw_tree, model=model)
        if len(numeric_axes(model)) == 1 and len(model.schema.gate_entries) > 1:
            drawings["mixing"] = partial(_mixing, model=model)
        if train and found.variables and "experts" not in drawings:
            drawings["members"] = partial(_members, found=found, data=train)
        if train and found.switches:
            drawings["separation"] = lambda figure: members.draw_separation(
                figure, found.memberships, train.weights
            )
    return drawings


_Figures = dict[str, Callable[..., None]]


def _for_numbers(found: Findings) -> tuple[_Figures, _Figures]:
    """The pictures across the inputs, and the figures that judge the fit by labelled rows."""
    schema, pictures = found.model.schema, _Figures()
    axes, per_unit = len(numeric_axes(found.model)), schema.exposure or schema.trials
    if axes == 1 and not per_unit:
        pictures["density"] = _density
    if axes == 1 and (found.switches or (per_unit and found.experts)):
        pictures["experts"] = partial(_experts, count=found.experts if found.switches else 1)
    if axes == 2:
        pictures["regions"] = partial(_regions_and_means, regions=found.has_regions)
    judgements: _Figures = {
        "distribution": partial(checks.draw_distribution, by_expert=found.switches),
        "calibration": checks.draw_interval_calibration,
    }
    return pictures, judgements | ({"residuals": checks.draw_residuals} if found.variables else {})


def _for_classes(found: Findings) -> tuple[_Figures, _Figures]:
    by_axes: dict[int, _Figures] = {
        1: {"classes": _probabilities},
        2: {"classes": partial(_boundary_and_regions, regions=found.has_regions)},
    }
    judgements: _Figures = {
        "calibration": checks.draw_class_calibration,
        "residuals": checks.draw_confusion,
    }
    return by_axes.get(len(numeric_axes(found.model)), {}), judgements


def _effects(figure: Figure, found: Findings, part: slice) -> None:
    draw_effects(figure, found.model.schema, found.effects, part, found.train)


def _members(figure: Figure, found: Findings, data: Dataset) -> None:
    target = observed_targets(found.model.schema, data)[0]
    members.draw_members(
        figure, target, [column for column, _ in found.telling_inputs[:3]], found.memberships
    )


def _experts(figure: Figure, model: Model, data: Dataset | None, count: int) -> None:
    for target, axes in enumerate(panels(figure, _targets(model), across=1, height=4.0)):
        curves.draw_experts(axes, model, data, target)
    style.expert_legend(figure, count)


def _mixing(figure: Figure, model: Model) -> None:
    style.expert_legend(figure, len(curves.draw_mixing(panels(figure, 1, height=2.6)[0], model)))


def _density(figure: Figure, model: Model, data: Dataset | None) -> None:
    for target, axes in enumerate(panels(figure, _targets(model), across=1, height=4.0)):
        curves.draw_density(axes, model, data, target)


def _probabilities(figure: Figure, model: Model, data: Dataset | None) -> None:
    curves.draw_probabilities(panels(figure, 1)[0], model, data)


def _regions_and_means(figure: Figure, model: Model, data: Dataset | None, regions: bool) -> None:
    targets = _targets(model)
    grid = panels(figure, targets + regions, height=4.0)
    if regions:
        maps.draw_regions(grid.pop(), model, data)
    for target, axes in enumerate(grid):
        maps.draw_surface(axes, model, data, target)


def _boundary_and_regions(
    figure: Figure, model: Model, data: Dataset | None, regions: bool
) -> None:
    boundary, *rest = panels(figure, 1 + regions, height=4.2)
    maps.draw_classes(boundary, model, data)
    for axes in rest:
        maps.draw_regions(axes, model, data)


def _targets(model: Model) -> int:
    return min(len(model.schema.targets), style.MAX_PANELS)
