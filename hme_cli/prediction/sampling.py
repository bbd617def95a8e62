"""Random draws from predictive distributions."""

import numpy as np

from hme_cli.families.components import Streams
from hme_cli.model.arrays import Floats
from hme_cli.prediction.mixture import Mixture


class Sampler:
    """Draws for one chunk of rows after another. How the rows are chunked changes no draw."""

    def __init__(self, seed: int | np.random.Generator | None) -> None:
        self._streams = Streams(*np.random.default_rng(seed).spawn(len(Streams._fields)))

    def draw(self, mixture: Mixture, draws: int) -> Floats:
        """(rows, draws, targets): values in the data's units, or the numbers of classes."""
        return mixture.recorded(mixture.components.draws(mixture.weights, draws, self._streams))
