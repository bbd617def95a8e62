"""Models with random posteriors, for tests that need no fit."""

from dataclasses import replace

import numpy as np

from hme_cli.model.posterior import Model, Noise, Posterior, Tree, Weights
from hme_cli.model.schema import Feature, Schema, Target
from hme_cli.model.topology import Topology

# The arguments of `made_model` for each kind of regression, and then for every kind of model.
REGRESSIONS = {
    "one target": {},
    "lone expert": {"spellings": ["E"]},
    "isotropic": {"targets": 2},
    "full noise": {"targets": 2, "full": True},
    "forest": {"spellings": ["(EE)", "((EE)(EE))", "E"]},
}
KINDS = REGRESSIONS | {
    "two classes": {"classes": ("no", "yes")},
    "forest of classes": {"classes": ("p", "q", "r"), "spellings": ["(EE)", "E"]},
}


def made_model(spellings=("(E(EE))",), *, targets=1, full=False, classes=(), seed=0, inputs="ab"):
    """Input i has centre 10 (i + 1), scale i + 2; target i has centre 100, scale 5 (i + 1)."""
    rng = np.random.default_rng(seed)
    entries = tuple(range(len(inputs) + 1))
    features = tuple(
        Feature(name, "number", 10.0 * (i + 1), i + 2.0, -10.0, 50.0)
        for i, name in enumerate(inputs)
    )
    outputs = [Target(name, 100.0, 5.0 * (i + 1)) for i, name in enumerate("yzw"[:targets])]
    schema = Schema(
        features, (Target("y"),) if classes else tuple(outputs), entries, entries, classes
    )
    joint = targets if full else 1
    trees = []
    for spelling, weight in zip(spellings, rng.dirichlet([5] * len(spellings)), strict=True):
        topology = Topology.parse(spelling)
        nodes = topology.experts * max(len(classes) - 1, 1)
        posterior = Posterior(
            topology,
            _weights(rng, topology.gates, 1, 1, len(entries), spread=0.5),
            _weights(rng, nodes, targets, joint, len(entries), spread=0.08),
            None if classes else _noise(rng, topology.experts, joint),
        )
        shares = rng.dirichlet([5] * topology.experts)
        trees.append(Tree(posterior, float(weight), -100 * rng.random(), shares))
    return Model(
        schema,
        tuple(trees),
        200,
        "tight",
        "node",
        (0.01, 0.0001),
        "nested" if classes else "gaussian",
    )


def made_inputs(rows, seed=1, inputs=2):
    return np.column_stack([np.ones(rows), np.random.default_rng(seed).normal(size=(rows, inputs))])


def with_posterior(model, **changes):
    """A model of the first tree alone, with parts of its posterior replaced."""
    tree = model.trees[0]
    changed = tree._replace(posterior=tree.posterior._replace(**changes), weight=1.0)
    return replace(model, trees=(changed,))


def _weights(rng, nodes, outputs, joint, entries, spread):
    size = joint * entries
    root = spread * (np.tril(rng.normal(size=(nodes, size, size)), -1) / 2 + np.eye(size))
    shape, rate = rng.uniform(1, 2, (2, nodes, entries))
    return Weights(rng.normal(size=(nodes, outputs, entries)), root, shape, rate)


def _noise(rng, experts, joint):
    shape = rng.uniform(10, 30, experts)
    factors = rng.normal(size=(experts, joint, joint))
    covariance = 0.05 * (factors @ factors.transpose(0, 2, 1) + np.eye(joint))
    return Noise(shape, shape[:, None, None] * covariance)
