"""Models with random posteriors, for tests that need no fit."""

from dataclasses import replace

import numpy as np

from hme_cli.families import FAMILIES
from hme_cli.model.joint import Joint, Places
from hme_cli.model.posterior import Model, Noise, Posterior, Tree, Weights
from hme_cli.model.schema import Dataset, Feature, Schema, Target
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


MIXED = {"spellings": ["(EE)", "(E(EE))", "E"], "blend": [1]}
# Every family of the registry, alone, and in a forest with a blended tree; then the combinations.
FAMILY_KINDS = {
    **{name: {"family": name} for name in FAMILIES},
    **{f"{name} forest": {"family": name, **MIXED} for name in FAMILIES},
    "zeros": {"family": "lognormal", "masses": (0.0,)},
    "zeros and a cap": {"family": "lognormal", "masses": (0.0, 40.0), **MIXED},
    "both ends": {"family": "logitnormal", "masses": (0.0, 100.0)},
    "floored": {"family": "gaussian", "masses": (95.0, 101.0, 105.0)},
    "capped student": {"family": "student", "masses": (105.0,)},
}
_TARGETS = {
    "log": Target("y", 2.5, 0.6, low=0.5, high=500.0, link="log"),
    "logit": Target("y", 0.3, 1.2, low=0.5, high=99.5, link="logit", whole=100.0),
}


def made_model(
    spellings=("(E(EE))",),
    *,
    targets=1,
    full=False,
    classes=(),
    seed=0,
    inputs="ab",
    family=None,
    masses=(),
    blend=(),
    groups=(),
):
    """Input i has centre 10 (i + 1), scale i + 2; a plain target i has centre 100, scale 5 (i + 1).

    `blend` lists the trees that blend, and `groups` the labels of column g. Counts take their
    exposure or trials from column n. Point masses include an end of the training range.
    """
    rng = np.random.default_rng(seed)
    family = FAMILIES[family or ("nested" if classes else "gaussian")]
    schema = _schema(family, inputs, targets, classes, masses, groups)
    joint, entries, trees = targets if full else 1, len(inputs) + 1, []
    for spelling, weight in zip(spellings, rng.dirichlet([5] * len(spellings)), strict=True):
        topology = Topology.parse(spelling)
        size = topology.experts
        posterior = Posterior(
            topology,
            _weights(rng, topology.gates, 1, 1, entries, spread=0.5),
            _weights(rng, size * family.nodes(schema), targets, joint, entries, spread=0.08),
            _noise(rng, size, joint) if family.has_noise else None,
            rng.choice(family.dispersions[4:], size) if family.dispersions else None,
            _weights(rng, size * len(masses), 1, 1, entries, spread=0.2) if masses else None,
        )
        if len(trees) in blend:
            parts = posterior.gates, posterior.experts, posterior.masses
            width = sum(part.mean.size for part in parts if part)
            posterior = posterior._replace(blend=0.05 * rng.normal(size=(3 + len(trees), width)))
        shares = rng.dirichlet([5] * size)
        memberships = rng.dirichlet([0.5] * size, len(groups)) if groups else None
        trees.append(Tree(posterior, float(weight), -100 * rng.random(), shares, memberships))
    return Model(schema, tuple(trees), 200, "tight", "node", (0.01, 0.0001), family.name, masses)


def made_rows(model, rows, seed=1, size=20.0):
    """Rows without targets, each with this exposure or number of trials if the model has one."""
    sized = model.schema.exposure or model.schema.trials
    data = Dataset.of_inputs(made_inputs(rows, seed))
    return data._replace(sizes=np.full(rows, size) if sized else None)


def made_inputs(rows, seed=1, inputs=2):
    return np.column_stack([np.ones(rows), np.random.default_rng(seed).normal(size=(rows, inputs))])


def with_posterior(model, **changes):
    """A model of the first tree alone, with parts of its posterior replaced."""
    tree = model.trees[0]
    changed = tree._replace(posterior=tree.posterior._replace(**changes), weight=1.0)
    return replace(model, trees=(changed,))


def with_joints(model, seed=0):
    """Each tree gets a random `Joint`, with a covariance unless it blends."""
    rng, trees = np.random.default_rng(seed), []
    for tree in model.trees:
        size, gates = Places.of(tree.posterior).size, tree.posterior.gates.mean[:, 0]
        root = 0.05 * (np.tril(rng.normal(size=(size, size)), -1) / 2 + np.eye(size))
        slopes = 0.1 * rng.normal(size=(len(tree.shares), *gates.shape))
        root = root if tree.posterior.blend is None else None
        trees.append(tree._replace(joint=Joint(root, False, tree.shares, slopes - slopes.mean(0))))
    return replace(model, trees=tuple(trees))


def _schema(family, inputs, targets, classes, masses, groups):
    entries = tuple(range(len(inputs) + 1))
    features = tuple(
        Feature(name, "number", 10.0 * (i + 1), i + 2.0, -10.0, 50.0)
        for i, name in enumerate(inputs)
    )
    outputs = [
        replace(_TARGETS.get(family.link, Target("y", 100.0, 5.0 * (i + 1))), column=name)
        for i, name in enumerate("yzw"[:targets])
    ]
    if family.classifies:
        outputs, classes = [Target("y")], classes or ("p", "q", "r")
    elif family.ordered:
        ladder = {"tallies": (30.0, 9.0, 50.0, 20.0, 1.0), "cuts": (-0.8, -0.4, 0.7, 1.9)}
        outputs = [Target("y", 0.0, 1.0, 1.0, 1.0, 7.0, levels=(1.0, 2.0, 3.0, 4.0, 7.0), **ladder)]
    elif family.discrete:
        outputs = [replace(outputs[0], centre=-1.0, scale=1.0, low=0.0, high=20.0, whole=1.0)]
    elif masses:
        low, high = (masses[0], masses[-1]) if masses[1:] else (0.0, masses[0] or 500.0)
        outputs = [replace(outputs[0], low=low, high=high)]
    roles = dict.fromkeys(family.takes & {"exposure", "trials"}, "n")
    roles |= {"groups": "g", "group_labels": groups} if groups else {}
    return Schema(features, tuple(outputs), entries, entries, classes, **roles)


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
