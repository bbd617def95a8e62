"""Figures of a model with one input: its experts, their weights and its predictions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.memberships import assign
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.predictive import predict
from hme_cli.report.analysis.variables import (
    numeric_axes,
    observed_targets,
    rows_at,
    target_names,
)
from hme_cli.report.figures import style
from hme_cli.report.figures.checks import bin_edges
from hme_cli.report.figures.style import INK, WARM, colours
from hme_cli.report.wording import abridged

_POINTS = 300
_ACTIVE = 0.05  # the weight above which an expert's line is drawn in full


def draw_experts(axes: Axes, model: Model, data: Dataset | None, target: int = 0) -> None:
    """Each expert's mean, bold where the gates use it, over the rows."""
    x, mixture = _sweep(axes, model)
    inks = colours(len(mixture.experts))
    for means, weights, ink in zip(
        mixture.expert_means[..., target].T, mixture.weights.T, inks, strict=True
    ):
        if len(inks) <= style.MAX_LEGEND:
            axes.plot(x, means, color=ink, linewidth=0.8, linestyle=":")
        axes.plot(x, np.where(weights > _ACTIVE, means, np.nan), color=ink, linewidth=2)
    if data:
        owners = mixture.owners[assign(model, data).probabilities.argmax(axis=1)]
        style.scatter(axes, *_points(model, data, target), inks[owners])
    axes.set(ylim=_target_range(model, mixture, data, target))
    axes.set_ylabel(abridged(target_names(model.schema)[target]))


def draw_mixing(axes: Axes, model: Model) -> list[Any]:
    """The mixing coefficients. Gives the lines."""
    x, mixture = _sweep(axes, model)
    axes.set(ylabel="mixing coefficient", ylim=(-0.02, 1.02))
    return _draw_shares(axes, x, mixture.expert_weights)


def draw_density(axes: Axes, model: Model, data: Dataset | None, target: int = 0) -> None:
    """One target's conditional density, each cell's from its exact probability, and its mean."""
    x, mixture = _sweep(axes, model)
    limits = _target_range(model, mixture, data, target)
    edges = bin_edges(model, target, *limits, _POINTS)
    below = [mixture.cdf(np.full(mixture.mean.shape, edge))[:, target] for edge in edges]
    cells = np.diff(below, axis=0).clip(0)
    axes.imshow(
        cells,
        cmap=style.SHADES,
        norm=PowerNorm(0.5, 0, 1.6 * np.quantile(cells, 0.99 if model.point_masses else 0.9995)),
        extent=(x[0], x[-1], edges[0], edges[-1]),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    if data:
        style.scatter(
            axes, *_points(model, data, target), INK, s=9, edgecolors="white", linewidths=0.35
        )
    axes.plot(x, mixture.mean[:, target], color=WARM, linewidth=1.4, linestyle="--")
    axes.set(ylim=limits, ylabel=abridged(target_names(model.schema)[target]))


def draw_probabilities(axes: Axes, model: Model, data: Dataset | None) -> None:
    """Each class's probability, over a row of ticks for each class's rows."""
    x, mixture = _sweep(axes, model)
    classes = model.schema.classes
    style.legend(axes, _draw_shares(axes, x, mixture.probabilities), classes)
    axes.set(ylabel="probability", yticks=np.linspace(0, 1, 6))
    if data:
        codes = data.t[:, 0].astype(int)
        heights = -0.05 - 0.04 * codes * min(1, 5 / len(classes))
        inputs, inks = numeric_axes(model)[0].read(data.x), colours(len(classes))[codes]
        style.scatter(axes, inputs, heights, inks, marker="|", s=30, linewidths=0.8)


def _sweep(axes: Axes, model: Model) -> tuple[Floats, Mixture]:
    """Values along the input and their predictions. Sets up the horizontal axis."""
    (axis,) = numeric_axes(model)
    x = np.linspace(*axis.limits, _POINTS)
    margin = 0.01 * (x[-1] - x[0]) or 1
    axes.set(xlabel=abridged(axis.name, 50), xlim=(x[0] - margin, x[-1] + margin))
    return x, predict(model, rows_at(model, x))


def _draw_shares(axes: Axes, x: Floats, shares: Floats) -> list[Any]:
    axes.set_prop_cycle(color=colours(shares.shape[1]))
    return axes.plot(x, shares, linewidth=1.8)


def _points(model: Model, data: Dataset, index: int) -> tuple[Floats, Floats]:
    return numeric_axes(model)[0].read(data.x), observed_targets(model.schema, data)[index].values


def _target_range(
    model: Model, mixture: Mixture, data: Dataset | None, target: int
) -> tuple[float, float]:
    if data:
        values = _points(model, data, target)[1]
    else:
        values = np.array([mixture.quantile(level)[:, target] for level in (0.02, 0.98)])
    margin = 0.08 * np.ptp(values) or 1
    return float(values.min() - margin), float(values.max() + margin)
