from functools import cache

import pytest

from hme_cli.errors import InputError
from hme_cli.model.enumeration import count_topologies, topologies
from hme_cli.model.topology import Topology


@cache
def ordered_trees(experts):
    """Every spelling, mirror images included, with a key that mirror images share, and a depth."""
    if experts == 1:
        return [("E", "E", 0)]
    return [
        (f"({left}{right})", frozenset([left_key, right_key]), 1 + max(left_depth, right_depth))
        for size in range(1, experts)
        for left, left_key, left_depth in ordered_trees(size)
        for right, right_key, right_depth in ordered_trees(experts - size)
    ]


@pytest.mark.parametrize("max_depth", [None, 0, 1, 2, 3, 4, 6])
@pytest.mark.parametrize(("fewest", "most"), [(1, 1), (1, 9), (2, 8), (5, 7), (9, 9)])
def test_counts_and_lists_match_brute_force(max_depth, fewest, most):
    distinct = {
        key: spelling
        for size in range(fewest, most + 1)
        for spelling, key, depth in ordered_trees(size)
        if max_depth is None or depth <= max_depth
    }
    assert count_topologies(max_depth, fewest, most) == len(distinct)
    assert topologies(max_depth, fewest, most) == sorted(map(Topology.parse, distinct.values()))


def test_counts_by_depth_follow_the_recurrence():
    count = 1
    for depth in range(9):
        assert count_topologies(depth, 1, None) == count
        count = 1 + count * (count + 1) // 2  # a lone expert, or an unordered pair


def test_mirror_images_have_one_spelling():
    spellings = {}
    for spelling, key, _ in ordered_trees(7):
        spellings.setdefault(key, set()).add(Topology.parse(spelling).spelling)
    assert [len(each) for each in spellings.values()] == [1] * 11


@pytest.mark.parametrize(
    ("limits", "amount"), [((6, 1, None), "2,598,061"), ((None, 1, 512), r"about \d.\de\+")]
)
def test_too_many_trees_are_refused_with_the_count(limits, amount):
    with pytest.raises(InputError, match=f"{amount}.*--strategy grow"):
        topologies(*limits)
