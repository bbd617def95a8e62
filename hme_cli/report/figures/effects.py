"""Each input's effect on the prediction, in small panels that share a vertical scale."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema
from hme_cli.report.analysis.effects import Effect
from hme_cli.report.analysis.variables import target_names
from hme_cli.report.figures import style
from hme_cli.report.figures.style import MUTED, colours, panels
from hme_cli.report.wording import abridged

MAX_TARGETS = 3
MAX_CLASSES = 8
_RUG = 150  # rows


def draw_effects(
    figure: Figure, schema: Schema, every: Sequence[Effect], part: slice, data: Dataset | None
) -> None:
    """Draw a `part` of the effects. All parts have the same scales."""
    scales, effects = _scales(schema, every), every[part]
    cells = list(product(scales, effects))
    across = 2 if len(effects) in (2, 4) else 3
    if len(scales) > 1 and len(effects) > across:
        cells, across = [(scale, effect) for effect in effects for scale in scales], len(scales)
    grid = panels(figure, len(cells), across, height=2.7)
    for place, (axes, (scale, effect)) in enumerate(zip(grid, cells, strict=True)):
        label, outputs = scale
        lines = _draw_effect(axes, effect, outputs, data)
        bands = [
            band[..., outputs] for e in every for band in (e.interval, e.spread) if band is not None
        ]
        low, high = min(band.min() for band in bands), max(band.max() for band in bands)
        margin = 0.07 * (high - low) or 1
        axes.set_ylim(low - margin, high + margin)
        if place % across == 0 or len(scales) > 1:
            axes.set_ylabel(abridged(label, 30))
        else:
            axes.tick_params(labelleft=False)
    if len(outputs) > 1:
        style.legend_above(figure, lines, [schema.classes[output] for output in outputs])


def _scales(schema: Schema, effects: Sequence[Effect]) -> list[tuple[str, list[int]]]:
    """Each vertical scale's label, and the outputs that are drawn on it."""
    if len(schema.classes) == 2:
        return [(f"chance of {schema.classes[1]}", [1])]
    if schema.classes:
        commonest = np.argsort(-effects[0].mean.mean(axis=0))[:MAX_CLASSES]
        return [("probability", sorted(commonest.tolist()))]
    return [(name, [index]) for index, name in enumerate(target_names(schema)[:MAX_TARGETS])]


def _draw_effect(axes: Axes, effect: Effect, outputs: list[int], data: Dataset | None) -> list:
    variable, lines = effect.variable, []
    x: Floats = np.arange(len(effect.values), dtype=float) if variable.levels else effect.values
    for turn, (output, ink) in enumerate(zip(outputs, colours(len(outputs)), strict=True)):
        bands = [] if effect.spread is None else [(effect.spread[..., output], 0.1, 14)]
        bands.append((effect.interval[..., output], 0.9 if variable.levels else 0.35, 2))
        at = x + bool(variable.levels) * 0.5 * ((turn + 0.5) / len(outputs) - 0.5)
        for (low, high), alpha, width in bands:
            if variable.levels:
                axes.vlines(at, low, high, color=ink, alpha=alpha, linewidth=width)
            else:
                axes.fill_between(at, low, high, color=ink, alpha=alpha, linewidth=0)
        form = "o" if variable.levels else "o-" if len(x) < 8 else "-"
        lines += axes.plot(at, effect.mean[:, output], form, color=ink, linewidth=1.6, markersize=5)
    if variable.levels:
        style.level_ticks(axes, [variable.levels[int(level)] for level in effect.values])
    elif data:
        rug = variable.read(data.x[:_RUG])
        rug = rug[(rug >= x[0]) & (rug <= x[-1])]
        along = axes.get_xaxis_transform()
        axes.plot(rug, np.full(len(rug), 0.015), "|", color=MUTED, alpha=0.4, transform=along)
    if not variable.levels:
        axes.locator_params(axis="x", nbins=5)
        style.stretch(axes, "x", variable.read(data.x) if data else x)
    some = f" ({len(x)} of {len(variable.levels)})" if len(x) < len(variable.levels) else ""
    axes.set_title(abridged(variable.name, 34 - len(some)) + some, loc="left", weight="bold")
    axes.grid(axis="y")
    return lines
