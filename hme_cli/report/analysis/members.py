"""Which rows belong to each expert, and how sure that is."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from hme_cli.model.arrays import Floats
from hme_cli.report.analysis.variables import Observed


class Separation(NamedTuple):
    """A row is assigned to its likeliest expert, given its target."""

    assigned: Floats  # (experts,): the share of the rows that is assigned to each
    certainty: Floats  # (experts,): those rows' mean membership of it; NaN if there are none
    overall: float  # the share of the entropy about a row's expert that seeing the row removes
    foreseen: float  # the share of the rows whose expert the gates name, from the inputs alone


def separation(memberships: Floats, gated: Floats, weights: Floats) -> Separation:
    """`memberships` and `gated`, (rows, experts), are with and without sight of the target."""
    weights, experts = weights / weights.sum(), memberships.shape[1]
    likeliest = memberships.argmax(axis=1)
    assigned = np.bincount(likeliest, weights, experts)
    sure = np.bincount(likeliest, weights * memberships.max(axis=1), experts)
    before, after = entr(weights @ memberships).sum(), weights @ entr(memberships).sum(axis=1)
    return Separation(
        assigned,
        sure / np.where(assigned > 0, assigned, np.nan),
        float(1 - after / before) if before > 1e-6 else 0.0,
        float(weights @ (gated.argmax(axis=1) == likeliest)),
    )


def distinctness(column: Observed, shares: Floats) -> float:
    """How much of a column's variance lies between the experts. A number counts by its rank.

    `shares`, (rows, experts), is each row's weight times its memberships.
    """
    known = ~np.isnan(column.values)
    _, codes, counts = np.unique(column.values[known], return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return 0.0
    shares = shares[known] / shares[known].sum()
    table = np.array([np.bincount(codes, each) for each in shares.T])  # (experts, distinct values)
    sizes, overall = table.sum(axis=1).clip(1e-12), table.sum(axis=0)
    if column.levels:
        between = ((table - np.outer(sizes, overall)) ** 2).sum(axis=1) @ (1 / sizes)
        return float(between / (overall @ (1 - overall)))
    ranks = overall.cumsum() - overall / 2 - 0.5
    return float((table @ ranks) ** 2 @ (1 / sizes) / (overall @ ranks**2))
