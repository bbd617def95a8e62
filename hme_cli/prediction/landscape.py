"""A predictive density seen as a landscape over the targets: its height, and the way uphill."""

from typing import NamedTuple

import numpy as np

from hme_cli.families import student_t
from hme_cli.families.continuous import Students
from hme_cli.model.arrays import Flags, Floats, Integers

MAX_STEPS = 200
_MAX_STRIDE = 0.5  # in widths of the peak; a longer one could cross a valley


class Landscape(NamedTuple):
    """Each row's density, standardised. Every array is (rows, components, ...), heaviest first."""

    weights: Floats
    remoteness: Floats
    overshoot: Floats
    locations: Floats
    precisions: Floats
    freedom: Floats
    log_peaks: Floats  # the highest of a row is 0, so that no height overflows

    @staticmethod
    def of(log_weights: Floats, students: Students) -> "Landscape":
        whiteners, weights = student_t.whitener(students.scales), np.exp(log_weights)
        log_peaks = log_weights + student_t.log_peak(
            students.freedom, whiteners, students.locations.shape[2]
        )
        arrays = (
            weights,
            students.remoteness,
            students.overshoot,
            students.locations,
            np.einsum("...ki,...kj->...ij", whiteners, whiteners),
            np.broadcast_to(students.freedom, log_peaks.shape),
            log_peaks - log_peaks.max(axis=1, keepdims=True),
        )
        return Landscape(*descending(weights, *arrays))

    def without(self, weight: float) -> "Landscape":
        """Less the lightest components, up to this much of any row's weight."""
        kept = (self.weights[:, ::-1].cumsum(axis=1) > weight).sum(axis=1).max(initial=1)
        return Landscape(*(array[:, :kept] for array in self))

    def at(self, rows: Integers | Flags) -> "Landscape":
        return Landscape(*(array[rows] for array in self))

    def squared_distances(self, points: Floats) -> Floats:
        """(rows, components): δ² from each row's point, in each component's own widths."""
        offsets = points[:, None] - self.locations
        return np.einsum("ncd,ncd->nc", offsets, student_t.times(self.precisions, offsets))

    def density(self, points: Floats) -> Floats:
        """(rows,), up to a factor for each row."""
        return self._heights(self.squared_distances(points)).sum(axis=1)

    def climb(self, starts: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The peak above each row's start, to within `tolerance` widths, and its precision.

        EM steps crawl where many components overlap. Each is stretched by the secant rule of
        Barzilai and Borwein.
        """
        points, precisions = starts.copy(), self.precisions[:, 0].copy()
        moving, landscape = np.arange(len(points)), self
        last_step = last_move = np.zeros_like(points)
        for _ in range(MAX_STEPS):
            step, precision = landscape._em_step(points[moving])
            along = student_t.times(precision, last_move)
            gone, slowed = (along * last_move).sum(1), (along * (last_step - step)).sum(1)
            length = np.sqrt((step * student_t.times(precision, step)).sum(axis=1))
            with np.errstate(all="ignore"):
                secant = np.where(slowed > 0, gone / slowed, np.where(gone > 0, np.inf, 1))
                stretch = np.clip(np.fmin(secant, _MAX_STRIDE / length), 1, 1e3)
            move = stretch[:, None] * step
            points[moving] += move
            precisions[moving] = precision
            # A first step says nothing of how far there is to go.
            unsettled = stretch * length > np.where(gone > 0, tolerance, 1e-3 * tolerance)
            if not unsettled.any():
                break
            last_step, last_move = step[unsettled], move[unsettled]
            if not unsettled.all():
                moving, landscape = moving[unsettled], landscape.at(unsettled)
        return points, precisions

    def _em_step(self, points: Floats) -> tuple[Floats, Floats]:
        """The step to P⁻¹ Σ_k a_k P_k m_k, which never lowers the density, and P = Σ_k a_k P_k.

        P_k is a component's precision, and a_k ∝ its height at the point times (ν + D) / (ν + δ²).
        """
        offsets = self.locations - points[:, None]
        forces = student_t.times(self.precisions, offsets)
        distances, freedom = np.einsum("ncd,ncd->nc", offsets, forces), self.freedom
        pull = self._heights(distances) * (freedom + points.shape[1]) / (freedom + distances)
        pull /= pull.sum(axis=1, keepdims=True)
        precision = np.einsum("nc,ncij->nij", pull, self.precisions)
        force = np.einsum("nc,ncd->nd", pull, forces)
        return student_t.times(student_t.inverse(precision), force), precision

    def _heights(self, squared_distances: Floats) -> Floats:
        falloff = student_t.log_falloff(self.freedom, squared_distances, self.locations.shape[2])
        return np.exp(np.maximum(self.log_peaks + falloff, -700))


def descending(key: Floats, *arrays: Floats) -> list[Floats]:
    """The arrays with each row's entries in descending order of `key`."""
    order = np.argsort(-key, axis=1)
    return [array[np.arange(len(key))[:, None], order] for array in arrays]
