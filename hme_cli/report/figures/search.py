"""Figures of the search: the Ockham hill, and the chosen fit's climb."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hme_cli.report.figures.style import ACCENT, INK, MUTED, WARM, panels
from hme_cli.report.page.run import Run

_KINDS = (
    (["stopped"], "stopped {}", {"marker": "x", "color": MUTED, "linewidths": 0.7}),
    (["interrupted"], "interrupted", {"marker": "+", "color": WARM, "linewidths": 0.8}),
    (["converged", "max_iterations"], "run to the end", {"color": ACCENT, "linewidths": 0}),
)


def draw_hill(axes: Axes, run: Run) -> None:
    """Every start's bound against its number of experts."""
    starts, ranking = run.starts.filter(pl.col("bound").is_finite()), run.ranking
    experts, bounds = (
        starts["topology"].str.count_matches("E").to_numpy(),
        starts["bound"].to_numpy(),
    )
    jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(experts))
    spread = experts + jitter * (bounds != ranking["bound"][0])
    cause = "early" if run.grown else "by racing"
    for statuses, name, style in _KINDS:
        if (chosen := starts["status"].is_in(statuses).to_numpy()).any():
            options: dict[str, Any] = {
                "s": 16,
                "alpha": 0.6,
                "rasterized": len(bounds) > 1000,
            } | style
            axes.scatter(spread[chosen], bounds[chosen], label=name.format(cause), **options)

    tops = ranking.group_by("experts").agg(pl.col("bound").max()).sort("experts")
    if len(tops) > 1:
        axes.plot(*tops.to_numpy().T, color=INK, linewidth=1.2, label="best of each size")
    size, best = ranking["experts"][0], ranking["bound"][0]
    axes.plot(size, best, "*", color=WARM, markersize=15, markeredgecolor="white", label="chosen")

    # A few starts that went astray would flatten the rest.
    low = min(tops["bound"].to_numpy().min(), np.quantile(np.append(bounds, best), 0.05))
    floor = low - 0.5 * max(best - low, 1)
    if hidden := int((bounds < floor).sum()):
        axes.set_ylim(floor, best + 0.06 * (best - floor))
        axes.set_title(f"{hidden:,} more below", loc="right", color=MUTED)
    axes.set_xlim(experts.min(initial=size) - 0.6, experts.max(initial=size) + 0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="experts", ylabel="bound (nats)")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def draw_trace(figure: Figure, trace: pl.DataFrame) -> None:
    """The bound by iteration, and what it still had to gain."""
    iterations, bounds = trace["iteration"].to_numpy(), trace["bound"].to_numpy()
    gaps = np.abs(bounds[-1] - bounds)
    climbing = gaps > 1e-9
    whole, *rest = panels(figure, 2 if climbing.sum() > 1 else 1, height=3.0)
    whole.plot(iterations, bounds, color=ACCENT, marker="." if len(bounds) < 30 else "")
    whole.set_ylabel("bound (nats)")
    whole.ticklabel_format(axis="y", useOffset=False)
    for axes in rest:
        axes.semilogy(iterations[climbing], gaps[climbing], color=ACCENT)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        axes.set_ylabel("distance from the last (nats)")
    for axes in (whole, *rest):
        axes.set_xlabel("iteration")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
