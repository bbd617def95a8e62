"""The precisions of a blend's weights [α]: which weights share one, and MacKay's update."""

from collections import Counter

import numpy as np
from scipy.special import gammaln

from hme_cli.inference.blend.network import Network
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Schema

FLAT, PINNED = 1e-6, 1e6  # precisions that leave a weight free, and that hold it at 0


class Precisions:
    """One for each entry of x and kind of node, where the kinds are the gates, and the departures
    and shared parts of the family's channels, of each mass's and of the noise's. A shared part has
    one for each category's levels and just one for its numbers, as the paper's has.
    """

    def __init__(self, schema: Schema, network: Network, outputs: int) -> None:
        experts, width = network.grove.experts, len(network.x)
        kinds = [0] * network.grove.gates
        for channel in range(len(network.parts)):
            first = 1 + 2 * max(0, channel + 1 - outputs)
            kinds += [first] * experts + [first + 1]
        self._trees = network.grove.trees
        self.kind = np.array(kinds)  # of each node
        columns = [f.column if f.kind == "level" else None for f in schema.features]
        levels, firsts = Counter(columns), dict[str | None, int]()
        pools = [
            firsts.setdefault(column, entry) if column and levels[column] > 2 else 0
            for entry, column in enumerate(columns, 1)
        ]
        shared = (self.kind > 0) & (self.kind % 2 == 0)
        self.pools = width * self.kind[:, None] + np.where(
            shared[:, None], [0, *pools], range(width)
        )
        self.values = np.ones((kinds[-1] + 1, width))  # (kinds, entries)
        self.values[1::2] = 3.0 * network.grove.trees
        self._fixed = np.zeros(self.values.shape, bool)
        if network.noisy:  # The level of the noise has a Gamma prior instead.
            self.values[-2:], self._fixed[-2:] = [[PINNED], [FLAT]], True

    def free_noise(self) -> None:
        """Let the experts' noise differ. At first it may not: it would excuse a poor mean."""
        self.values[-2], self._fixed[-2] = self._trees, False

    def of(self, network: Network) -> Floats:
        """Each weight's."""
        return self.values.ravel()[self.pools[network.node, network.entry]]

    def revise(
        self, network: Network, weights: Floats, variances: Floats, shape: float, rate: float
    ) -> None:
        """α = (Σγ + 2a) / (Σw² + 2b), where γ says how well the rows determine a weight."""
        determined, squares, free = self._sums(network, weights, variances)
        self.values.ravel()[free] = ((determined + 2 * shape) / (squares + 2 * rate))[free]

    def log_occam_factor(
        self, network: Network, weights: Floats, variances: Floats, shape: float, rate: float
    ) -> float:
        """What the evidence loses when each α is integrated over its Gamma prior.

        Near its peak, the evidence is proportional to α^(Σγ/2) exp(−α Σw²/2).
        """
        determined, squares, free = self._sums(network, weights, variances)
        powers, decays, values = determined[free] / 2, squares[free] / 2, self.values.ravel()[free]
        integrals = gammaln(shape + powers) - (shape + powers) * np.log(rate + decays)
        peaks = powers * np.log(values) - decays * values
        return float((shape * np.log(rate) - gammaln(shape) + integrals - peaks).sum())

    def _sums(
        self, network: Network, weights: Floats, variances: Floats
    ) -> tuple[Floats, Floats, Flags]:
        """Each pool's Σγ and Σw², and whether it is in use and free to change."""
        pools, size = self.pools[network.node, network.entry], self.values.size
        determined = (1 - self.of(network) * variances).clip(0, 1)
        free = (np.bincount(pools, minlength=size) > 0) & ~self._fixed.ravel()
        sums = [np.bincount(pools, each, size).astype(float) for each in (determined, weights**2)]
        return sums[0], sums[1], free
