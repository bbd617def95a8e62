"""The look that the figures share, and turning one into a file."""

import colorsys
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hme_cli.model.arrays import Floats
from hme_cli.report.wording import abridged, rounded

INK, MUTED, FAINT, ACCENT, WARM = "#1d2733", "#66717e", "#dde2e8", "#1f66b5", "#d1541a"
SHADES = LinearSegmentedColormap.from_list("shades", ["white", "#9cc3ea", ACCENT, "#0b2545"])
WIDTH = 9.6  # inches
MAX_POINTS = 3000
MAX_PANELS = 6  # targets drawn
MAX_LEGEND = 10

_FIRST_COLOURS = "#1f66b5 #e0761f #2a9461 #c2407e #7a5fc4 #1ba3b5 #b39412 #8c5a44".split()  # noqa: SIM905
_STYLE: dict[str, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"],
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,  # a column's name may hold dollar signs
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.axisbelow": True,
    "grid.color": "#e9edf1",
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 130,
    "svg.fonttype": "none",  # the browser has fonts for more scripts
    "svg.hashsalt": "hme",
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def as_svg(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return stream.getvalue()


def panels(figure: Figure, count: int, across: int = 2, height: float = 3.6) -> list[Axes]:
    across = min(across, count)
    down = -(-count // across)
    figure.set_size_inches(WIDTH, down * height)
    return [figure.add_subplot(down, across, index + 1) for index in range(count)]


def colours(count: int) -> Floats:
    """(count, 3): a colour for each expert or class. Neighbours differ most."""
    more = (
        colorsys.hls_to_rgb(index * 0.382 % 1, (0.36, 0.48, 0.58)[index % 3], 0.55)
        for index in range(len(_FIRST_COLOURS), count)
    )
    return np.array([*map(to_rgb, _FIRST_COLOURS), *more])[:count]


def legend(axes: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Beside the axes, unless there are too many names."""
    if 1 < len(names) <= MAX_LEGEND:
        labels = _labels(names)
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0.3)


def legend_above(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """One for all the panels."""
    if 1 < len(names) <= MAX_LEGEND:
        across = max(1, 110 // (7 + max(map(len, _labels(names)))))
        place: dict[str, Any] = {"loc": "outside upper right", "ncols": across}
        figure.legend(handles, _labels(names), handletextpad=0.1, columnspacing=1.2, **place)


def expert_legend(figure: Figure, experts: int) -> None:
    legend_above(figure, dots(experts), [f"expert {number + 1}" for number in range(experts)])


def dots(count: int) -> list[Line2D]:
    """A legend's handle for each colour."""
    return [Line2D([], [], color=tuple(ink), marker="o", linestyle="") for ink in colours(count)]


def _labels(names: Sequence[str]) -> list[str]:
    """Matplotlib would skip a name that starts with an underscore."""
    return [f" {abridged(name, 24)}" for name in names]


def level_ticks(axes: Axes, levels: Sequence[str]) -> None:
    """Name the positions 0, 1, … of a small panel's horizontal axis."""
    names = [abridged(level, 14) for level in levels]
    crowded = len(names) * max(map(len, names), default=0) > 32
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(range(len(names)), names, **(slant if crowded else {}))
    axes.set_xlim(-0.6, len(names) - 0.4)


def tail_start(values: Floats) -> float | None:
    """If the values have a long tail and none is negative, a power of ten below most of them."""
    positive = values[values > 0]
    if len(positive) < 10 or (values < 0).any():
        return None
    low, middle, high = np.quantile(positive, [0.02, 0.5, 0.99])
    return float(10 ** np.floor(np.log10(max(low, high / 1e5)))) if high > 8 * middle else None


def stretch(axes: Axes, which: str, values: Floats) -> None:
    """Give the axis `x` or `y` a logarithmic scale, with room for 0, if the values need one."""
    if start := tail_start(values):
        axis, rescale = (
            (axes.xaxis, axes.set_xscale) if which == "x" else (axes.yaxis, axes.set_yscale)
        )
        if np.nanmin(values) > start / 10:
            rescale("log")
        else:
            rescale("symlog", linthresh=start, linscale=0.4)
        axis.set_major_formatter(lambda value, _: rounded(value))
        axis.set_minor_formatter("")


def scatter(axes: Axes, x: Floats, y: Floats, colour: Any, **options: Any) -> Any:
    """The first MAX_POINTS, smaller when there are more."""
    colour = colour if isinstance(colour, str) else colour[:MAX_POINTS]
    size = float(np.clip(500 / np.sqrt(len(x) + 1) / 2, 7, 22))
    options = {"s": size, "alpha": 0.7, "linewidths": 0, "rasterized": len(x) > 500} | options
    return axes.scatter(x[:MAX_POINTS], y[:MAX_POINTS], color=colour, **options)
