"""Noticing, at little cost, that many rows of a stream have several answers."""

from collections.abc import Iterable, Iterator

import numpy as np

from hme_cli.families import FAMILIES
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.memberships import joined
from hme_cli.prediction.predictive import MIN_TREE_WEIGHT
from hme_cli.prediction.rivals import MANY, rivalled_share
from hme_cli.tables.inputs import Batch

_MAX_ROWS, _MIN_ROWS, _MAX_CELLS = 256, 64, 2**15


class AmbiguityWatch:
    """Keeps evenly spaced rows of all that it sees, fewer for a model with more experts."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._kept: list[Dataset] = []
        experts = sum(len(tree.shares) for tree in model.trees if tree.weight >= MIN_TREE_WEIGHT)
        self._capacity = np.clip(_MAX_CELLS // experts, _MIN_ROWS, _MAX_ROWS)
        self._seen, self._stride = 0, 1

    def over(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Pass the batches on, keeping a sample."""
        for batch in batches:
            spaced = batch.data.take(slice(-self._seen % self._stride, None, self._stride))
            kept, self._seen = joined([*self._kept, spaced]), self._seen + len(batch.data.x)
            while len(kept.x) > self._capacity:
                kept, self._stride = kept.take(slice(None, None, 2)), 2 * self._stride
            self._kept = [kept]
            yield batch

    def note(self) -> str | None:
        """What to tell the user, if anything. No one takes a mean for a count or a point mass."""
        model = self._model
        if FAMILIES[model.family].discrete or not self._seen:
            return None
        if (fraction := rivalled_share(model, self._kept[0])) < MANY:
            return None
        target = model.schema.targets[0].column
        # The heaviest of a forest's many experts speaks for one tree only.
        one = f"{target}_top" if len(model.trees) == 1 else "--modes 1"
        return (
            f"Note: about {fraction:.0%} of the rows have several modes, and {target}_mean can "
            f"fall between them. Use {one} for one answer, or --modes K for all."
        )
