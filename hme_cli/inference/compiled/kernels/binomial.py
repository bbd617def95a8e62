"""ℓ = t ⟨ln σ(u)⟩ + (n − t) ⟨ln σ(−u)⟩, less the binomial coefficient, which the family adds.

The outcomes are the successes, the failures and the offset of μ.
"""

from hme_cli.inference.compiled.jit import part
from hme_cli.inference.compiled.kernel import Kernel, Visit
from hme_cli.inference.compiled.sigmoid import expectations_for_counts, log_sigmoid
from hme_cli.model.arrays import Floats


def binomial(visit: Visit) -> None:
    log_odds, successes, failures = visit.scratch[3], visit.outcomes[0], visit.outcomes[1]
    for n in range(len(log_odds)):
        log_odds[n] = visit.mean[0, n] + visit.outcomes[2, n]
    trials(visit, log_odds, successes, failures, visit.score)


@part
def trials(
    visit: Visit, log_odds: Floats, successes: Floats, failures: Floats, out: Floats
) -> None:
    """Put ℓ in `out`, and fill in the slope t − n g and the curvature n h."""
    excess, g, h = visit.scratch[0], visit.scratch[1], visit.scratch[2]
    expectations_for_counts(visit.rule, log_odds, visit.variance[0], excess, g, h)
    for n in range(len(out)):
        out[n] = successes[n] * log_sigmoid(log_odds[n], excess[n])
        out[n] += failures[n] * log_sigmoid(-log_odds[n], excess[n])
    slope, curvature = visit.slope[0], visit.curvature[0]
    for n in range(len(out)):
        slope[n] = successes[n] - (successes[n] + failures[n]) * g[n]
        curvature[n] = (successes[n] + failures[n]) * h[n]


KERNEL = Kernel(binomial, longest_step=2.0)
