"""One forecast for a row from those of several equally likely rows, expert by expert.

An expert's weight is its mean weight. Its outputs keep their mean and variance over the rows that
reach it, and chances, of a class or a point mass, keep their mean.
"""

from typing import Any, NamedTuple

import numpy as np

from hme_cli.families import FAMILIES
from hme_cli.families.classes import Categoricals, Classifier
from hme_cli.families.components import Outputs, log_sum
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.moderation import MAX_LOG_ODDS
from hme_cli.model.posterior import Model


class Forecast(NamedTuple):
    """What a `Mixture` is made from."""

    outputs: Outputs
    log_weights: Floats  # (rows, components)
    blends: tuple[tuple[int, Floats], ...]  # as in a `Mixture`
    chances: Categoricals | None = None  # if given, the components themselves


class Pool:
    """A copy of a forecast, in which rows can be replaced by averages."""

    def __init__(self, model: Model, whole: Forecast) -> None:
        self._schema, self._family = model.schema, FAMILIES[model.family]
        rows, outputs = len(whole.log_weights), _with_full_noise(whole.outputs)
        own = {
            name: np.broadcast_to(part, (rows, *part.shape[1:])).copy()
            for name in ("means", "covariances", "noise", "masses")
            if (part := getattr(outputs, name)) is not None
        }
        blends = tuple((place, parts.copy()) for place, parts in whole.blends)
        self.forecast = Forecast(
            outputs._replace(**own), whole.log_weights.copy(), blends, self._chances(outputs)
        )

    def put(self, rows: Integers, many: Forecast, copies: int) -> None:
        """`many` has a run of so many `copies` for each of the rows."""
        pooled, outputs = self.forecast.outputs, _with_full_noise(many.outputs)

        def runs(part: Any) -> Floats:
            part = np.broadcast_to(part, (len(rows) * copies, *part.shape[1:]))
            return part.reshape(len(rows), copies, *part.shape[1:])

        def mean(part: Floats) -> Floats:
            return np.einsum("nkc,nkc...->nc...", shares, part)

        log_weights = runs(many.log_weights)
        totals = log_sum(log_weights.swapaxes(1, 2))
        shares = np.exp(log_weights - totals[:, None])
        self.forecast.log_weights[rows] = totals - np.log(copies)
        for (_, parts), (_, each) in zip(self.forecast.blends, many.blends, strict=True):
            parts[rows] = runs(each).mean(axis=1)
        if (chances := self._chances(outputs)) and self.forecast.chances:
            self.forecast.chances.probabilities[rows] = mean(runs(chances.probabilities))
            return
        for mass in range(0 if pooled.masses is None else pooled.masses.shape[-1]):
            assert pooled.masses is not None
            odds = np.exp(runs(outputs.masses)[..., mass])
            on, off = mean(odds / (1 + odds)), mean(1 / (1 + odds))
            pooled.masses[rows, :, mass] = np.log(on / off).clip(-MAX_LOG_ODDS, MAX_LOG_ODDS)
            shares = shares / (1 + odds) / off[:, None]

        pooled.means[rows] = mean(runs(outputs.means))
        offsets = (runs(outputs.means) - pooled.means[rows, None]).clip(-1e100, 1e100)
        scatter = mean(offsets[..., None] * offsets[..., None, :])
        pooled.covariances[rows] = mean(runs(outputs.covariances))
        if pooled.noise is None:
            pooled.covariances[rows] += scatter
        else:  # as doubt about the weights, it would pass for an extrapolation
            narrowing = _as_scale(outputs)[..., None, None]
            pooled.noise[rows] = mean(runs(outputs.noise)) + narrowing * scatter[:, :, 0]

    def _chances(self, outputs: Outputs) -> Categoricals | None:
        if not isinstance(self._family, Classifier):
            return None
        chances = self._family.components(self._schema, outputs, None)
        assert isinstance(chances, Categoricals)
        return chances


def _as_scale(outputs: Outputs) -> Floats:
    """A t whose scale is this times a normal's variance has about that normal's 90% interval."""
    freedoms = [each for each in (outputs.freedom, outputs.dispersion) if each is not None]
    return (1 - 0.9 / np.min(freedoms, axis=0)) ** 2


def _with_full_noise(outputs: Outputs) -> Outputs:
    """An unknown input moves several targets together, and by different amounts.

    Isotropic noise n and doubt d become matrices with the same sum and the same remoteness, which
    goes by d / n times the matrices' size.
    """
    targets = outputs.means.shape[-1]
    if outputs.noise is None or outputs.noise.shape[-1] == targets:
        return outputs
    noise, doubt = outputs.noise, outputs.covariances[:, :, 0]
    less = doubt * ((noise + doubt) / (targets * noise + doubt))
    more = noise * ((noise + doubt) / (noise + doubt / targets))
    eye = np.eye(targets)
    return outputs._replace(covariances=less[:, :, None] * eye, noise=more * eye)
