"""The model file: a deflated .npz whose arrays hold all the trees' nodes, tree after tree."""

import copyreg
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from hme_cli.errors import InputError
from hme_cli.files import replacing
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.joint import Joint
from hme_cli.model.posterior import Levels, Model, Noise, Posterior, Tree, Weights
from hme_cli.model.schema import Factor, Feature, Schema, Target
from hme_cli.model.topology import Topology
from hme_cli.storage.archive import FORMAT_VERSION, Arrays, damaged, read_arrays, unpack
from hme_cli.storage.layout import LAYOUT, ROLES, as_stored, check_arrays, check_model, migrated

_LADDER = ("levels", "tallies", "cuts")
_SCHEMA_LISTS = (
    "gate_entries",
    "expert_entries",
    "classes",
    "missing_values",
    "group_labels",
    "columns",
    "not_missing",
    "shared_entries",
    "gap_flags",
    "covaried",
    "covariance",
)


def save_model(model: Model, path: str | Path) -> None:
    """Replace `path` atomically. Equal models give equal bytes."""
    content = model_bytes(model)
    with replacing(Path(path)) as stream:
        stream.write(content)


def load_model(path: str | Path) -> Model:
    """Read and check a whole model file, or a run folder's. Nothing in it is ever unpickled."""
    path = model_path(path)
    return _checked(read_arrays(path), path)


def model_path(path: str | Path) -> Path:
    """The file that a MODEL argument stands for."""
    path = Path(path)
    if not path.is_dir():
        return path
    if not (path / "model.npz").exists():
        raise InputError(
            f"The folder {path} has no model.npz. Name a model file, or the folder of a run that "
            "has results; running its `hme select` again finishes a stopped one."
        )
    return path / "model.npz"


def model_bytes(model: Model) -> bytes:
    values = _flatten(model)
    arrays: dict[str, Any] = {name: as_stored(name, values[name]) for name in LAYOUT}
    check_arrays(arrays)  # never replace a good file with one that would not load
    check_model(model)
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def model_from_bytes(content: bytes) -> Model:
    """Pickles name this function, so it must stay where it is."""
    name = Path("in the pickle")
    return _checked(unpack(io.BytesIO(content), name), name)


copyreg.pickle(Model, lambda model: (model_from_bytes, (model_bytes(model),)))


def _checked(arrays: Arrays, path: Path) -> Model:
    try:
        arrays = migrated(arrays)
        check_arrays(arrays)
        model = _assemble(arrays)
        check_model(model)
    except ValueError as error:
        raise damaged(path, error) from error
    return model


def _flatten(model: Model) -> dict[str, Any]:
    return {
        "hme_format": FORMAT_VERSION,
        "rows": model.rows,
        "method": model.method,
        "sharing": model.sharing,
        "prior_shape": model.prior[0],
        "prior_rate": model.prior[1],
        "gate_prior": model.gate_prior or (),
        "noise_prior": model.noise_prior or (),
        "family": model.family,
        "point_masses": model.point_masses,
        **_flat_schema(model.schema),
        **_flat_trees(model.trees, model.schema),
    }


def _flat_schema(schema: Schema) -> dict[str, Any]:
    features = schema.features
    roles = [role for role in ROLES if getattr(schema, role) is not None]
    return {
        **_by_field("feature", Feature, features),
        "feature_level": [feature.level or "" for feature in features],
        "feature_factors": [len(feature.factors) for feature in features],
        **_by_field("factor", Factor, [factor for f in features for factor in f.factors]),
        **_by_field("target", Target, schema.targets),
        **{name: getattr(schema, name) for name in _SCHEMA_LISTS},
        "role_name": roles,
        "role_column": [getattr(schema, role) for role in roles],
    }


