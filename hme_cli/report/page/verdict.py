"""How clear a search's choice is, and its experts' differences, in words."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from hme_cli.families import FAMILIES
from hme_cli.messages import counted
from hme_cli.report.run import Run
from hme_cli.search.ranking import RankingRow

# The least lead in nats for each word. They are Bayes factors of about 150, 20 and 3.
_STRENGTHS = ((5.0, "decisive"), (3.0, "clear"), (1.1, "likely"), (-math.inf, "a near tie"))
_SEPARATIONS = (
    (0.8, "are well separated"),
    (0.5, "overlap in part"),
    (
        -math.inf,
        "overlap heavily, and are better read as parts of one distribution than as regimes",
    ),
)


def strength(run: Run) -> str | None:
    """How far the chosen tree leads the next; None if it had no rival, or the run is partial."""
    if len(run.ranking) == 1 or run.partial:
        return None
    if run.found_once:
        return "found only once"
    lead = run.ranking[0].bound - run.ranking[1].bound
    return next(word for least, word in _STRENGTHS if lead >= least)


def clarity(run: Run) -> Iterator[str]:
    best, *others = run.ranking
    if not others:
        yield "It was the only architecture tried, so there is nothing to compare it with."
    else:
        yield (
            f"It has {best.weight:.1%} of the weight among {len(run.ranking):,} architectures. "
            f"The next, with {_behind(best, others[0])}."
        )
        other_size = next((row for row in others if row.experts != best.experts), None)
        if other_size not in (None, others[0]):
            yield f"The best of another size, with {_behind(best, other_size)}."
    if run.found_once:
        yield (
            "The winner was found only once: no fit from another random start came near it, so a "
            "better one may have been missed. --restarts with a larger number searches harder."
        )
    if run.wandered:
        yield "The search moved from tree to tree, so it ranks only those that it visited."
    elif best.restarts > 1:
        unsure = best.hits == 1 and "reproduced" not in run.summary
        doubt = ", so more starts may find a better fit" if unsure else ""
        starts = counted(best.restarts, "start")
        yield f"Of its {starts}, {best.hits:,} came within 1 nat of the best{doubt}."
    if others and best.experts == max(row.experts for row in run.ranking):
        yield "No larger tree was tried, and one may be better."
    if not best.converged:
        yield "The chosen fit was still improving when it stopped."


def fold_choices(validation: dict[str, Any]) -> str:
    """What the folds of a cross-validation chose, the commonest first."""
    kinds = Counter(
        (fold["topology"].count("E"), fold["family"]) for fold in validation["per_fold"]
    )
    names = [counted(experts, f"{FAMILIES[family].title} expert") for experts, family in kinds]
    if len(kinds) == 1:
        return f"Every fold chose {names[0]}."
    tallies = sorted(zip(kinds.values(), names, strict=True), reverse=True)
    return "; ".join(f"{counted(times, 'fold')} chose {name}" for times, name in tallies) + "."


def separation(overall: float) -> str:
    return next(words for least, words in _SEPARATIONS if overall >= least)


def _behind(best: RankingRow, row: RankingRow) -> str:
    return f"{counted(row.experts, 'expert')}, is {best.bound - row.bound:,.1f} nats behind"
