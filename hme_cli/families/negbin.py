"""Counts that vary more than a Poisson's: with mean λ, the variance is λ + λ² / k."""

import numpy as np

from hme_cli.families.family import Outcomes
from hme_cli.families.poisson import Poisson
from hme_cli.model.schema import Dataset, Schema


class NegativeBinomial(Poisson):
    name = "negbin"
    title = "negative binomial"
    kernel = "negbin"
    dispersion_name = "size"
    # The size k. Beyond 8 the data tell sizes apart less well, so the steps lengthen.
    dispersions = (*(2 ** (n / 3) for n in range(-9, 10)), 12.0, 18.0, 28.0, 48.0, 96.0, 256.0)

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """The count, the offset, and ln Γ(t + k) − ln Γ(k) − ln t! for each k of the grid."""
        from scipy.special import gammaln

        distinct, which = np.unique(data.t[:, 0], return_inverse=True)
        counts, sizes = distinct[:, None], np.array(self.dispersions)
        ways = gammaln(counts + sizes) - gammaln(sizes) - gammaln(counts + 1)
        columns = np.column_stack([data.t, self.offsets(schema, data), ways[which]])
        return Outcomes(columns, np.zeros(len(columns)))
