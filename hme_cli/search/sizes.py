"""A last look at the ranked trees: their joint covariances, and each size by other criteria."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from hme_cli.inference.joint.covariance import laplace, reach
from hme_cli.inference.joint.routes import Routes, Totals, chunks, telling_rows
from hme_cli.inference.problem import Problem
from hme_cli.model.arrays import Floats
from hme_cli.model.joint import EMPTY, MOST_PARAMETERS, Joint, Places, parameters
from hme_cli.model.posterior import Posterior, Tree
from hme_cli.prediction.separation import separation_warnings
from hme_cli.search.ranking import RankingRow

CHOSEN_ROWS, OTHERS_ROWS = 300_000, 20_000  # beyond these, the information comes from a sample
WORK = 3e10  # multiplications, about a second's worth, for all the trees but the chosen


class SizeRow(NamedTuple):
    """A row of sizes.csv. `weight` is that of all the size's trees, and the rest its best's."""

    experts: int
    topology: str
    bound: float
    weight: float
    evidence: float | None  # None if an expert is empty, or the work was too great
    total_log_likelihood: float
    parameters: int | None  # None for a blend
    bic: float | None
    icl: float | None


class Assessment(NamedTuple):
    trees: list[Tree]  # as given, with their `joint`
    sizes: list[SizeRow]  # the smallest first
    warnings: tuple[str, ...]


def assess(problem: Problem, ranking: Sequence[RankingRow], trees: Sequence[Tree]) -> Assessment:
    """`trees` are those of the `ranking`, as fitted to `problem`."""
    firsts = {row.experts: place for place, row in reversed(list(enumerate(ranking)))}
    leaders = [firsts[experts] for experts in sorted(firsts)]
    found, evidences = list(trees), {}
    with threadpool_limits(1, "blas"):  # so that the digits do not depend on the cores
        for place, tree, evidence in _examined(problem, ranking, trees, leaders):
            found[place], evidences[place] = tree, evidence
        totals, ranks = _totals(problem, [trees[place].posterior for place in leaders])
    sizes = []
    for place, (likelihood, classified) in zip(leaders, totals, strict=True):
        row, count = ranking[place], _free_parameters(problem, trees[place].posterior, *ranks)
        weight = sum(other.weight for other in ranking if other.experts == row.experts)
        charge = count * math.log(problem.data.weights.sum())
        criteria = count, charge - 2 * likelihood, charge - 2 * classified
        first = row.experts, row.topology, row.bound, min(weight, 1.0)
        if row.estimate:  # a blend's weights are mostly held by the prior, and have no count
            sizes.append(SizeRow(*first, row.bound, likelihood, None, None, None))
        else:
            sizes.append(SizeRow(*first, evidences.get(place), likelihood, *criteria))
    return Assessment(found, sizes, tuple(separation_warnings(problem.model_of(found))))


def _examined(
    problem: Problem, ranking: Sequence[RankingRow], trees: Sequence[Tree], leaders: Sequence[int]
) -> Iterator[tuple[int, Tree, float | None]]:
    """The place of each tree that there is time for, the tree with its `Joint`, and its evidence.

    First come those that have an evidence to give. A small sample is too rough for intervals.
    """
    sample, left = telling_rows(problem, OTHERS_ROWS), WORK
    whole = len(sample.numbers) == len(problem)
    empty = [tree.shares * problem.weights.sum() < EMPTY for tree in trees]
    wanted = [place for place in sorted(leaders) if not (place and empty[place].any())]
    others = [place for place in range(len(trees)) if whole and place not in wanted]
    for place in wanted + others:
        tree, found = trees[place], None
        posterior, size = tree.posterior, Places.of(tree.posterior).size
        # Besides its products, a parameter costs each row some passes, and an expert some calls.
        rows = len(problem.data.x) if whole else len(sample.numbers)
        work = size * (rows * (size / 2 + 500) + 5 * size**2) + 3e7 * len(tree.shares)
        if place and work > max(left, WORK / 20 * (place in wanted)):
            continue
        left -= work if place else 0
        if posterior.blend is None and size <= MOST_PARAMETERS:
            seen = sample if place else telling_rows(problem, CHOSEN_ROWS)
            found = laplace(problem, seen, posterior, empty[place])
        if whole or not place:
            root, flat = found[:2] if found else (None, False)
            rough = flat or not ranking[place].converged
            tree = tree._replace(joint=Joint(root, rough, *reach(problem, posterior)))
        yield (
            place,
            tree,
            tree.bound + found.gain if found and not empty[place].any() else None,
        )


def _totals(problem: Problem, posteriors: Sequence[Posterior]) -> tuple[list[Totals], list[int]]:
    """On all the rows: each tree's, and the ranks of the gates' inputs, the experts', their own."""
    sums, thetas = np.zeros((len(posteriors), 2)), list(map(parameters, posteriors))
    seen = problem.variant.gate_entries, problem.variant.expert_entries
    moments = [np.zeros((len(entries), len(entries))) for entries in seen]
    for chunk in chunks(problem, problem.rows()):
        with np.errstate(all="ignore"):
            sums += [Routes(chunk, *pair).totals() for pair in zip(posteriors, thetas, strict=True)]
        for moment, x in zip(moments, (chunk.gate_x, chunk.expert_x), strict=True):
            moment += x @ x.T
    own = np.delete(np.arange(len(seen[1])), list(problem.schema.shared_places))
    moments.append(moments[1][np.ix_(own, own)])
    return [Totals(*pair) for pair in sums.tolist()], list(map(_rank, moments))


def _rank(moments: Floats) -> int:
    return int(lapack.dpstrf(moments, tol=1e-11 * moments.diagonal().max())[2])


def _free_parameters(
    problem: Problem, posterior: Posterior, of_gates: int, of_experts: int, of_own: int
) -> int:
    """As R counts them: a category has one less than its levels, and a softmax its classes."""
    places, family, topology = Places.of(posterior), problem.family, posterior.topology
    channels = places.experts.shape[1] - (family.kernel == "softmax")
    once = channels * (of_experts - of_own) + (posterior.intercepts is not None)
    if cuts := problem.schema.targets[0].cuts:
        once += len(cuts) - 2  # two of them only fix the hidden scale
    each = channels * of_own + places.noise.shape[1] + bool(family.dispersions)
    return int(topology.gates * of_gates + topology.experts * each + once)
