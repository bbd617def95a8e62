"""Under a log link, forecasts level off beyond the training rows. This finds or frees them."""

from dataclasses import replace

import numpy as np

from hme_cli.families import FAMILIES
from hme_cli.messages import counted
from hme_cli.model.arrays import Flags
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset, Feature
from hme_cli.prediction.predictive import gather

_NOTICEABLE = 1.1  # a ratio of two forecasts
_REACH, _HEADROOM = 1e3, 1e30  # as good as none, and far from any overflow


def uncapped(model: Model) -> Model:
    """For predicting only: its schema no longer tells the training ranges."""
    if FAMILIES[model.family].link != "log":
        return model

    def widened(feature: Feature) -> Feature:
        margin = _REACH * (feature.high - feature.low)
        return replace(feature, low=feature.low - margin, high=feature.high + margin)

    schema = model.schema
    targets = tuple(replace(target, headroom=_HEADROOM) for target in schema.targets)
    features = tuple(map(widened, schema.features))
    return replace(model, schema=replace(schema, features=features, targets=targets))


def capped_rows(model: Model, data: Dataset) -> Flags:
    """Those beyond the range of the experts' inputs, where a cap changes the top expert's mean."""
    capped, schema = np.zeros(len(data.x), bool), model.schema
    if FAMILIES[model.family].link != "log":
        return capped
    for entry in schema.expert_entries[1:]:
        feature, x = schema.features[entry - 1], data.x[:, entry]
        if feature.kind in ("number", "term"):
            capped |= (x < feature.entry(feature.low)) | (x > feature.entry(feature.high))
    if capped.any():
        held, free = (
            gather(each, data.take(capped), lambda mixture, _: mixture.top_mean)
            for each in (model, uncapped(model))
        )
        capped[capped] = ((free > _NOTICEABLE * held) | (held > _NOTICEABLE * free)).any(axis=1)
    return capped


def warning_for(model: Model, data: Dataset, remedy: str) -> str | None:
    """For rows that are all at hand."""
    if not (capped := capped_rows(model, data)).any():
        return None
    return caps_warning(int(capped.sum()), len(capped), f"row {capped.argmax() + 1}", remedy)


def caps_warning(count: int, rows: int, first: str, remedy: str) -> str:
    return (
        f"the forecast is capped in {counted(count, 'row')} of {rows:,} (first: {first}). Beyond "
        "the training rows this family levels off, or it could explode. If the growth or decay "
        f"does carry on, {remedy}."
    )