def _flat_trees(trees: Sequence[Tree], schema: Schema) -> dict[str, Any]:
    posteriors = [tree.posterior for tree in trees]
    blends = [np.empty((0, 0)) if p.blend is None else p.blend for p in posteriors]
    memberships = [tree.memberships.T for tree in trees if tree.memberships is not None]
    width = len(schema.expert_entries)
    no_nodes = Weights(*(np.empty((0, *axes, width)) for axes in ([1], [width], [], [])))
    no_noise = Noise(np.empty(0), np.empty((0, 1, 1)))
    return {
        "tree_topology": [posterior.topology.spelling for posterior in posteriors],
        "tree_weight": [tree.weight for tree in trees],
        "tree_bound": [tree.bound for tree in trees],
        "expert_share": np.concatenate([tree.shares for tree in trees]),
        **_joined("gate", [posterior.gates for posterior in posteriors]),
        **_joined("expert", [posterior.experts for posterior in posteriors]),
        **_joined("noise", [posterior.noise or no_noise for posterior in posteriors]),
        **_joined("mass", [posterior.masses or no_nodes for posterior in posteriors]),
        "expert_dispersion": _end_to_end(posterior.dispersion for posterior in posteriors),
        "tree_blend": [blend.shape for blend in blends],
        "blend_root": _end_to_end(blends),
        "tree_grouped": [tree.memberships is not None for tree in trees],
        "expert_membership": np.vstack([np.empty((0, len(schema.group_labels))), *memberships]),
        **_flat_joints([tree.joint for tree in trees]),
        **_flat_levels(trees),
    }


def _flat_joints(joints: Sequence[Joint | None]) -> dict[str, Any]:
    present = [joint for joint in joints if joint]
    roots = [joint.root for joint in present if joint.root is not None]
    return {
        "tree_joint": [
            (1, 0 if joint.root is None else len(joint.root), joint.rough) if joint else (0, 0, 0)
            for joint in joints
        ],
        "joint_root": _end_to_end(root[np.tri(len(root), dtype=bool)] for root in roots),
        "expert_reach": _end_to_end(joint.reach for joint in present),
        "reach_slopes": _end_to_end(joint.reach_slopes for joint in present),
    }


def _flat_levels(trees: Sequence[Tree]) -> dict[str, Any]:
    levels = [tree.levels for tree in trees if tree.levels]
    return {
        "tree_intercepts": [
            (0, 0, 0) if gamma is None else (*gamma, tree.levels.information if tree.levels else 0)
            for tree in trees
            for gamma in [tree.posterior.intercepts]
        ],
        "tree_levels": [len(tree.levels.means) if tree.levels else 0 for tree in trees],
        "level_mean": _end_to_end(each.means for each in levels),
        "level_variance": _end_to_end(each.variances for each in levels),
    }


def _by_field(prefix: str, record: type, records: Sequence[Any]) -> dict[str, list[Any]]:
    return {f"{prefix}_{f.name}": [getattr(r, f.name) for r in records] for f in fields(record)}


def _joined(prefix: str, factors: list[Weights] | list[Noise]) -> Arrays:
    return {
        f"{prefix}_{name}": np.concatenate([getattr(factor, name) for factor in factors])
        for name in factors[0]._fields
    }


def _end_to_end(parts: Iterable[Floats | None]) -> Floats:
    return np.concatenate([np.empty(0), *(part.ravel() for part in parts if part is not None)])


def _assemble(arrays: Arrays) -> Model:
    return Model(
        _schema(arrays),
        _trees(arrays),
        rows=arrays["rows"].item(),
        method=arrays["method"].item(),
        sharing=arrays["sharing"].item(),
        prior=(arrays["prior_shape"].item(), arrays["prior_rate"].item()),
        family=arrays["family"].item(),
        point_masses=tuple(arrays["point_masses"].tolist()),
        gate_prior=tuple(arrays["gate_prior"].tolist()) or None,
        noise_prior=tuple(arrays["noise_prior"].tolist()) or None,
    )


def _schema(arrays: Arrays) -> Schema:
    factors = iter(_records(arrays, "factor", Factor))
    features = [
        replace(
            feature,
            level=feature.level if feature.kind == "level" else feature.level or None,
            factors=tuple(islice(factors, feature.factors)),
            optional=bool(feature.optional),
        )
        for feature in _records(arrays, "feature", Feature)
    ]
    named: dict[str, Any] = {name: tuple(arrays[name].tolist()) for name in _SCHEMA_LISTS}
    named |= zip(arrays["role_name"].tolist(), arrays["role_column"].tolist(), strict=True)
    targets = [
        replace(t, in_steps=bool(t.in_steps), **{name: tuple(getattr(t, name)) for name in _LADDER})
        for t in _records(arrays, "target", Target)
    ]
    return Schema(tuple(features), tuple(targets), **named)


