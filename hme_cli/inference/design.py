"""The columns u that a pass works with: the entries of x in use, with large categories as codes."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hme_cli.inference.problem import Problem
from hme_cli.model.arrays import Floats, Integers

FEWEST_LEVELS = 16  # a smaller category is quicker as dense columns


class Design(NamedTuple):
    """`compiled.embedding` gives the meaning of the last four."""

    dense: Integers  # the entries of x that are the first columns
    codes: Integers  # (rows, categories): the further columns that are 1
    places: Integers  # for every entry of x
    factors: Floats
    centres: Floats
    missing: Integers

    @property
    def columns(self) -> int:
        return len(self.dense) + len(self.centres)


def categories(problem: Problem) -> tuple[list[int], list[tuple[int, ...]]]:
    """The entries in use that stay dense, and those of each large category."""
    variant, features = problem.variant, problem.table_schema.features
    used = sorted({*variant.gate_entries, *variant.expert_entries})
    levels: dict[str, list[int]] = defaultdict(list)
    for entry in used[1:] if problem.data.groups is None else ():  # a group's mean is not 0 or 1
        if features[entry - 1].kind == "level":
            levels[features[entry - 1].column].append(entry)
    large = [tuple(entries) for entries in levels.values() if len(entries) >= FEWEST_LEVELS]
    coded = {entry for entries in large for entry in entries}
    return [entry for entry in used if entry not in coded], large


def design_of(problem: Problem) -> Design:
    dense, large = categories(problem)
    features = problem.table_schema.features
    places, factors = np.zeros(1 + len(features), np.int64), np.ones(1 + len(features))
    places[dense] = np.arange(len(dense))
    codes = np.empty((len(problem.data.x), len(large)), np.int32)
    centres: list[float] = []
    missing: list[int] = []
    for category, entries in enumerate(large):
        first = len(dense) + len(centres)
        codes[:, category] = first + problem.shared(_level_numbers, entries)
        places[list(entries)] = first + np.arange(len(entries))
        factors[list(entries)] = [1 / features[entry - 1].scale for entry in entries]
        centres += [*(features[entry - 1].centre for entry in entries), 0.0, 0.0]
        missing += [first + len(entries)] * (len(entries) + 2)
    return Design(
        np.array(dense), codes, places, factors, np.array(centres), np.array(missing, np.int64)
    )


def _level_numbers(problem: Problem, entries: tuple[int, ...]) -> Integers:
    """Each row's place among the `entries`; then one for a missing cell, and one for any other."""
    x, features = problem.data.x, problem.table_schema.features
    numbers = np.where(x[:, entries[0]] == 0, len(entries), len(entries) + 1)
    for number, entry in enumerate(entries):
        numbers[(x[:, entry] != 0) & (features[entry - 1].raw(x[:, entry]) > 0.5)] = number
    return numbers
