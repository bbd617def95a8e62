"""Linear experts whose noise is a Student-t, so that a wild value costs little."""

from hme_cli.families.gaussian import Gaussian


class Student(Gaussian):
    name = "student"
    title = "Student-t"
    kernel = "student"
    # The degrees of freedom ν. Above 2, so that every prediction has a variance.
    dispersions = (2.5, 3.0, 3.75, 5.0, 7.0, 10.0, 16.0, 32.0, 100.0)
    takes = frozenset({"several targets", "point masses"})
