"""The paper's experts: t ~ N(W x, I / τ), or with a full precision matrix."""

from dataclasses import replace

import numpy as np

from hme_cli.families.components import Outputs
from hme_cli.families.continuous import NORMAL, Students
from hme_cli.families.family import Family, Outcomes
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema, Target

_SLACK = 0.5  # what doubt may add to the variance of a logarithm, beyond that of the targets


class Gaussian(Family):
    name = "gaussian"
    title = "Gaussian"
    kernel = "gaussian"
    has_noise = True
    takes = frozenset({"several targets", "point masses", "censored"})

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """Each target's position, each one's rounding variance, and the side of any censoring."""
        cells = [_cells(target, data.t[:, d]) for d, target in enumerate(schema.targets)]
        positions, variances, log_jacobians = map(np.column_stack, zip(*cells, strict=True))
        sides = np.zeros(len(data.t)) if data.censored is None else data.censored
        exact = sides[:, None] == 0
        if not exact.all():
            positions = np.where(exact, positions, schema.forward(data.t))
        columns = np.column_stack([positions, exact * variances, sides])
        return Outcomes(columns, (exact * log_jacobians).sum(axis=1))

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        return schema.forward(data.t)

    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Students:
        """With the precision integrated out, a Student-t of scale 1/⟨τ⟩ + xᵀΣx."""
        noise, freedom, doubt = outputs.noise, outputs.freedom, outputs.covariances[:, :, 0]
        assert noise is not None and freedom is not None
        own_rows = freedom * noise.shape[-1] / len(schema.targets)
        remoteness = doubt[..., 0, 0] * (own_rows / len(schema.expert_entries) / noise[..., 0, 0])
        return Students(outputs.means[:, :, 0], noise + doubt, freedom, remoteness, schema)

    def constant(self, schema: Schema, data: Dataset, dispersion: float) -> Outputs:
        """The targets are independent. A t's centre and scale are found by EM."""
        positions, weights = schema.forward(data.t), data.weights[:, None]
        pull = weights
        for _ in range(20 if self.dispersions else 1):
            means = (pull * positions).sum(axis=0) / pull.sum(axis=0)
            squares = (positions - means) ** 2
            variances = (pull * squares).sum(axis=0) / weights.sum()
            variances = np.where(variances > 1e-24, variances, 1)  # equal values have no density
            pull = weights * (1 + 1 / dispersion) / (1 + squares / variances / dispersion)
        noise, one = np.diag(variances)[None, None], np.ones((1, 1))
        outputs = means[None, None, None], np.zeros_like(noise)[None], noise
        return Outputs(*outputs, NORMAL * one, dispersion * one)

    def _as_normals(self, schema: Schema, outputs: Outputs) -> Students:
        """For a link other than the identity: under exp, a Student-t has no mean.

        These are normal, with the t's variance. That is limited, since the moments grow as its
        exp: an expert may be much wider than the training targets only if its own rows say so.
        """
        students = Gaussian.components(self, schema, outputs, None)
        assert outputs.noise is not None
        nu, noise = students.freedom[..., None], np.diagonal(outputs.noise, axis1=-2, axis2=-1)
        trust = np.maximum(nu - 4, 0) / (nu + 20)
        slack = _SLACK / max(target.scale for target in schema.targets) ** 2
        most = 1 + trust * np.maximum(noise - 1, 0) + slack
        own = np.diagonal(students.scales, axis1=-2, axis2=-1)
        stretch = np.sqrt(np.minimum(nu / (nu - 2), most / own))
        scales = students.scales * stretch[..., None] * stretch[..., None, :]
        return replace(students, scales=scales, freedom=np.full(students.freedom.shape, NORMAL))


def _cells(target: Target, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The middle, variance and log Jacobian of the cell that each value stands for, once mapped.

    A cell that reaches the end of the link's range is cut short, which can only lower the bound.
    """
    if not target.step:
        return target.forward(values), np.zeros(len(values)), target.log_jacobian(values)
    half = np.full(len(values), target.step / 2)
    for _ in range(60):
        low, high = target.forward(values - half), target.forward(values + half)
        if (inside := np.isfinite(high - low)).all():
            break
        half[~inside] /= 2
    return (low + high) / 2, (high - low) ** 2 / 12, np.log((high - low) / target.step)
