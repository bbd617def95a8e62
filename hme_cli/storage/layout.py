"""The arrays of a model file, and what must hold of them. docs/formats.md gives their meaning."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hme_cli.model.topology import Topology
from hme_cli.storage.archive import Arrays

# Each array's type, then its axes. Axes of one name have one length.
LAYOUT = {
    "hme_format": "integer",
    "rows": "integer",
    "method": "text",
    "sharing": "text",
    "prior_shape": "positive",
    "prior_rate": "positive",
    "feature_column": "text features",
    "feature_kind": "text features",
    "feature_level": "text features",
    "feature_centre": "real features",
    "feature_scale": "positive features",
    "feature_low": "real features",
    "feature_high": "real features",
    "target_column": "text targets",
    "target_centre": "real targets",
    "target_scale": "positive targets",
    "target_step": "real targets",
    "target_low": "real targets",
    "target_high": "real targets",
    "gate_entries": "integer gate_entries",
    "expert_entries": "integer expert_entries",
    "classes": "text classes",
    "missing_values": "text markers",
    "tree_topology": "text trees",
    "tree_weight": "real trees",
    "tree_bound": "real trees",
    "expert_share": "real experts",
    "gate_mean": "real gates one gate_entries",
    "gate_root": "real gates gate_entries gate_entries",
    "gate_shape": "positive gates gate_entries",
    "gate_rate": "positive gates gate_entries",
    "expert_mean": "real expert_nodes targets expert_entries",
    "expert_root": "real expert_nodes joint_entries joint_entries",
    "expert_shape": "positive expert_nodes expert_entries",
    "expert_rate": "positive expert_nodes expert_entries",
    "noise_shape": "positive noises",
    "noise_rate": "real noises joint joint",
}

DTYPES = {"integer": "<i8", "text": "<U", "real": "<f8", "positive": "<f8"}

_CHOICES = {
    "method": ("tight", "paper"),
    "sharing": ("node", "pooled", "input"),
    "feature_kind": ("number", "level", "missing"),
}


def validate(arrays: Arrays) -> None:
    """Raise a ValueError that names the first array at fault."""
    lengths = {"one": 1}
    for name, description in LAYOUT.items():
        kind, *axes = description.split()
        _require(name in arrays, f"{name} is missing")
        array = arrays[name]
        _require(_is_of_kind(array, kind), f"{name} is not {kind}")
        expected = [lengths.setdefault(*pair) for pair in zip(axes, array.shape, strict=False)]
        _require(array.ndim == len(axes) and list(array.shape) == expected, f"{name} is misshapen")
    for name, choices in _CHOICES.items():
        _require(set(arrays[name].flat) <= set(choices), f"{name} has an unknown value")
    _validate_schema(arrays, lengths)
    _validate_trees(arrays, lengths)


def _is_of_kind(array: NDArray[Any], kind: str) -> bool:
    if not array.dtype.str.startswith(DTYPES[kind]):
        return False
    if kind == "positive" and not (array > 0).all():
        return False
    return kind == "text" or bool(np.isfinite(array).all())


def _validate_schema(arrays: Arrays, lengths: dict[str, int]) -> None:
    for name in ("gate_entries", "expert_entries"):
        entries = arrays[name].tolist()
        ascending = entries[:1] == [0] and entries == sorted(set(entries))
        _require(ascending and entries[-1] <= lengths["features"], f"{name} is out of range")
    for name in ("target_column", "classes"):
        _require(len(set(arrays[name].tolist())) == len(arrays[name]), f"{name} has a duplicate")
    targets, classes = lengths["targets"], lengths["classes"]
    _require(targets == 1 and classes > 1 if classes else targets > 0, "the targets are amiss")


def _validate_trees(arrays: Arrays, lengths: dict[str, int]) -> None:
    weights, spellings = arrays["tree_weight"], arrays["tree_topology"].tolist()
    _require((weights >= 0).all() and abs(weights.sum() - 1) < 1e-6, "tree_weight is no average")
    experts = sum(spelling.count("E") for spelling in spellings)
    classes, joint = lengths["classes"], lengths["joint"]
    implied = {
        "experts": experts,
        "gates": experts - len(spellings),
        "expert_nodes": experts * (classes - 1 if classes else 1),
        "noises": 0 if classes else experts,
        "joint": 1 if joint == 1 else lengths["targets"],
        "joint_entries": joint * lengths["expert_entries"],
    }
    for axis, length in implied.items():
        _require(lengths[axis] == length, f"the arrays have the wrong number of {axis}")
    for spelling in set(spellings):
        _require(Topology.parse(spelling).spelling == spelling, "tree_topology is not canonical")
    _require((2 * arrays["noise_shape"] > joint - 1).all(), "noise_shape is too small")
    try:
        np.linalg.cholesky(arrays["noise_rate"])
    except np.linalg.LinAlgError:
        raise ValueError("noise_rate is not positive definite") from None


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
