"""How clear a search's choice is, in words."""

import math
from collections.abc import Iterator
from typing import Any

from hme_cli.messages import counted
from hme_cli.report.page.run import Run

# The least lead in nats for each word. They are Bayes factors of about 150, 20 and 3.
_STRENGTHS = ((5.0, "decisive"), (3.0, "clear"), (1.1, "likely"), (-math.inf, "a near tie"))


def strength(run: Run) -> str | None:
    """How far the chosen tree leads the next; None if it had no rival, or the run is partial."""
    if len(run.ranking) == 1 or run.summary.get("partial"):
        return None
    lead = run.ranking["bound"][0] - run.ranking["bound"][1]
    return next(word for least, word in _STRENGTHS if lead >= least)


def clarity(run: Run) -> Iterator[str]:
    best, *others = run.ranking.iter_rows(named=True)
    if not others:
        yield "It was the only architecture tried, so there is nothing to compare it with."
    else:
        yield (
            f"It has {best['weight']:.1%} of the weight among {len(run.ranking):,} architectures. "
            f"The next, with {_behind(best, others[0])}."
        )
        other_size = next((row for row in others if row["experts"] != best["experts"]), None)
        if other_size not in (None, others[0]):
            yield f"The best of another size, with {_behind(best, other_size)}."
    if run.grown:
        yield "The search grew its trees greedily, so it ranks only those that it visited."
    elif best["restarts"] > 1:
        doubt = ", so more starts may find a better fit" if best["hits"] == 1 else ""
        yield (
            f"Of its {best['restarts']:,} starts, {best['hits']:,} ended within 1 nat of its best "
            f"bound{doubt}."
        )
    if others and best["experts"] == run.ranking["experts"].max():
        yield "No larger tree was tried, and one may be better."
    if not best["converged"]:
        yield "The chosen fit was still improving when it stopped."


def _behind(best: dict[str, Any], row: Any) -> str:
    return (
        f"{counted(row['experts'], 'expert')}, is {best['bound'] - row['bound']:,.1f} nats behind"
    )
