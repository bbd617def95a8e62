"""Which candidates get more effort. It knows nothing of what it compares: scores are in nats."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

Candidate = TypeVar("Candidate")

FACTOR = 3  # each rung has this many times the effort, for this many times fewer candidates
MARGIN = 5.0  # a Bayes factor of 150
HIT = 1.0  # fits that are nearer than this agree


def contenders(
    field: Iterable[Candidate], score: Callable[[Candidate], float], margin: float = MARGIN
) -> list[Candidate]:
    """The best share, and any other within the margin of the first. Ties keep their order."""
    ranked = sorted(field, key=lambda candidate: -score(candidate))
    share = math.ceil(len(ranked) / FACTOR)
    return ranked[:share] + [c for c in ranked[share:] if score(c) > score(ranked[0]) - margin]


def rungs(first: int, last: int, factor: int = FACTOR) -> list[int]:
    """Efforts that grow by one factor, the last step by up to twice that."""
    return [first, *rungs(factor * first, last, factor)] if 2 * first < last else [last]
