"""Counts that vary more than a Poisson's: with mean λ, the variance is λ + λ² / k."""

import numpy as np

from hme_cli.families.family import Outcomes
from hme_cli.families.likelihood import Observed, Terms, binomial_terms
from hme_cli.families.poisson import Poisson
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema


class NegativeBinomial(Poisson):
    name = "negbin"
    title = "negative binomial"
    kernel = "negbin"
    dispersion_name = "size"
    # The size k: three to a doubling, but for round numbers from 8 to 256, which stored fits have.
    dispersions = (
        *(2 ** (n / 3) for n in range(-9, 10)),
        *(10.0, 12.0, 15.0, 18.0, 22.0, 28.0, 36.0, 48.0, 60.0, 76.0, 96.0, 122.0, 156.0, 200.0),
        *(2 ** (n / 3) for n in range(24, 67)),
    )
    first_dispersion = 2.0

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """The count, the offset and ln t!."""
        from scipy.special import gammaln

        columns = np.column_stack([data.t, self.offsets(schema, data), gammaln(data.t + 1)])
        return Outcomes(columns, np.zeros(len(columns)))

    def terms(self, observed: Observed, outputs: Floats, log_precision: Floats) -> Terms:
        """That of t successes and k failures."""
        from scipy.special import gammaln

        (counts, offsets, log_factorials), size = observed.columns, observed.dispersion
        terms = binomial_terms(counts, counts + size, outputs + offsets - np.log(size))
        ways = gammaln(counts + size) - gammaln(size) - log_factorials
        return terms._replace(values=terms.values + ways)
