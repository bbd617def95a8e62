"""Figures of the search: the Ockham hill, and the chosen fit's climb."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hme_cli.report.figures.style import ACCENT, INK, MUTED, WARM, panels
from hme_cli.report.overview import evidence_name
from hme_cli.report.run import Run

_SETTLED = 0.01  # nats; a smaller gain is no part of the climb
_KINDS = (
    (["stopped"], "stopped {}", {"marker": "x", "color": MUTED, "linewidths": 0.7}),
    (["interrupted"], "interrupted", {"marker": "+", "color": WARM, "linewidths": 0.8}),
    (["converged", "max_iterations"], "run to the end", {"color": ACCENT, "linewidths": 0}),
)


def draw_hill(axes: Axes, run: Run) -> None:
    """Every start's bound against its number of experts."""
    starts = [s for s in run.starts if s.bound is not None and np.isfinite(s.bound)]
    experts = np.array([start.topology.count("E") for start in starts])
    bounds = np.array([start.bound for start in starts], float)
    size, best = run.ranking[0].experts, run.ranking[0].bound
    jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(experts))
    spread = experts + jitter * (bounds != best)
    cause = "early" if run.wandered else "by racing"
    for statuses, name, style in _KINDS:
        if (chosen := np.isin([start.status for start in starts], statuses)).any():
            options: dict[str, Any] = {
                "s": 16,
                "alpha": 0.6,
                "rasterized": len(bounds) > 1000,
            } | style
            axes.scatter(spread[chosen], bounds[chosen], label=name.format(cause), **options)

    tops = {row.experts: row.bound for row in reversed(run.ranking)}
    if len(tops) > 1:
        ridge = np.array(sorted(tops.items())).T
        axes.plot(*ridge, color=INK, linewidth=1.2, label="best of each size")
    axes.plot(size, best, "*", color=WARM, markersize=15, markeredgecolor="white", label="chosen")

    # A few starts that went astray would flatten the rest.
    low = min(*tops.values(), np.quantile(np.append(bounds, best), 0.05))
    floor = low - 0.5 * max(best - low, 1)
    if hidden := int((bounds < floor).sum()):
        axes.set_ylim(floor, best + 0.06 * (best - floor))
        axes.set_title(f"{hidden:,} more below", loc="right", color=MUTED)
    axes.set_xlim(experts.min(initial=size) - 0.6, experts.max(initial=size) + 0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="experts", ylabel=_label(run))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def draw_trace(figure: Figure, run: Run) -> None:
    """The bound by iteration, and what it still had to gain."""
    iterations, bounds = np.array(run.trace).T
    gaps = np.abs(bounds[-1] - bounds)
    climbing = gaps > _SETTLED
    whole, *rest = panels(
        figure, 2 if climbing.sum() > 1 and np.ptp(bounds) >= 1 else 1, height=2.8
    )
    whole.plot(iterations, bounds, color=ACCENT, marker="." if len(bounds) < 30 else "")
    whole.set_ylabel(_label(run))
    if np.ptp(bounds) < 1:  # a fit that began at its end has no cliff to show
        whole.set_ylim(bounds.max() - 1.1, bounds.max() + 0.1)
    whole.ticklabel_format(axis="y", useOffset=False)
    for axes in rest:
        axes.semilogy(iterations[climbing], gaps[climbing], color=ACCENT)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        axes.set_ylabel("still to gain (nats)")
    for axes in (whole, *rest):
        axes.set_xlabel("iteration")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _label(run: Run) -> str:
    return f"{evidence_name(run.model.trees[0])} (nats)"
