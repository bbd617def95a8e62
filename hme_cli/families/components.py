"""What a family predicts from."""

from typing import NamedTuple

from hme_cli.model.arrays import Floats


class Outputs(NamedTuple):
    """What some experts' weights say about some rows, in standardised units.

    The rows are on the last axis, where NumPy's loops are fastest.
    """

    means: Floats  # (experts, nodes, outputs, rows)
    covariances: Floats  # (experts, nodes, joint, joint, rows), from the weights' uncertainty
    noise: Floats | None = None  # (experts, joint, joint, rows or 1): the noise's scale matrix
    freedom: Floats | None = None  # (experts,): of the t that an uncertain noise level gives
    dispersion: Floats | None = None  # (experts,)
    masses: Floats | None = None  # (experts, point masses, rows): the log-odds of each one's node
