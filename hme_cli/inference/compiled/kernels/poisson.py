"""ℓ = t μ − λ − ln t!, with λ = exp(μ + s²/2).

The outcomes are t, ln t and the offset of μ. The score is ℓ less its value at λ = t, which the
family adds back, so that a large count costs no precision.
"""

import numpy as np

from hme_cli.inference.compiled.elementary import exp
from hme_cli.inference.compiled.kernel import Kernel, Visit

LARGEST_LOG_RATE = 60.0  # far beyond any count, yet within float32


def poisson(visit: Visit) -> None:
    counts, log_counts, offsets = visit.outcomes[0], visit.outcomes[1], visit.outcomes[2]
    rate, slope, score = visit.curvature[0], visit.slope[0], visit.score
    for n in range(len(score)):
        log_rate = min(np.float64(visit.mean[0, n]) + offsets[n], LARGEST_LOG_RATE)
        expected = exp(min(log_rate + visit.variance[0, n] / 2, LARGEST_LOG_RATE))
        score[n] = counts[n] * (log_rate - log_counts[n]) + (counts[n] - expected)
        rate[n] = expected
        slope[n] = counts[n] - expected


KERNEL = Kernel(poisson, longest_step=1.0)
