"""ℓ = ln Γ(t + k) − ln Γ(k) − ln t! + t ⟨ln σ(u)⟩ + k ⟨ln σ(−u)⟩, with u = μ − ln k.

That is t successes and k failures. The outcomes are t, the offset of μ, and ln t!.
"""

import math

from hme_cli.inference.compiled.blocks import fill
from hme_cli.inference.compiled.elementary import like, log_gamma
from hme_cli.inference.compiled.jit import part
from hme_cli.inference.compiled.kernel import Kernel, Visit, neighbour
from hme_cli.inference.compiled.kernels.binomial import trials
from hme_cli.model.arrays import Floats


def negbin(visit: Visit) -> None:
    for side in range(len(visit.gains)):
        _score(visit, neighbour(visit, side), visit.gains[side])
    _score(visit, visit.dispersion, visit.score)  # last, so that its derivatives are those left
    for side in range(len(visit.gains)):
        gain = visit.gains[side]
        for n in range(len(gain)):
            gain[n] -= visit.score[n]


@part
def _score(visit: Visit, dispersion: int, out: Floats) -> None:
    log_odds, sizes = visit.scratch[3], visit.scratch[4]
    log_size = like(out[0], math.log(visit.grid[dispersion]))
    fill(sizes, visit.grid[dispersion])
    for n in range(len(out)):
        log_odds[n] = visit.mean[0, n] + visit.outcomes[1, n] - log_size
    trials(visit, log_odds, visit.outcomes[0], sizes, out)
    counts, log_factorials, size = visit.outcomes[0], visit.outcomes[2], visit.grid[dispersion]
    constant = log_gamma(size)
    for n in range(len(out)):
        out[n] += log_gamma(counts[n] + size) - constant - log_factorials[n]


KERNEL = Kernel(negbin, longest_step=1.0)
