"""The covariance that a tree's intervals come from, and draws from it. See `model.joint` for θ."""

from typing import Any

import numpy as np
from scipy import sparse

from hme_cli.errors import InputError
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.joint import EMPTY, MOST_PARAMETERS, Places, parameters
from hme_cli.model.posterior import Model, Posterior, Tree, Weights


class Doubt:
    """The joint covariance if the tree has one. Otherwise that of q, which keeps nodes apart."""

    def __init__(self, tree: Tree) -> None:
        self.places, self.theta = Places.of(tree.posterior), parameters(tree.posterior)
        joint = tree.joint and tree.joint.root
        self._root = _own_root(tree.posterior, self.places) if joint is None else joint

    def spread(self, places: Integers, maps: Floats, *, aligned: bool = False) -> Floats:
        """S, where SᵀS is the covariance of `maps @ θ[places]`.

        If they are `aligned`, the S of several calls can be put side by side.
        """
        part: Any = self._root[:, places]
        if sparse.issparse(part) and not aligned:
            part = part[np.unique(part.indices)]
        return np.asarray(part @ maps.T)

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, θ). They come in opposite pairs, with just the right covariance if they can."""
        normals = rng.standard_normal(((count + 1) // 2, self._root.shape[0]))
        if len(normals) >= normals.shape[1]:
            normals = np.linalg.qr(normals)[0] * np.sqrt(len(normals))
        offsets = normals @ self._root
        return np.asarray(self.theta + np.vstack([offsets, -offsets])[:count])


def check_level(level: float) -> None:
    if not 0 < level < 1 - 1e-15:
        raise InputError(f"An interval's level is {level}, not between 0 and 1. Write 95% as 0.95.")


def doubt_note(model: Model, index: int = 0) -> str | None:
    """Why a tree's intervals cannot be taken at their word, if they cannot."""
    tree = model.trees[index]
    narrow = "so the intervals take the rows' experts as known, and are too narrow"
    if tree.posterior.blend is not None:
        return None
    if tree.joint and tree.joint.root is not None:
        rows = len(tree.memberships) if tree.memberships is not None else model.rows
        if not tree.joint.rough and tree.shares.min() * rows >= EMPTY:
            return None
        return (
            "The rows hardly determine some of these numbers, whose intervals are only rough: "
            "an expert may be empty or like another, a boundary very sharp, or the fit unfinished."
        )
    if (size := Places.of(tree.posterior).size) > MOST_PARAMETERS:
        return (
            f"The tree has {size:,} parameters, and a joint covariance is kept for up to "
            f"{MOST_PARAMETERS:,}, {narrow}."
        )
    if len(tree.shares) == 1:
        return "The tree was stored without a joint covariance, which a lone expert hardly needs."
    return (
        f"The tree was stored without a joint covariance, {narrow}. "
        "The model.npz of a new `hme select` has one."
    )


def _own_root(posterior: Posterior, places: Places) -> sparse.csc_array:
    """A blend's root, or the nodes' roots along a diagonal; and then the noise's."""
    parts = [part for part in (posterior.gates, posterior.experts, posterior.masses) if part]
    outputs = posterior.experts.mean[..., 0].size // len(places.experts)
    order = places.gates, places.experts[:, :outputs], places.experts[:, outputs:], places.noise
    if (blend := posterior.blend) is None:
        blocks = [block for part in parts for block in _blocks(part)]
    else:
        weights = sum(part.mean.size for part in parts)
        blocks = [np.pad(blend, [(0, 0), (0, weights - blend.shape[1])])]
    if posterior.noise:
        joint = posterior.noise.rate.shape[1]
        for shape in np.maximum(posterior.noise.shape - (joint - 1) / 2, 1):
            blocks.append(np.diag((np.arange(places.noise.shape[1]) < joint) / np.sqrt(shape)))
    root = sparse.csc_array(sparse.block_diag(list(map(sparse.coo_array, blocks))))
    return root[:, np.argsort(np.concatenate([part.ravel() for part in order]))]


def _blocks(weights: Weights) -> list[Floats]:
    _, outputs, entries = weights.mean.shape
    return [root for root in weights.root for _ in range(outputs * entries // len(root))]
