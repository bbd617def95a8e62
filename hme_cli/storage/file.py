"""The model file: a plain .npz whose arrays hold all the trees' nodes, tree after tree."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from hme_cli.files import replacing
from hme_cli.model.posterior import Model, Noise, Posterior, Tree, Weights
from hme_cli.model.schema import Feature, Schema, Target
from hme_cli.model.topology import Topology
from hme_cli.storage.archive import FORMAT_VERSION, Arrays, damaged, read_arrays
from hme_cli.storage.layout import DTYPES, LAYOUT, validate

_SCHEMA_LISTS = ("gate_entries", "expert_entries", "classes", "missing_values")
_NO_NOISE = Noise(np.empty(0), np.empty((0, 1, 1)))


def save_model(model: Model, path: str | Path) -> None:
    """Replace `path` atomically. Equal models give equal bytes."""
    values = _flatten(model)
    arrays: dict[str, Any] = {
        name: np.asarray(values[name], DTYPES[description.split()[0]], order="C")
        for name, description in LAYOUT.items()
    }
    validate(arrays)  # never replace a good file with one that would not load
    with replacing(Path(path)) as stream:
        np.savez(stream, **arrays)


def load_model(path: str | Path) -> Model:
    """Read and check a whole model file. Nothing in it is ever unpickled."""
    path = Path(path)
    arrays = read_arrays(path)
    try:
        validate(arrays)
        return _assemble(arrays)
    except ValueError as error:
        raise damaged(path, error) from error


def _flatten(model: Model) -> dict[str, Any]:
    schema, trees = model.schema, model.trees
    posteriors = [tree.posterior for tree in trees]
    features = [replace(feature, level=feature.level or "") for feature in schema.features]
    return {
        "hme_format": FORMAT_VERSION,
        "rows": model.rows,
        "method": model.method,
        "sharing": model.sharing,
        "prior_shape": model.prior[0],
        "prior_rate": model.prior[1],
        **_by_field("feature", Feature, features),
        **_by_field("target", Target, schema.targets),
        **{name: getattr(schema, name) for name in _SCHEMA_LISTS},
        "tree_topology": [posterior.topology.spelling for posterior in posteriors],
        "tree_weight": [tree.weight for tree in trees],
        "tree_bound": [tree.bound for tree in trees],
        "expert_share": np.concatenate([tree.shares for tree in trees]),
        **_joined("gate", [posterior.gates for posterior in posteriors]),
        **_joined("expert", [posterior.experts for posterior in posteriors]),
        **_joined("noise", [posterior.noise or _NO_NOISE for posterior in posteriors]),
    }


def _by_field(prefix: str, record: type, records: Any) -> dict[str, list[Any]]:
    return {f"{prefix}_{f.name}": [getattr(r, f.name) for r in records] for f in _stored(record)}


def _stored(record: type) -> list[Any]:
    return [field for field in fields(record) if not field.kw_only]


def _joined(prefix: str, factors: list[Weights] | list[Noise]) -> Arrays:
    return {
        f"{prefix}_{name}": np.concatenate([getattr(factor, name) for factor in factors])
        for name in factors[0]._fields
    }


def _assemble(arrays: Arrays) -> Model:
    features = _records(arrays, "feature", Feature)
    lists: dict[str, Any] = {name: tuple(arrays[name].tolist()) for name in _SCHEMA_LISTS}
    schema = Schema(
        features=tuple(f if f.kind == "level" else replace(f, level=None) for f in features),
        targets=tuple(_records(arrays, "target", Target)),
        **lists,
    )
    return Model(
        schema,
        _trees(arrays, len(schema.classes)),
        rows=arrays["rows"].item(),
        method=arrays["method"].item(),
        sharing=arrays["sharing"].item(),
        prior=(arrays["prior_shape"].item(), arrays["prior_rate"].item()),
        family="nested" if schema.classes else "gaussian",
    )


def _trees(arrays: Arrays, classes: int) -> tuple[Tree, ...]:
    topologies = [Topology(spelling) for spelling in arrays["tree_topology"].tolist()]
    sizes = np.array([topology.experts for topology in topologies])
    posteriors = map(
        Posterior,
        topologies,
        _split(arrays, "gate", Weights, sizes - 1),
        _split(arrays, "expert", Weights, sizes * max(classes - 1, 1)),
        [None] * len(sizes) if classes else _split(arrays, "noise", Noise, sizes),
    )
    shares = np.split(arrays["expert_share"], sizes.cumsum()[:-1])
    weights, bounds = arrays["tree_weight"].tolist(), arrays["tree_bound"].tolist()
    return tuple(map(Tree, posteriors, weights, bounds, shares))


def _records(arrays: Arrays, prefix: str, record: type) -> list[Any]:
    return list(map(record, *(arrays[f"{prefix}_{f.name}"].tolist() for f in _stored(record))))


def _split(arrays: Arrays, prefix: str, factor: Any, sizes: Any) -> list[Any]:
    parts = (np.split(arrays[f"{prefix}_{name}"], sizes.cumsum()[:-1]) for name in factor._fields)
    return list(map(factor, *parts))
