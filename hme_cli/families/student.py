"""Linear experts whose noise is a Student-t, so that a wild value costs little."""

from dataclasses import replace
from math import lgamma

import numpy as np

from hme_cli.families.components import Outputs
from hme_cli.families.continuous import Students
from hme_cli.families.gaussian import Gaussian, squared_errors
from hme_cli.families.likelihood import Observed, Terms
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Schema


class Student(Gaussian):
    name = "student"
    title = "Student-t"
    kernel = "student"
    # The degrees of freedom ν. Above 2, so that every prediction has a variance.
    dispersions = (2.5, 3.0, 3.75, 5.0, 7.0, 10.0, 16.0, 32.0, 100.0)
    dispersion_name = "degrees of freedom"
    first_dispersion = 7.0
    takes = frozenset({"several targets", "point masses"})

    def terms(self, observed: Observed, outputs: Floats, log_precision: Floats) -> Terms:
        precision, residuals, errors, count = squared_errors(observed, outputs, log_precision)
        freedom = observed.dispersion
        both, (values, trust) = freedom + len(outputs), self.falloff(observed, errors)
        values += count * log_precision / 2
        slopes = np.vstack([trust * precision * residuals, (count - trust * errors) / 2])
        by_mean = np.broadcast_to(trust * precision * both / (both + 2), outputs.shape)
        return Terms(values, slopes, np.vstack([by_mean, count / 2 * freedom / (both + 2)]))

    def falloff(self, observed: Observed, errors: Floats) -> tuple[Floats, Floats]:
        freedom, targets = observed.dispersion, len(observed.columns) // 2
        both = freedom + targets
        peak = lgamma(both / 2) - lgamma(freedom / 2) - targets / 2 * np.log(freedom * np.pi)
        return peak - both / 2 * np.log1p(errors / freedom), both / (freedom + errors)

    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Students:
        """The tails are the noise's own, or those that doubt about its level gives if heavier."""
        students = self._students(schema, outputs)
        assert outputs.dispersion is not None
        return replace(students, freedom=np.minimum(students.freedom, outputs.dispersion))
