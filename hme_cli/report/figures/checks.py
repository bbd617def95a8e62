"""Figures that hold a model's predictions against labelled rows."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hme_cli.families import FAMILIES
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.memberships import rank_range
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.predictive import gather
from hme_cli.report.figures import style
from hme_cli.report.figures.style import ACCENT, INK, MUTED, colours, panels
from hme_cli.report.wording import abridged

_BARS = 40
_PREDICTED_ROWS = 2000
_BINS = 10
_MAX_CLASSES = 15


def ranks(model: Model, data: Dataset) -> Floats:
    """(rows, targets): where each target falls in its distribution; uniform if the model is right.

    A count, a point mass, a rounded value and a censored one each stand for a stretch of the
    distribution function. Their rank is drawn from that stretch.
    """
    half = np.array([target.step / 2 for target in model.schema.targets])
    low = gather(model, data, lambda prediction, rows: prediction.below(data.t[rows] - half))
    high = gather(model, data, lambda prediction, rows: prediction.cdf(data.t[rows] + half))
    low, high = rank_range(low, high, data.censored)
    if (upper := data.upper) is not None:
        high = np.minimum(high, gather(model, data, lambda p, rows: p.cdf(upper[rows, None])))
    return (low + (high - low) * np.random.default_rng(0).random(low.shape)).clip(0, 1)


def bin_edges(model: Model, target: int, low: float, high: float, most: int) -> Floats:
    """Equal bins that cover the range. Each holds equally many of the values that can occur."""
    step, origin = model.schema.targets[target].step, model.schema.targets[target].low
    if FAMILIES[model.family].discrete and not FAMILIES[model.family].ordered:
        step, origin = 1, 0
    if not step:
        return np.linspace(low, high, most + 1) + 1e-9 * (high - low) * np.linspace(-1, 1, most + 1)
    first, last = np.floor((low - origin) / step + 1e-6), np.ceil((high - origin) / step - 1e-6)
    width = np.ceil((last - first + 1) / most)
    return origin + step * (np.arange(first, last + width + 1, width) - 0.5)


def _histogram_edges(axes: Axes, model: Model, target: int, values: Floats) -> Floats:
    """Bins for all but the outermost values. A long tail gets them on a logarithmic axis."""
    low, high = np.quantile(values, [0.002, 0.995], method="nearest")
    bars = int(np.clip(2 * np.sqrt(len(values)), 10, _BARS))
    start = None if FAMILIES[model.family].discrete else style.tail_start(values)
    if not start:
        return bin_edges(model, target, low, high if high > low else low + 1, bars)
    style.stretch(axes, "x", values)
    edges = np.geomspace(max(low, start), high, bars + 1)
    if step := model.schema.targets[target].step:
        edges = np.unique(step * (np.floor(edges / step) + 0.5))
    return np.append([-start / 8, start / 8], edges) if low == 0 else edges


def draw_distribution(figure: Figure, model: Model, data: Dataset, by_expert: bool) -> None:
    """Each target's histogram, over the one that the model expects for the same rows."""
    targets = model.schema.targets[: style.MAX_PANELS]
    some = data.take(slice(_PREDICTED_ROWS))
    for index, axes in enumerate(panels(figure, len(targets), height=3.2)):
        values = data.middles[:, index]
        edges = _histogram_edges(axes, model, index, values)

        def below(prediction: Mixture, _: slice, edges: Floats = edges, d: int = index) -> Floats:
            at = (np.full((*prediction.weights.shape, data.t.shape[1]), edge) for edge in edges)
            parts = [prediction.weights * prediction.components.cdf(each)[..., d] for each in at]
            stacked = np.stack(parts, axis=1)
            return stacked if by_expert else stacked.sum(axis=2, keepdims=True)

        shares = np.diff(np.average(gather(model, some, below), 0, some.weights), axis=0)
        tops = np.column_stack([np.zeros(len(shares)), shares.cumsum(axis=1)]).T
        for bottom, top, ink in zip(tops, tops[1:], colours(len(tops)), strict=False):
            axes.stairs(top, edges, baseline=bottom, fill=True, color=ink, alpha=0.55, linewidth=0)
        seen, _ = np.histogram(values, edges, weights=data.weights / data.weights.sum())
        axes.stairs(seen, edges, color=INK, linewidth=1.3)
        axes.set(xlabel=abridged(targets[index].column), ylabel="share of rows")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_ylim(0)
        axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    style.expert_legend(figure, shares.shape[1])


