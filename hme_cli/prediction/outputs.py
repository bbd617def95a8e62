"""What the nodes' weights say about rows: each output's mean, and its variance xᵀΣx.

The arrays here have the rows on their last axis, where NumPy's loops are fastest.
"""

from collections.abc import Sequence

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Weights

_CELLS = 2**18  # in an intermediate array


class Nodes:
    """Like nodes of several trees, laid out so that a few large products serve them all."""

    def __init__(self, parts: Sequence[Weights], rows: int) -> None:
        """`rows` is about how many will be asked for in all."""
        self.mean = np.concatenate([part.mean for part in parts])
        root = np.concatenate([part.root for part in parts])
        nodes, _, entries = self.mean.shape
        self._joint = root.shape[1] // entries
        # With Σ's upper triangle against the products x_i x_j, xᵀΣx takes half the arithmetic of
        # |R x|², and no second pass. That pays if there are rows and nodes enough to share the
        # making of Σ and of the products.
        self._packed = self._joint == 1 and rows > 2 * entries and nodes > 16
        if self._packed:
            i, j = np.triu_indices(entries)
            root = (root.transpose(0, 2, 1) @ root)[:, i, j] * np.where(i == j, 1, 2)
        self._spread = root

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """From (entries, rows): (nodes, outputs, rows), and (nodes, joint, joint, rows)."""
        (nodes, outputs, entries), joint, rows = self.mean.shape, self._joint, x.shape[1]
        means = (self.mean.reshape(-1, entries) @ x).reshape(nodes, outputs, rows)
        covariances = np.empty((nodes, joint, joint, rows))
        if self._packed:
            step = max(64, 4 * _CELLS // self._spread.shape[1])
            for first in range(0, rows, step):
                part = x[:, first : first + step]
                products = np.concatenate([part[i] * part[i:] for i in range(entries)])
                covariances[:, 0, 0, first : first + step] = self._spread @ products
            return means, np.abs(covariances, out=covariances)  # rounding can pass 0
        step = max(1, _CELLS // max(1, joint**2 * entries * rows))
        for first in range(0, nodes, step):
            roots = self._spread[first : first + step]
            spread = (roots.reshape(-1, entries) @ x).reshape(*roots.shape[:2], joint, rows)
            covariances[first : first + step] = np.einsum("kidn,kien->kden", spread, spread)
        return means, covariances
