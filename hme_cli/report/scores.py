"""The text that `hme evaluate` prints."""

from collections.abc import Iterator
from typing import Any

from hme_cli.report import wording

_TABLE = ("rmse", "smse", "coverage_90")


def score_lines(scores: dict[str, Any]) -> Iterator[str]:
    """A name and a value per line, the baseline's last; then a table of several targets."""
    baseline = {f"baseline_{name}": value for name, value in scores.get("baseline", {}).items()}
    for name, value in (scores | baseline).items():
        if not isinstance(value, dict):
            width = 24 if name in baseline else 15
            yield f"{name:<{width}} {value if name.endswith('rows') else _score(value)}"
    if len(per_target := scores.get("per_target", {})) > 1:
        yield ""
        yield "".join(f"{name:>12} " for name in _TABLE) + " target"
        for target, own in per_target.items():
            cells = "".join(f"{_score(own[name]):>12} " for name in _TABLE)
            yield f"{cells} {wording.abridged(target)}"


def _score(value: float | None) -> str:
    return "undefined" if value is None else wording.rounded(value)
