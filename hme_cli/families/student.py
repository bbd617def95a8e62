"""Linear experts whose noise is a Student-t, so that a wild value costs little."""

from dataclasses import replace

import numpy as np

from hme_cli.families.components import Outputs
from hme_cli.families.continuous import Students
from hme_cli.families.gaussian import Gaussian
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Schema


class Student(Gaussian):
    name = "student"
    title = "Student-t"
    kernel = "student"
    # The degrees of freedom ν. Above 2, so that every prediction has a variance.
    dispersions = (2.5, 3.0, 3.75, 5.0, 7.0, 10.0, 16.0, 32.0, 100.0)
    dispersion_name = "degrees of freedom"
    takes = frozenset({"several targets", "point masses"})

    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Students:
        """The tails are the noise's own, or those that doubt about its level gives if heavier."""
        students = super().components(schema, outputs, sizes)
        assert outputs.dispersion is not None
        return replace(students, freedom=np.minimum(students.freedom, outputs.dispersion))
