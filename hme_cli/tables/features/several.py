"""Warnings about several targets that would be better fitted one at a time."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from hme_cli.messages import counted, listing
from hme_cli.model.arrays import Floats
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.features.scaling import skewness

_LOST = 0.25  # of a target's rows, for the lack of the others
_CONSTANT = 0.1  # a sum's standard deviation, against the least of its parts'
_SKEWED = 2.0
_PILE = 0.2  # of the rows, on a target's least value


def separately(names: Sequence[str], first: str | None = None) -> str:
    """The others must be excluded, or they would become inputs."""
    first = first or names[0]
    others = [name for name in names if name != first]
    excluded = " ".join(f"--exclude {shlex.quote(name)}" for name in others)
    if not any("," in name for name in others):
        excluded = f"--exclude {shlex.quote(','.join(others))}"
    return f"Fit them separately, as with --target {shlex.quote(first)} {excluded}"


def seldom_together(rows: TableRows, names: Sequence[str]) -> str:
    """A warning, or nothing. The rows are those from before any is dropped for its targets."""
    present = np.array([~np.isnan(rows.columns[name].values) for name in names])
    complete, counts = int(present.all(axis=0).sum()), present.sum(axis=1)
    if complete >= (1 - _LOST) * counts.max():
        return ""
    fullest = names[counts.argmax()]
    return (
        f"A row needs every target, which leaves {counted(complete, 'row')} of "
        f"{len(rows.lines):,}, although {fullest!r} is in {counts.max():,}. "
        f"{separately(names, fullest)}."
    )


def ill_matched(names: Sequence[str], t: Floats, weights: Floats) -> Iterator[str]:
    """Several targets share one family, which is continuous and has no point masses."""
    if len(names) < 2 or len(t) < 20:
        return
    if len(parts := _parts_of_a_whole(t)) > 1:
        total = np.median(t[:, parts].sum(axis=1))
        yield (
            f"The targets {listing(names[at] for at in parts)} sum to a constant, {total:.4g}. "
            "A joint fit does not know that, and may predict impossible values. "
            f"{separately(names, names[parts[0]])}, or leave one out and get it by subtraction."
        )
        return
    kinds: dict[str, list[str]] = {}
    for name, values in zip(names, t.T, strict=True):
        kinds.setdefault(_kind(values, weights, t.min() > 0), []).append(name)
    if kinds.pop("", []) != list(names):
        found = "; ".join(f"{listing(some)}: {kind}" for kind, some in kinds.items())
        yield (
            f"Several targets share one continuous family, which does not suit them all ({found}), "
            f"and so may predict impossible values. {separately(names, min(kinds.values())[0])}."
        )


def _parts_of_a_whole(t: Floats) -> list[int]:
    """They lie along the direction in which the targets vary least."""
    centred = t - t.mean(axis=0)
    centred /= np.abs(centred).max()
    direction = np.abs(np.linalg.eigh(centred.T @ centred)[1][:, 0])
    parts = np.flatnonzero(direction > direction.max() / 2)
    is_whole = centred[:, parts].sum(axis=1).std() < _CONSTANT * centred[:, parts].std(axis=0).min()
    return parts.tolist() if is_whole else []


def _kind(values: Floats, weights: Floats, all_positive: bool) -> str:
    """Empty for a target that a continuous family suits. Logarithms need `all_positive` targets."""
    distinct = np.unique(values)
    if len(distinct) == 2:
        return "only two values"
    if distinct[0] in (0, 1) and not (distinct % 1).any() and np.median(values) < 10:
        return "small counts or ratings"
    if np.average(values == distinct[0], weights=weights) >= _PILE:
        return f"often exactly {distinct[0]:g}"
    if not all_positive and distinct[0] >= 0 and skewness(values, weights) > _SKEWED:
        return "skewed and never negative"
    return ""
