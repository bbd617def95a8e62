"""Figures that hold a model's predictions against labelled rows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.predictive import gather
from hme_cli.report.figures import style
from hme_cli.report.figures.style import ACCENT, INK, MUTED, colours, panels
from hme_cli.report.wording import abridged

_BINS = 10
_MAX_CLASSES = 15


def likeliest_experts(model: Model, data: Dataset) -> Integers:
    """(rows,): the expert, from 0, most likely to have produced each row's targets."""

    def likeliest(mixture: Any, rows: slice) -> Floats:
        return mixture.expert_log_densities(data.t[rows]).argmax(axis=1)

    return gather(model, data.x, likeliest).astype(int)


def draw_interval_calibration(figure: Figure, model: Model, data: Dataset) -> None:
    """How often central intervals hold the truth, and where in its distribution the truth falls."""
    levels = gather(model, data.x, lambda p, rows: p.cdf(data.t[rows]))
    targets = model.schema.targets[: style.MAX_PANELS]
    coverage, histogram = panels(figure, 2)
    stated, lines = np.linspace(0, 1, 51), []
    for level, ink in zip(levels.T.clip(0, 1), colours(len(targets)), strict=False):
        inside = np.abs(level - 0.5)[:, None] <= stated / 2
        lines += coverage.plot(stated, np.average(inside, axis=0, weights=data.weights), color=ink)
        heights, edges = np.histogram(level, _BINS, (0, 1), weights=data.weights, density=True)
        histogram.stairs(heights, edges, color=ink, linewidth=1.5)
        histogram.stairs(heights, edges, color=ink, fill=True, alpha=0.15 / len(targets))
    _diagonal(coverage)
    coverage.set(xlabel="probability of the central interval", ylabel="share of rows inside it")
    histogram.axhline(1, color=MUTED, linewidth=1, linestyle="--")
    histogram.set(xlabel="predicted probability of a lower value", ylabel="density of rows")
    style.legend(histogram, lines, [target.column for target in targets])


def draw_residuals(figure: Figure, model: Model, data: Dataset) -> None:
    means = gather(model, data.x, lambda prediction, _: prediction.mean)
    targets = model.schema.targets[: style.MAX_PANELS]
    inks = colours(len(model.trees[0].shares))[likeliest_experts(model, data)]
    grid = panels(figure, 2 * len(targets), height=3.3)
    for index, target in enumerate(targets):
        against, residual = grid[2 * index : 2 * index + 2]
        predicted, observed = means[:, index], data.t[:, index]
        style.scatter(against, predicted, observed, inks)
        style.scatter(residual, predicted, observed - predicted, inks)
        _diagonal(against, float(predicted[0]))
        residual.axhline(0, color=MUTED, linewidth=1, linestyle="--")
        name = f"predicted mean of {abridged(target.column, 34)}"
        against.set(xlabel=name, ylabel="observed")
        residual.set(xlabel=name, ylabel="observed − predicted")


def draw_class_calibration(figure: Figure, model: Model, data: Dataset) -> None:
    """How often a class given some probability is the true one, over all rows and classes."""
    probabilities = gather(model, data.x, lambda prediction, _: prediction.probabilities)
    truth = data.t.astype(int) == np.arange(len(model.schema.classes))
    bins = np.minimum(_BINS * probabilities, _BINS - 1).astype(int).ravel()
    counts, stated_sums, true_sums = (
        np.bincount(bins, (data.weights[:, None] * values).ravel())
        for values in (np.ones(truth.shape), probabilities, truth)
    )
    filled = counts > 0
    stated, happened = (sums[filled] / counts[filled] for sums in (stated_sums, true_sums))
    errors = np.sqrt(stated * (1 - stated) / np.bincount(bins)[filled])
    reliability, histogram = panels(figure, 2)
    reliability.errorbar(stated, happened, errors, color=ACCENT, marker="o", elinewidth=0.8)
    _diagonal(reliability)
    reliability.set(xlabel="predicted probability", ylabel="share that came true")
    reliability.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    histogram.hist(probabilities[truth].clip(0, 1), 20, range=(0, 1), color=ACCENT, rwidth=0.9)
    histogram.set(xlabel="probability given to the true class", ylabel="rows")


def draw_confusion(figure: Figure, model: Model, data: Dataset) -> None:
    """Counts by true and predicted class, for the commonest classes."""
    classes, true = model.schema.classes, data.t[:, 0].astype(int)
    predicted = gather(model, data.x, lambda prediction, _: prediction.probabilities).argmax(axis=1)
    counts = np.zeros((len(classes), len(classes)), int)
    np.add.at(counts, (true, predicted), 1)
    shown = np.sort(np.argsort(-counts.sum(axis=1), kind="stable")[:_MAX_CLASSES])
    shares = (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))[np.ix_(shown, shown)]
    (axes,) = panels(figure, 1, height=2.2 + 0.36 * len(shown))
    axes.imshow(shares, cmap=style.SHADES, vmin=0, vmax=1.3, aspect=0.6)
    for (row, column), count in np.ndenumerate(counts[np.ix_(shown, shown)]):
        ink = "white" if shares[row, column] > 0.6 else INK if count else style.FAINT
        axes.text(column, row, f"{count:,}", ha="center", va="center", color=ink, size=9)
    names = [abridged(classes[index], 20) for index in shown]
    axes.set_xticks(range(len(shown)), names, rotation=30, ha="right")
    axes.set_yticks(range(len(shown)), names)
    axes.set(xlabel="predicted", ylabel="true")
    if len(shown) < len(classes):
        axes.set_title(f"the {len(shown)} commonest of {len(classes)} classes", color=MUTED)


def _diagonal(axes: Axes, through: float = 0.5) -> None:
    axes.axline((through, through), slope=1, color=MUTED, linewidth=1, linestyle="--")