def _records(arrays: Arrays, prefix: str, record: type) -> list[Any]:
    names = [field.name for field in fields(record)]
    rows = zip(*(arrays[f"{prefix}_{name}"].tolist() for name in names), strict=True)
    return [record(**dict(zip(names, row, strict=True))) for row in rows]


def _trees(arrays: Arrays) -> tuple[Tree, ...]:
    topologies = [Topology(spelling) for spelling in arrays["tree_topology"].tolist()]
    sizes = np.array([topology.experts for topology in topologies])

    def by_expert(name: str) -> list[Any]:
        """Each tree's part of an array that has equally many entries for every expert."""
        each = len(arrays[name]) // sizes.sum()
        return _split(arrays[name], each * sizes) if each else [None] * len(sizes)

    def factors(prefix: str, factor: Any) -> list[Any]:
        parts = zip(*(by_expert(f"{prefix}_{name}") for name in factor._fields), strict=True)
        return [None if part[0] is None else factor(*part) for part in parts]

    shapes, grouped = arrays["tree_blend"], arrays["tree_grouped"] > 0
    blends = zip(_split(arrays["blend_root"], shapes.prod(axis=1)), shapes, strict=True)
    posteriors = map(
        Posterior,
        topologies,
        map(Weights, *(_split(arrays[f"gate_{name}"], sizes - 1) for name in Weights._fields)),
        factors("expert", Weights),
        factors("noise", Noise),
        by_expert("expert_dispersion"),
        factors("mass", Weights),
        [blend.reshape(shape) if shape[1] else None for blend, shape in blends],
        [row[:2].astype(float) if row[0] else None for row in arrays["tree_intercepts"]],
    )
    parts = _split(arrays["expert_membership"], sizes * grouped)
    memberships = [part.T if len(part) else None for part in parts]
    weights, bounds = arrays["tree_weight"].tolist(), arrays["tree_bound"].tolist()
    shares, joints = by_expert("expert_share"), _joints(arrays, sizes)
    levels = _levels(arrays, sizes * (len(arrays["expert_mean"]) // sizes.sum()))
    return tuple(map(Tree, posteriors, weights, bounds, shares, memberships, joints, levels))


def _levels(arrays: Arrays, nodes: Integers) -> Iterator[Levels | None]:
    groups, targets = arrays["tree_levels"], len(arrays["target_column"])
    for count, means, variances, information in zip(
        groups.tolist(),
        _split(arrays["level_mean"], groups * nodes * targets),
        _split(arrays["level_variance"], groups * nodes),
        arrays["tree_intercepts"][:, 2].tolist(),
        strict=True,
    ):
        if count:
            yield Levels(
                means.reshape(count, -1, targets), variances.reshape(count, -1), information
            )
        else:
            yield None


def _joints(arrays: Arrays, sizes: Integers) -> Iterator[Joint | None]:
    (present, widths, rough), entries = arrays["tree_joint"].T, len(arrays["gate_entries"])
    sizes = sizes * (present > 0)
    for width, is_rough, packed, reach, slopes in zip(
        widths.tolist(),
        (rough > 0).tolist(),
        _split(arrays["joint_root"], widths * (widths + 1) // 2),
        _split(arrays["expert_reach"], sizes),
        _split(arrays["reach_slopes"], sizes * (sizes - 1) * entries),
        strict=True,
    ):
        root = np.zeros((width, width))
        root[np.tri(width, dtype=bool)] = packed
        slopes = slopes.reshape(len(reach), max(len(reach) - 1, 0), entries)
        yield Joint(root if width else None, is_rough, reach, slopes) if len(reach) else None


def _split(array: Floats, sizes: Integers) -> list[Floats]:
    return np.split(array.astype(float, copy=False), sizes.cumsum()[:-1])
