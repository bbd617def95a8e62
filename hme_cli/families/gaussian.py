"""The paper's experts: t ~ N(W x, I / τ), or with a full precision matrix."""

from dataclasses import replace

import numpy as np

from hme_cli.families.components import Components, Outputs
from hme_cli.families.continuous import NORMAL, Students
from hme_cli.families.family import CENSORING, Family, Outcomes
from hme_cli.families.likelihood import LARGEST_LOG, LOG_2PI, Observed, Terms, range_terms
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema, Target

OPEN = 1e12  # the width of a range with an open end, in standardised units
_SLACK = 0.5  # what doubt may add to the variance of a logarithm, beyond that of the targets


class Gaussian(Family):
    name = "gaussian"
    title = "Gaussian"
    kernel = "gaussian"
    has_noise = True
    takes = frozenset({"several targets", "point masses", *CENSORING})

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """Each target's position, each one's rounding variance, and the width of any range.

        A censored value lies within that width of its position: above it if the width is positive.
        """
        exact = np.ones(len(data.t), bool) if data.censored is None else data.censored == 0
        cells = np.zeros((3, *data.t.shape))
        for d, target in enumerate(schema.targets):
            cells[:, exact, d] = _cells(target, data.t[exact, d])
        (positions, variances, log_jacobians), widths = cells, np.zeros(len(exact))
        if data.censored is not None:
            far = np.inf * data.censored[~exact] if data.upper is None else data.upper[~exact]
            ends = schema.targets[0].forward(np.array([data.t[~exact, 0], far]))
            ends[1, data.censored[~exact] < 0] = -np.inf
            positions[~exact, 0], widths[~exact] = ranges(*ends)
        return Outcomes(np.column_stack([positions, variances, widths]), log_jacobians.sum(axis=1))

    def terms(self, observed: Observed, outputs: Floats, log_precision: Floats) -> Terms:
        precision, residuals, errors, count = squared_errors(observed, outputs, log_precision)
        values = self.falloff(observed, errors)[0] + count * log_precision / 2
        slopes = np.vstack([precision * residuals, (count - errors) / 2])
        curvatures = np.vstack([np.broadcast_to(precision, outputs.shape), (count + errors) / 4])
        if len(rows := np.flatnonzero(widths := observed.columns[-1])):
            own = range_terms(residuals[0, rows], widths[rows], precision[rows])
            values[rows], slopes[:, rows], curvatures[:, rows] = own
        return Terms(values, slopes, curvatures)

    def falloff(self, observed: Observed, errors: Floats) -> tuple[Floats, Floats]:
        """ℓ for a unit precision at these squared errors, and −2 × its derivative."""
        return -(errors + len(observed.columns) // 2 * LOG_2PI) / 2, np.ones(1)

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        return np.nan_to_num(schema.forward(data.middles), posinf=3.0, neginf=-3.0)

    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Components:
        return self._students(schema, outputs)

    def _students(self, schema: Schema, outputs: Outputs) -> Students:
        """With the precision integrated out, a Student-t of scale 1/⟨τ⟩ + xᵀΣx."""
        noise, freedom, doubt = outputs.noise, outputs.freedom, outputs.covariances[:, :, 0]
        assert noise is not None and freedom is not None
        own_rows = freedom * noise.shape[-1] / len(schema.targets)
        remoteness = doubt[..., 0, 0] * (own_rows / len(schema.expert_entries) / noise[..., 0, 0])
        return Students(outputs.means[:, :, 0], noise + doubt, freedom, remoteness, schema)

    def constant(self, schema: Schema, data: Dataset, dispersion: float) -> Outputs:
        """The targets are independent. A t's centre and scale are found by EM."""
        positions, weights = self.coordinates(schema, data), data.weights[:, None]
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
        students = self._students(schema, outputs)
        assert outputs.noise is not None
        nu, noise = students.freedom[..., None], np.diagonal(outputs.noise, axis1=-2, axis2=-1)
        trust = np.maximum(nu - 4, 0) / (nu + 20)
        slack = _SLACK / max(target.scale for target in schema.targets) ** 2
        most = 1 + trust * np.maximum(noise - 1, 0) + slack
        own = np.diagonal(students.scales, axis1=-2, axis2=-1)
        stretch = np.sqrt(np.minimum(nu / (nu - 2), most / own))
        scales = students.scales * stretch[..., None] * stretch[..., None, :]
        return replace(students, scales=scales, freedom=np.full(students.freedom.shape, NORMAL))


def ranges(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """From the two ends of each, its position and width. The position is an end that is finite."""
    swapped = np.isinf(one)
    one, other = np.where(swapped, other, one), np.where(swapped, one, other)
    # With two open ends a row says nothing, and neither does one that is surely within its range.
    position = np.where(np.isinf(one), 1e3 * np.sign(one), one)
    return position, (other - position).clip(-OPEN, OPEN)


def squared_errors(observed: Observed, means: Floats, log_precision: Floats) -> tuple[Floats, ...]:
    """τ, the residuals, τ × their expected square, and how many of them count."""
    targets, precision = len(means), np.exp(np.minimum(log_precision, LARGEST_LOG))
    residuals = observed.columns[:targets] - means
    squares = (residuals**2 + observed.columns[targets:-1]).sum(0) + observed.floor
    return precision, residuals, precision * squares, targets - observed.leverage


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
