"""Noticing weights that only the prior keeps finite, because the classes separate.

If no row contradicts a weight, the likelihood rises with it for ever. Were the prior taken away, a
Newton step would then multiply a number's slope. To a level's log-odds, however large, it would add
about 1 more than the growth of the other columns' weights accounts for.
"""

from collections.abc import Iterator

import numpy as np

from hme_cli.families import FAMILIES
from hme_cli.messages import listing
from hme_cli.model.joint import Places, parameters, weight_precisions
from hme_cli.model.posterior import Model
from hme_cli.prediction.predictive import first_experts

LARGE = 3.0  # log-odds, across a category's level or two standard deviations of a number
LEVEL_STEP, SLOPE_GROWTH = 0.7, 0.5


def separation_warnings(model: Model, index: int = 0) -> Iterator[str]:
    tree, family, schema = model.trees[index], FAMILIES[model.family], model.schema
    logistic = family.classifies or (family.discrete and family.link == "logit")
    if not logistic or not tree.joint or tree.joint.root is None:
        return
    theta, root = parameters(tree.posterior), tree.joint.root
    experts = Places.of(tree.posterior).experts
    pulls = weight_precisions(tree.posterior) * theta
    pulls[experts[1:][..., list(schema.shared_places)]] = 0  # copies
    steps = root.T @ (root @ pulls)
    features = [schema.features[entry - 1] for entry in schema.expert_entries[1:]]
    is_level = np.array([feature.kind in ("level", "missing") for feature in features], bool)
    spans = np.where(is_level, [1 / feature.scale for feature in features], 2)
    columns = np.array([feature.column for feature in features])
    found, others = {}, columns[:, None] != columns
    for expert, places in enumerate(experts[..., 1:], first_experts(model)[index]):
        weights, step = theta[places] * spans, steps[places] * spans
        squares, products = ((theta * each)[places].sum(axis=0) @ others for each in (theta, steps))
        growth = products / np.maximum(squares, 1)
        if len(places) == len(schema.classes):  # only a softmax's differences count
            weights, step = weights[:, None] - weights, step[:, None] - step
        sizes, step = np.abs(weights), step * np.sign(weights)
        runs = (step > SLOPE_GROWTH * sizes) | (is_level & (step > LEVEL_STEP + growth * sizes))
        held = runs & (sizes > LARGE)
        if len(terms := np.flatnonzero(held.any(axis=tuple(range(held.ndim - 1))))):
            found[expert] = listing((features[term].name for term in terms), 4)
    if found:
        where = [f"{terms} in expert {expert}" for expert, terms in found.items()]
        more = f", and others in {len(where) - 3} more" if where[3:] else ""
        yield (
            f"The classes separate, or nearly, on {'; '.join(where[:3])}{more}. The rows give the "
            "sign of those weights, but the prior sets their size, so do not report them or their "
            "intervals. Predictions are little affected."
        )
