"""Noticing, at little cost, that many rows of a stream have several answers."""

from collections.abc import Iterable, Iterator

import numpy as np

from hme_cli.model.posterior import Model
from hme_cli.prediction.modes import find_modes
from hme_cli.prediction.predictive import gather, predict
from hme_cli.tables.inputs import Batch

MANY = 0.1  # of the rows
RIVAL_WEIGHT = 0.1  # a second mode this heavy pulls the mean off the first
_MAX_ROWS, _MIN_ROWS, _MAX_CELLS = 256, 64, 2**15


class AmbiguityWatch:
    """Keeps evenly spaced rows of all that it sees, fewer for a model with more experts."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._rows = np.empty((0, 1 + len(model.schema.features)))
        experts = len(predict(model, self._rows).experts)
        self._capacity = np.clip(_MAX_CELLS // experts, _MIN_ROWS, _MAX_ROWS)
        self._seen, self._stride = 0, 1

    def over(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Pass the batches on, keeping a sample."""
        for batch in batches:
            spaced = batch.x[-self._seen % self._stride :: self._stride]
            self._rows, self._seen = np.vstack([self._rows, spaced]), self._seen + len(batch.x)
            while len(self._rows) > self._capacity:
                self._rows, self._stride = self._rows[::2], 2 * self._stride
            yield batch

    def note(self) -> str | None:
        """What to tell the user, if anything."""
        if self._model.schema.classes or not self._seen:
            return None
        rivals = gather(self._model, self._rows, lambda p, _: find_modes(p, 2).weights)
        fraction = np.mean(rivals[:, 1] >= RIVAL_WEIGHT)
        if fraction < MANY:
            return None
        target = self._model.schema.targets[0].column
        return (
            f"Note: about {fraction:.0%} of the rows have several modes, and {target}_mean can "
            f"fall between them. Use {target}_top for one answer, or --modes K for all."
        )
