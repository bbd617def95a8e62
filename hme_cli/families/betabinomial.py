"""Successes whose chance varies from row to row, as Beta(φ p, φ (1 − p)) with p = σ(wᵀx)."""

from typing import Any

import numpy as np

from hme_cli.families.binomial import Binomial
from hme_cli.families.family import Family, Outcomes
from hme_cli.families.special import clip, digamma, exp, log_gamma
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema


class BetaBinomial(Binomial):
    name = kernel = "betabinomial"
    title = "beta-binomial"
    requirement = "a whole number from 0 to the number of trials"
    needs = frozenset({"trials"})
    # The precision φ. Among n trials, the variance is a binomial's times (φ + n) / (φ + 1).
    dispersions = tuple(2 ** (n / 3) for n in range(-6, 67))
    dispersion_name = "precision"
    first_dispersion = 16.0

    terms = Family.terms  # from `likelihood`, and not the binomial's own

    def suits(self, schema: Schema, data: Dataset) -> bool:
        return data.sizes is not None and bool((data.sizes > 1).any())

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """The binomial's, and its coefficient, which keeps ℓ small enough for float32."""
        columns, ways = super().outcomes(schema, data)
        return Outcomes(np.column_stack([columns, ways]), np.zeros(len(ways)))

    @staticmethod
    def likelihood(output: Any, columns: Floats, rows: Any, dispersion: float) -> tuple[Any, Any]:
        successes, failures = columns[0, rows], columns[1, rows]
        odds = exp(clip(output + columns[2, rows], -40.0, 40.0))
        b = dispersion / (1 + odds)
        a = b * odds
        value = log_gamma(a + successes) - log_gamma(a) + log_gamma(b + failures) - log_gamma(b)
        value += log_gamma(dispersion) - log_gamma(dispersion + successes + failures)
        slope = digamma(a + successes) - digamma(a) - digamma(b + failures) + digamma(b)
        return value + columns[3, rows], slope * a * b / dispersion
