"""Figures of a model with two inputs: the experts' regions, and what is predicted where."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.predictive import gather
from hme_cli.report.analysis.variables import numeric_axes, observed_targets, rows_at, target_names
from hme_cli.report.figures import style
from hme_cli.report.figures.style import INK, colours
from hme_cli.report.wording import abridged

_POINTS = 260


def draw_regions(axes: Axes, model: Model, data: Dataset | None) -> None:
    """Where each expert is the most probable, paler where it is less so, with its number."""
    weights = _survey(axes, model, lambda prediction: prediction.expert_weights.astype(np.float32))
    top = _draw_winners(axes, weights)
    across, up = np.meshgrid(*_spaced(model))
    occupied = np.zeros(top.shape, bool)
    if data:
        x, y = (axis.read(data.x) for axis in numeric_axes(model))
        style.scatter(axes, x, y, INK, s=4, alpha=0.35)
        occupied[np.searchsorted(up[:-1, 0], y), np.searchsorted(across[0, :-1], x)] = True
    for expert in np.unique(top):
        # The number goes among the expert's rows, on the cell nearest to their middle.
        region = top == expert
        cells = np.nonzero(region & occupied if (region & occupied).any() else region)
        middle = np.hypot(*(index - index.mean() for index in cells)).argmin()
        place = across[cells][middle], up[cells][middle]
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
        axes.text(*place, str(expert + 1), ha="center", va="center", size=8, bbox=box)


def draw_classes(axes: Axes, model: Model, data: Dataset | None) -> None:
    """The most probable class, and the boundary where that changes."""
    probabilities = _survey(axes, model, lambda p: p.probabilities.astype(np.float32))
    top, inks = _draw_winners(axes, probabilities), colours(len(model.schema.classes))
    runner_up, best = np.moveaxis(np.sort(probabilities)[..., -2:], -1, 0)
    for winner in np.unique(top)[1:]:
        lead = probabilities[..., winner] - np.where(top == winner, runner_up, best)
        axes.contour(lead, [0], colors=INK, linewidths=1.2, extent=_extent(axes))
    if data:
        across, up = (axis.read(data.x) for axis in numeric_axes(model))
        codes = data.t[:, 0].astype(int)
        style.scatter(axes, across, up, inks[codes], alpha=1, edgecolors="white", linewidths=0.3)
    style.legend(axes, style.dots(len(inks)), model.schema.classes)


def draw_surface(axes: Axes, model: Model, data: Dataset | None, index: int) -> None:
    """The most probable expert's mean for one target, on the scale of the training values."""
    means = _survey(axes, model, lambda prediction: prediction.top_mean)[..., index]
    values = observed_targets(model.schema, data)[index].values if data else means
    low, high = np.quantile(values, [0, 1] if data else [0.02, 0.98])
    name = abridged(target_names(model.schema)[index])
    image = axes.imshow(means, "viridis", vmin=low, vmax=high, **_placed(axes))
    axes.figure.colorbar(image, ax=axes, label=name).outline.set_visible(False)
    if data:
        across, up = (axis.read(data.x) for axis in numeric_axes(model))
        inks = image.to_rgba(values)
        style.scatter(axes, across, up, inks, s=9, alpha=1, edgecolors="white", linewidths=0.25)


def _survey(axes: Axes, model: Model, summary: Callable[[Any], Floats]) -> Floats:
    """(up, across, ...): a summary of the prediction at each point. Sets up the axes."""
    first, second = numeric_axes(model)
    across, up = _spaced(model)
    axes.set(xlim=across[[0, -1]], xlabel=abridged(first.name))
    axes.set(ylim=up[[0, -1]], ylabel=abridged(second.name))
    x = rows_at(model, *np.meshgrid(across, up))
    return gather(model, x, lambda prediction, _: summary(prediction)).reshape(_POINTS, _POINTS, -1)


def _spaced(model: Model) -> list[Floats]:
    """Values across each input's training range."""
    limits = (axis.limits for axis in numeric_axes(model))
    return [np.linspace(low, high if high > low else low + 1, _POINTS) for low, high in limits]


def _draw_winners(axes: Axes, shares: Floats) -> Integers:
    top, strength = shares.argmax(axis=-1), 0.45 * shares.max(axis=-1, keepdims=True)
    axes.imshow(1 - strength * (1 - colours(shares.shape[-1])[top]), **_placed(axes))
    return top


def _extent(axes: Axes) -> tuple[float, ...]:
    return *axes.get_xlim(), *axes.get_ylim()


def _placed(axes: Axes) -> dict[str, Any]:
    return {"extent": _extent(axes), "origin": "lower", "aspect": "auto"}
