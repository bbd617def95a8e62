from dataclasses import replace

import numpy as np
import pytest

from hme_cli.prediction.mean_interval import MeanIntervals
from hme_cli.prediction.predictive import predict
from tests.model.made import FAMILY_KINDS, KINDS, made_model, made_rows, with_joints, with_posterior

EVERY_KIND = KINDS | FAMILY_KINDS


def sure(model):
    """Its first tree, with next to no doubt about anything."""
    posterior = model.trees[0].posterior
    changes = {
        name: part._replace(root=1e-6 * part.root)
        for name in ("gates", "experts", "masses")
        if (part := getattr(posterior, name))
    }
    if posterior.noise:
        changes["noise"] = type(posterior.noise)(*(1e10 * part for part in posterior.noise))
    blend = None if posterior.blend is None else 1e-6 * posterior.blend
    return with_posterior(model, blend=blend, **changes)


@pytest.mark.parametrize("blend", [(), (0,)], ids=["switching", "blended"])
@pytest.mark.parametrize("kind", [kind for kind in EVERY_KIND if "forest" not in kind])
def test_without_doubt_the_interval_is_the_mean(kind, blend):
    options = EVERY_KIND[kind] | {"blend": blend}
    model = sure(made_model(**options | ({"full": False} if blend else {})))
    rows = made_rows(model, 5)
    mean = predict(model, rows).mean
    np.testing.assert_allclose(MeanIntervals(model, 0.9)(rows), np.stack([mean] * 2, 1), rtol=1e-3)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_intervals_nest_and_do_not_depend_on_the_other_rows(kind):
    model = with_joints(made_model(**EVERY_KIND[kind]))
    rows = made_rows(model, 4)
    narrow, wide = (MeanIntervals(model, level)(rows) for level in (0.5, 0.95))
    assert (np.diff([wide[:, 0], narrow[:, 0], narrow[:, 1], wide[:, 1]], axis=0) > 0).all()
    np.testing.assert_allclose(MeanIntervals(model, 0.5)(rows.take(slice(2, 3))), narrow[2:3])


def test_an_average_spans_its_trees():
    one, other = (sure(made_model(seed=seed)) for seed in (0, 1))
    trees = tuple(model.trees[0]._replace(weight=0.5) for model in (one, other))
    rows = made_rows(one, 5)
    means = np.sort([predict(model, rows).mean for model in (one, other)], axis=0).swapaxes(0, 1)
    np.testing.assert_allclose(MeanIntervals(replace(one, trees=trees), 0.9)(rows), means, 1e-4)


def test_a_known_group_has_one_experts_mean():
    model = sure(made_model(["(EE)"], groups=("sure", "torn")))
    tree = model.trees[0]._replace(memberships=np.array([[0.01, 0.99], [0.5, 0.5]]))
    model, rows = replace(model, trees=(tree,)), made_rows(model, 3)._replace(groups=np.arange(3))
    mixture, found = predict(model, rows), MeanIntervals(model, 0.9)(rows)[..., 0]
    own = mixture.expert_means[..., 0]
    np.testing.assert_allclose(
        found, [own[0, [1, 1]], sorted(own[1]), [*mixture.mean[2]] * 2], 1e-4
    )
