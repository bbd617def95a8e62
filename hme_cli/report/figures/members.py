"""Figures of the rows that belong to each expert."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hme_cli.model.arrays import Floats
from hme_cli.report.analysis.effects import MAX_LEVELS
from hme_cli.report.analysis.variables import Observed
from hme_cli.report.figures import style
from hme_cli.report.figures.style import colours, panels
from hme_cli.report.wording import abridged


def draw_members(
    figure: Figure, target: Observed, inputs: Sequence[Observed], memberships: Floats
) -> None:
    """The target against each input, with a row in the colour of its likeliest expert."""
    experts, likeliest = memberships.shape[1], memberships.argmax(axis=1)
    inks, rng = colours(experts)[likeliest], np.random.default_rng(0)
    heights, classes = _positions(target, rng.random(len(inks)))
    grid = panels(figure, len(inputs), across=3, height=3.7)
    for axes, column in zip(grid, inputs, strict=True):
        lanes = (likeliest + rng.uniform(0.1, 0.9, len(inks))) / experts
        places, levels = _positions(column, lanes)
        style.stretch(axes, "x", places[:0] if levels else places)
        style.stretch(axes, "y", heights[:0] if classes else heights)
        style.scatter(axes, places, heights, inks, s=10 if len(inks) > 400 else 16)
        axes.set_xlabel(abridged(column.name, 34))
        axes.tick_params(labelleft=axes is grid[0])
        if levels:
            style.level_ticks(axes, levels)
        if classes:
            axes.set_yticks(range(len(classes)), [abridged(name, 20) for name in classes])
    grid[0].set_ylabel(abridged(target.name))
    style.expert_legend(figure, memberships.shape[1])


def draw_separation(figure: Figure, memberships: Floats, weights: Floats) -> None:
    """How sure each row is of its likeliest expert."""
    experts, likeliest = memberships.shape[1], memberships.argmax(axis=1)
    edges = np.linspace(np.floor(20 / experts) / 20, 1, 21)
    (axes,), below = panels(figure, 1, height=2.3), np.zeros(len(edges) - 1)
    for expert, ink in enumerate(colours(experts)):
        own = likeliest == expert
        counts, _ = np.histogram(memberships[own, expert].clip(0, 1), edges, weights=weights[own])
        above = below + counts / weights.sum()
        axes.stairs(above, edges, baseline=below, fill=True, color=ink, linewidth=0)
        below = above
    axes.set(xlabel="probability of the row's likeliest expert", ylabel="share of rows")
    axes.set_xlim(edges[0], 1)
    axes.yaxis.set_major_formatter("{x:.0%}")
    style.expert_legend(figure, experts)


def _positions(column: Observed, within: Floats) -> tuple[Floats, list[str]]:
    """Numbers as they are. The commonest levels get a strip each, and their names.

    `within` is each row's place in its strip, from 0 to 1.
    """
    if not column.levels:
        return column.values, []
    matches = column.values[:, None] == np.arange(len(column.levels))
    shown = np.sort(np.argsort(-matches.sum(axis=0), kind="stable")[:MAX_LEVELS])
    strips = np.where(matches[:, shown].any(axis=1), matches[:, shown].argmax(axis=1), np.nan)
    return strips + 0.7 * (within - 0.5), [column.levels[level] for level in shown]