def draw_interval_calibration(figure: Figure, model: Model, data: Dataset) -> None:
    """How often central intervals hold the truth, and where in its distribution the truth falls."""
    targets = model.schema.targets[: style.MAX_PANELS]
    coverage, histogram = panels(figure, 2, height=3.2)
    stated, lines = np.linspace(0, 1, 51), []
    for level, ink in zip(ranks(model, data).T, colours(len(targets)), strict=False):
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
    """A censored row has no residual."""
    if data.censored is not None and not data.censored.all():
        data = data.take(data.censored == 0)
    means = gather(model, data, lambda prediction, _: prediction.mean)
    targets = model.schema.targets[: style.MAX_PANELS]
    grid = panels(figure, 2 * len(targets), height=3.3)
    for index, target in enumerate(targets):
        against, residual = grid[2 * index : 2 * index + 2]
        predicted, observed = means[:, index], data.middles[:, index]
        style.stretch(against, "x", predicted)
        style.stretch(against, "y", observed)
        style.stretch(residual, "x", predicted)
        style.scatter(against, predicted, observed, ACCENT, alpha=0.4)
        style.scatter(residual, predicted, observed - predicted, ACCENT, alpha=0.4)
        line = np.linspace(predicted.min(), predicted.max(), 200)
        against.plot(line, line, color=MUTED, linewidth=1, linestyle="--")
        residual.axhline(0, color=MUTED, linewidth=1, linestyle="--")
        name = f"predicted mean of {abridged(target.column, 34)}"
        against.set(xlabel=name, ylabel="observed")
        residual.set(xlabel=name, ylabel="observed − predicted")


def draw_class_calibration(figure: Figure, model: Model, data: Dataset) -> None:
    """How often a class given some probability is the true one, over all rows and classes."""
    probabilities = gather(model, data, lambda prediction, _: prediction.probabilities)
    truth = data.t.astype(int) == np.arange(len(model.schema.classes))
    bins = np.minimum(_BINS * probabilities, _BINS - 1).astype(int).ravel()
    counts, stated_sums, true_sums = (
        np.bincount(bins, (data.weights[:, None] * values).ravel())
        for values in (np.ones(truth.shape), probabilities, truth)
    )
    filled = counts > 0
    stated, happened = (sums[filled] / counts[filled] for sums in (stated_sums, true_sums))
    errors = np.sqrt(stated * (1 - stated) / np.bincount(bins)[filled])
    reliability, histogram = panels(figure, 2, height=3.2)
    reliability.errorbar(stated, happened, errors, color=ACCENT, marker="o", elinewidth=0.8)
    _diagonal(reliability)
    reliability.set(xlabel="predicted probability", ylabel="share that came true")
    reliability.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    histogram.hist(probabilities[truth].clip(0, 1), 20, range=(0, 1), color=ACCENT, rwidth=0.9)
    histogram.set(xlabel="probability given to the true class", ylabel="rows")


def draw_confusion(figure: Figure, model: Model, data: Dataset) -> None:
    """Counts by true and predicted class, for the commonest classes."""
    classes, true = model.schema.classes, data.t[:, 0].astype(int)
    predicted = gather(model, data, lambda prediction, _: prediction.probabilities).argmax(axis=1)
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
    style.level_ticks(axes, names)
    axes.set_xlim(-0.5, len(shown) - 0.5)
    axes.set_yticks(range(len(shown)), names)
    axes.set(xlabel="predicted", ylabel="true")
    if len(shown) < len(classes):
        axes.set_title(f"the {len(shown)} commonest of {len(classes)} classes", color=MUTED)


def _diagonal(axes: Axes) -> None:
    axes.axline((0.5, 0.5), slope=1, color=MUTED, linewidth=1, linestyle="--")
