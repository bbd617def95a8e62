"""Scoring a category's levels, so that a tree can treat the category as one number.

A large tree has few rows for each node, too few to learn what every level does. So a ridge
regression on all the tree's rows gives each level a score, and a node learns one slope on that.
The score is linear in x, and the fitted weights are spread over the levels again.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from hme_cli.inference.problem import Problem, Rows
from hme_cli.model.arrays import Floats

PRIOR_ROWS = 3.0  # that draw each level's score toward the mean
MOST_BLENDED_LEVELS = 24  # a blend's stored covariance grows with each level that it scores


def scored(
    problem: Problem, rows: Rows, rng: np.random.Generator, blended: bool
) -> tuple[Problem, dict[int, Floats]]:
    """The problem with a score in the place of each category's last level, and for each such entry
    the score's weights on x. A blend's experts still see the other levels, for their shared part.
    """
    variant, features = problem.variant, list(problem.table_schema.features)
    scores: dict[int, Floats] = {}
    categories = [c for c in _categories(problem) if not blended or len(c) <= MOST_BLENDED_LEVELS]
    if not categories:
        return problem, scores
    effects, x = _effects(problem, rows, rng), problem.data.x.copy()
    for levels in categories:
        own, last = x[:, levels], levels[-1]
        # Several targets or classes share the score that explains most of them.
        outputs = own @ effects[levels]
        score = effects[levels] @ np.linalg.eigh(outputs.T @ outputs)[1][:, -1]
        score /= np.copysign((own @ score).std() + 1e-9, score[-1])
        x[:, last], scores[last] = own @ score, np.bincount(levels, score, len(effects))
        features[last - 1] = replace(features[last - 1], kind="number")

    others = {entry for levels in categories for entry in levels[:-1]}
    gates, experts = (
        tuple(entry for entry in entries if entry not in others)
        for entries in (variant.gate_entries, variant.expert_entries)
    )
    new = replace(
        problem,
        table_schema=replace(problem.table_schema, features=tuple(features)),
        data=problem.data._replace(x=x),
        variant=variant._replace(
            gate_entries=gates, expert_entries=variant.expert_entries if blended else experts
        ),
    )
    return new, scores


def _categories(problem: Problem) -> list[list[int]]:
    """The entries of each that has three levels or more, all seen by the same nodes."""
    schema, found = problem.schema, defaultdict(list)
    for entry, feature in enumerate(schema.features, 1):
        roles = entry in schema.gate_entries, entry in schema.expert_entries
        if feature.kind == "level" and any(roles) and entry not in schema.shared_entries:
            found[feature.column, roles].append(entry)
    return [levels for levels in found.values() if len(levels) > 2]


def _effects(problem: Problem, rows: Rows, rng: np.random.Generator) -> Floats:
    """(entries of x, outputs). The rows are weighted at random, so that the trees' scores differ
    as much as they are in doubt.
    """
    schema, numbers = problem.schema, problem.members(rows)[0]
    data = problem.data.take(numbers[problem.covered[numbers]])
    used = sorted({*schema.gate_entries, *schema.expert_entries})
    ridges = [PRIOR_ROWS / f.scale**2 if f.kind == "level" else 1.0 for f in schema.used]
    x, y = data.x[:, used], problem.family.coordinates(schema, data)
    weighted = x.T * (data.weights * rng.exponential(size=len(x)))
    effects = np.zeros((1 + len(schema.features), y.shape[1]))
    effects[used] = np.linalg.solve(weighted @ x + np.diag([1e-6, *ridges]), weighted @ y)
    return effects
