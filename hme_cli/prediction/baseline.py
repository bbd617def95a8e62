"""A model that ignores the inputs, to score against.

A model file holds no training rows, so it is fitted to the scored rows themselves, as the SMSE's
variance is. It is one expert of the model's family, with the model's point masses, so that the
log-likelihoods compare. It does use an exposure or a number of trials.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from hme_cli.families import FAMILIES
from hme_cli.families.components import Components, Outputs
from hme_cli.families.continuous import Students
from hme_cli.families.masses import WithMasses
from hme_cli.limits import MAX_MAGNITUDE
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.memberships import impossible_rows
from hme_cli.prediction.mixture import Mixture

_CHUNK_ROWS = 2**14


class Baseline:
    def __init__(self, model: Model, data: Dataset) -> None:
        self._model, self._family, self._data = model, FAMILIES[model.family], data
        # A constant cannot explode, so it is not held to the training range unless a mass ends it.
        targets = [
            t if t.high in model.point_masses else replace(t, high=MAX_MAGNITUDE)
            for t in model.schema.targets
        ]
        self._schema = replace(model.schema, targets=tuple(replace(t, cuts=()) for t in targets))
        on_masses = data.t[:, :1] == model.point_masses
        on_masses &= data.censored is None or data.censored[:, None] == 0
        covered = ~impossible_rows(model, data) & ~on_masses.any(axis=1)
        chances = np.maximum(data.weights @ np.column_stack([covered, on_masses]), 1e-12)
        self._chances, self._outputs = chances / chances.sum(), self._family.typical(model.schema)
        if covered.any():
            data = data.take(covered)
            few = data.take(slice(None, None, 1 + len(data.t) // _CHUNK_ROWS))
            self._outputs = self._best_constant(data, few)

    def __iter__(self) -> Iterator[tuple[Dataset, Mixture, Floats]]:
        """Chunks of the rows, with their distribution and the constant of least squared error."""
        data, masses = self._data, self._model.point_masses
        sizes = np.ones((len(data.t), 1)) if data.sizes is None else data.sizes[:, None]
        weights = data.weights if data.censored is None else data.weights * (data.censored == 0)
        means = sizes * (weights @ data.t) / np.maximum(weights @ sizes, 1e-300)
        for first in range(0, len(data.t), _CHUNK_ROWS):
            part = data.take(rows := slice(first, first + _CHUNK_ROWS))
            expert = self._components(self._outputs, part)
            if masses and isinstance(expert, Students):
                expert = WithMasses(np.tile(self._chances, (len(part.t), 1, 1)), expert, masses)
            alone = np.ones(1, int), np.zeros((len(part.t), 1))
            yield part, Mixture(*alone, expert, targets=self._schema.targets), means[rows]

    def _best_constant(self, data: Dataset, few: Dataset) -> Outputs:
        """The likelihood has one peak along the grid of dispersions, which halving finds."""
        grid = self._family.dispersions or (np.inf,)

        @cache
        def constant(place: int) -> Outputs:
            return self._family.constant(self._model.schema, data, grid[place])

        def falls(place: int) -> bool:
            here, beyond = (self._log_densities(constant(place + step), few) for step in (0, 1))
            return bool(few.weights @ beyond <= few.weights @ here)

        return constant(bisect_left(range(len(grid) - 1), True, key=falls))

    def _components(self, outputs: Outputs, data: Dataset) -> Components:
        return self._family.components(self._schema, outputs.repeated(len(data.t)), data.sizes)

    def _log_densities(self, outputs: Outputs, data: Dataset) -> Floats:
        return self._components(outputs, data).log_density(data.t[:, None])[:, 0]
