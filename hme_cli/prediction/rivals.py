"""Whether a model's rows have several answers."""

import numpy as np

from hme_cli.model.arrays import Flags
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.modes import find_modes
from hme_cli.prediction.predictive import gather

MANY = 0.1  # of the rows
RIVAL_WEIGHT = 0.1  # a second mode this heavy pulls the mean off the first


def rivalled_share(
    model: Model, data: Dataset, weight: float = RIVAL_WEIGHT, apart: float = 0
) -> float:
    """The share of rows with a second mode of that `weight`, so many deviations `apart`."""

    def rivalled(prediction: Mixture, _: slice) -> Flags:
        values, weights = find_modes(prediction, 2, masses=False)
        gaps = np.abs(model.schema.forward(values[:, 0]) - model.schema.forward(values[:, 1]))
        return (weights[:, 1] >= weight) & (gaps.max(1) >= apart)

    return float(gather(model, data, rivalled).mean())
