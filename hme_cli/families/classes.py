"""What the families for classes share."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from hme_cli.families.components import Components, Outputs, Streams, choose
from hme_cli.families.family import Family
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema


@dataclass(frozen=True)
class Categoricals(Components):
    """A value is a class's number, and the moments are those of each class's indicator."""

    probabilities: Floats  # (..., classes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.probabilities.shape[:-1]

    def log_density(self, values: Floats) -> Floats:
        known = (values >= 0) & (values < self.probabilities.shape[-1])
        own = np.take_along_axis(self.probabilities, np.where(known, values, 0).astype(int), -1)
        return np.where(known, np.log(np.maximum(own, 1e-300)), -np.inf)[..., 0]

    def moments(self) -> tuple[Floats, Floats]:
        return self.probabilities, self.probabilities * (1 - self.probabilities)

    def cdf(self, values: Floats) -> Floats:
        classes = np.arange(self.probabilities.shape[-1])
        return (self.probabilities * (classes <= values)).sum(axis=-1, keepdims=True)

    def draw(self, streams: Streams) -> Floats:
        flat = self.probabilities.reshape(-1, self.probabilities.shape[-1])
        return choose(flat, 1, streams.values).reshape(*self.shape, 1).astype(float)

    def draws(self, weights: Floats, count: int, streams: Streams) -> Floats:
        return choose(self._mixed(weights), count, streams.choices)[..., None].astype(float)

    def quantiles(self, weights: Floats, levels: Floats, tolerance: float) -> Floats:
        edges = self._mixed(weights)[:, None, :-1].cumsum(axis=-1)
        return (edges < levels[..., None]).sum(axis=-1, keepdims=True).astype(float)

    def _mixed(self, weights: Floats) -> Floats:
        return np.einsum("nc,nck->nk", weights, self.probabilities)


class Classifier(Family):
    requirement = "one of the classes"
    classifies = discrete = True

    @abstractmethod
    def probabilities(self, means: Floats, variances: Floats) -> Floats:
        """From the nodes' outputs, (nodes, ...), to (classes, ...)."""

    @abstractmethod
    def contrasts(self, classes: int) -> tuple[Floats, Floats]:
        """How to read an expert as log-odds of some classes against others.

        Each has a side for every class (+1, −1 or 0), and is a combination of the expert's nodes.
        """

    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Components:
        means, variances = outputs.means[..., 0].T, outputs.covariances[..., 0, 0].T
        return Categoricals(self.probabilities(means, variances).T)

    def constant(self, schema: Schema, data: Dataset, dispersion: float) -> Outputs:
        classes, typical = len(schema.classes), self.typical(schema)
        counts = np.bincount(data.t[:, 0].astype(int), data.weights, classes) + 1e-12
        sides, combinations = self.contrasts(classes)
        log_odds = np.log((sides > 0) @ counts) - np.log((sides < 0) @ counts)
        means = np.linalg.lstsq(combinations, log_odds)[0]
        return typical._replace(means=means.reshape(typical.means.shape))
