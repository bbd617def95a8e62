"""Random intercepts in predictions: a training group has its level, and any other their spread."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.model.posterior import Model, Tree
from hme_cli.prediction.outputs import Nodes

SLICES = np.linspace(-4, 4, 41)  # of a new group's level, in standard deviations
LEFT_OVER = 0.01  # the part of its variance that fills the gaps between them


def add_levels(
    trees: Sequence[Tree], groups: Integers | None, means: Floats, covariances: Floats
) -> None:
    """To what `Nodes` gives for these trees' experts."""
    ends = np.cumsum([len(tree.posterior.experts.mean) for tree in trees])[:-1]
    for tree, mean, covariance in zip(
        trees, np.split(means, ends), np.split(covariances, ends), strict=True
    ):
        if tree.posterior.intercepts is None:
            continue
        variance, known = covariance[:, 0, 0], _known(tree, groups, means.shape[2])
        variance[:, ~known] += _spread(tree)
        if tree.levels and groups is not None:
            mean[..., known] += tree.levels.means[groups[known]].transpose(1, 2, 0)
            variance[:, known] = np.abs(variance[:, known] + tree.levels.variances[groups[known]].T)


def drawn_with_levels(
    tree: Tree, x: Floats, groups: Integers | None, drawn: Floats
) -> tuple[Floats, Floats]:
    """From draws of the weights' outputs, (nodes, outputs, rows, draws): the groups' outputs, and
    each row's variance about them. A known level's doubt offsets some of the weights'."""
    means, covariances = Nodes([tree.posterior.experts], x.shape[1])(x)
    offsets, before = drawn - means[..., None], covariances.copy()
    add_levels([tree], groups, means, covariances)
    known = _known(tree, groups, x.shape[1])
    factors = np.where(known, np.sqrt(covariances / before)[:, 0], 1)
    return means[..., None] + factors[..., None] * offsets, ~known * _spread(tree)


def sliced(model: Model) -> Model:
    """The same distributions, from a copy of the trees for each value of a new group's level.

    Bayes' rule then learns the level from the group's rows, as it does the expert. With several
    outputs the copies would be too many, and the model is returned as it is.
    """
    posteriors = [tree.posterior for tree in model.trees]
    if any(
        p.intercepts is None or p.experts.mean[..., 0].size > p.topology.experts for p in posteriors
    ):
        return model
    weights = np.exp(-(SLICES**2) / (2 * (1 - LEFT_OVER)))
    pairs = zip(SLICES.tolist(), (weights / weights.sum()).tolist(), strict=True)
    return replace(model, trees=tuple(_slice(t, *pair) for pair in pairs for t in model.trees))


def _slice(tree: Tree, place: float, weight: float) -> Tree:
    posterior, level = tree.posterior, place * np.sqrt(_spread(tree))
    assert posterior.intercepts is not None
    mean = posterior.experts.mean.copy()
    mean[..., 0] += level
    posterior = posterior._replace(
        experts=posterior.experts._replace(mean=mean),
        intercepts=posterior.intercepts * [1, LEFT_OVER],
    )
    levels = tree.levels and tree.levels._replace(means=tree.levels.means - level)
    return tree._replace(posterior=posterior, weight=weight * tree.weight, levels=levels)


def _known(tree: Tree, groups: Integers | None, rows: int) -> Flags:
    if groups is None or not tree.levels:
        return np.zeros(rows, bool)
    return (groups >= 0) & (groups < len(tree.levels.means))


def _spread(tree: Tree) -> float:
    """⟨1/α⟩, held finite for very few groups."""
    assert tree.posterior.intercepts is not None
    shape, rate = tree.posterior.intercepts
    return float(rate / max(shape - 1, shape / 2))
