"""Random draws from predictive distributions."""

import numpy as np

from hme_cli.families import student_t
from hme_cli.model.arrays import Floats, Integers
from hme_cli.prediction.mixture import ClassMixture, StudentMixture


class Sampler:
    """Each kind of variate has its own stream, so that chunking the rows changes no draw."""

    def __init__(self, seed: int | np.random.Generator | None) -> None:
        self._choices, self._normals, self._stretches = np.random.default_rng(seed).spawn(3)

    def draw(self, mixture: StudentMixture | ClassMixture, draws: int) -> Floats | Integers:
        """(rows, draws, targets): values in the data's units, or indices into the classes."""
        if isinstance(mixture, ClassMixture):
            return self.classes(mixture, draws)[..., None]
        return self.targets(mixture, draws)

    def classes(self, mixture: ClassMixture, draws: int) -> Integers:
        """(rows, draws): indices into the classes."""
        return self._choose(mixture.probabilities, draws)

    def targets(self, mixture: StudentMixture, draws: int) -> Floats:
        """(rows, draws, targets), in the data's units: location + L z √(ν / χ²_ν)."""
        component = self._choose(mixture.weights, draws)
        chosen = np.arange(len(component))[:, None], component
        locations, freedom = mixture.locations[chosen], mixture.freedom[component]
        roots = student_t.square_root(mixture.scales)[chosen]
        offsets = student_t.times(roots, self._normals.standard_normal(locations.shape))
        stretch = np.sqrt(freedom / self._stretches.chisquare(freedom))
        return mixture.to_data_units(locations + offsets * stretch[..., None])

    def _choose(self, probabilities: Floats, draws: int) -> Integers:
        rows, options = probabilities.shape
        # Row n's cumulative probabilities are moved to [2n, 2n + 1], so one search serves all rows.
        row = np.arange(rows)[:, None]
        edges = 2 * row + probabilities[:, :-1].cumsum(axis=1)
        points = 2 * row + self._choices.random((rows, draws))
        return np.searchsorted(edges.ravel(), points, side="right") - row * (options - 1)
