"""The arrays of a model file, and what must hold of them. docs/formats.md gives their meaning."""

from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from hme_cli.families import FAMILIES, Family
from hme_cli.model.cycles import PARTS
from hme_cli.model.joint import Places
from hme_cli.model.posterior import Model, Tree
from hme_cli.model.schema import Link, Notation, Schema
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
    "gate_root": "root gates gate_entries gate_entries",
    "gate_shape": "positive gates gate_entries",
    "gate_rate": "positive gates gate_entries",
    "expert_mean": "real expert_nodes targets expert_entries",
    "expert_root": "root expert_nodes joint_entries joint_entries",
    "expert_shape": "positive expert_nodes expert_entries",
    "expert_rate": "positive expert_nodes expert_entries",
    "noise_shape": "positive noises",
    "noise_rate": "real noises joint joint",
    # Since version 2.
    "family": "text",
    "point_masses": "real masses",
    "feature_optional": "count features",
    "feature_factors": "count features",
    "factor_column": "text factors",
    "factor_function": "text factors",
    "factor_power": "real factors",
    "factor_shift": "real factors",
    "factor_level": "text factors",
    "target_link": "text targets",
    "target_whole": "positive targets",
    "target_headroom": "positive targets",
    "role_name": "text roles",
    "role_column": "text roles",
    "group_labels": "text groups",
    "columns": "text columns",
    "expert_dispersion": "positive dispersions",
    "mass_mean": "real mass_nodes one expert_entries",
    "mass_root": "root mass_nodes expert_entries expert_entries",
    "mass_shape": "positive mass_nodes expert_entries",
    "mass_rate": "positive mass_nodes expert_entries",
    "tree_blend": "count trees two",
    "blend_root": "root blend_entries",
    "tree_grouped": "count trees",
    "expert_membership": "real grouped_experts groups",
    # Since version 3.
    "not_missing": "text kept_markers",
    "shared_entries": "integer shared_entries",
    "feature_notation": "text features",
    "gap_flags": "count flagged_inputs",
    "covaried": "count covaried",
    "covariance": "real covariance",
    "gate_prior": "positive gate_prior",
    "noise_prior": "positive noise_prior",
    "target_in_steps": "count targets",
    "target_levels": "real targets levels",
    "target_tallies": "real targets levels",
    "target_cuts": "real targets cuts",
    "tree_joint": "count trees three",
    "joint_root": "root covariance_entries",
    "expert_reach": "real reached_experts",
    "reach_slopes": "real reach_slopes",
    "tree_intercepts": "real trees three",
    "tree_levels": "count trees",
    "level_mean": "root level_outputs",
    "level_variance": "root level_nodes",
}
_FIRST_OF_NEXT_VERSION = {1: "family", 2: "not_missing"}

ROLES = ("exposure", "trials", "censored", "groups", "event", "upper")

_DTYPES = {"integer": "<i8", "count": "<i8", "text": "<U", "real": "<f8", "positive": "<f8"}
_DTYPES["root"] = "<f"  # of any width

_CHOICES = {
    "method": ("tight", "paper"),
    "sharing": ("node", "pooled", "input"),
    "feature_kind": ("number", "level", "missing", "term"),
    "family": tuple(FAMILIES),
    "factor_function": ("power", "log", "level", *PARTS),
    "feature_notation": get_args(Notation),
    "target_link": get_args(Link),
    "role_name": ROLES,
}


def as_stored(name: str, values: Any) -> NDArray[Any]:
    """Roots are most of a file, so they take the narrowest type that loses nothing."""
    kind = LAYOUT[name].split()[0]
    if kind != "root":
        return np.asarray(values, _DTYPES[kind], order="C")
    exact = np.asarray(values, "<f8", order="C")
    with np.errstate(over="ignore"):
        narrowed = (exact.astype(dtype) for dtype in ("<f2", "<f4"))
        return next((array for array in narrowed if (array == exact).all()), exact)


def migrated(arrays: Arrays) -> Arrays:
    """The arrays of any version, as the present version holds them."""
    if not (first_new := _FIRST_OF_NEXT_VERSION.get(arrays["hme_format"].item())):
        return arrays
    old = list(LAYOUT)[: list(LAYOUT).index(first_new)]
    lengths = _axis_lengths(arrays, old)
    family = "nested" if lengths["classes"] else "gaussian"
    fills = {"family": family, "target_link": "identity", "target_whole": 1, "target_headroom": 2}
    fills["feature_notation"] = ""
    added = {}
    for name in LAYOUT.keys() - old:
        shape = [lengths.get(axis, 0) for axis in LAYOUT[name].split()[1:]]
        added[name] = as_stored(name, np.full(shape, fills.get(name, 0)))
    return arrays | added


def check_arrays(arrays: Arrays) -> None:
    """Raise a ValueError that names the first array at fault."""
    lengths = _axis_lengths(arrays, list(LAYOUT))
    for name, choices in _CHOICES.items():
        _require(set(arrays[name].flat) <= set(choices), f"{name} has an unknown value")
    _check_columns(arrays, lengths)
    _check_trees(arrays, lengths)
    for name in ("gate_prior", "noise_prior"):
        _require(lengths[name] in (0, 2), f"{name} is misshapen")


def check_model(model: Model) -> None:
    """The same for what depends on the family, once the arrays are a model."""
    family, schema = FAMILIES[model.family], model.schema
    levels, classes = schema.targets[0].levels, len(schema.classes)
    _require(bool(levels) == family.ordered, "target_levels do not suit the family")
    fits = (
        not classes or levels == tuple(range(classes))
        if levels
        else family.classifies == bool(classes)
    )
    _require(fits, "classes do not suit the family")
    links = {target.link for target in schema.targets}
    _require(links == {family.link}, "target_link does not suit the family")
    used = {role for role in ROLES if getattr(schema, role) is not None} - {"groups"}
    used |= {"several targets"} if len(schema.targets) > 1 else set()
    used |= {"point masses"} if model.point_masses else set()
    _require(family.needs <= used <= family.takes, "the columns do not suit the family")
    _require(not model.point_masses or len(schema.targets) == 1, "point_masses need one target")
    _check_inputs(schema)
    for tree in model.trees:
        _check_tree(tree, family, schema)


def _axis_lengths(arrays: Arrays, names: list[str]) -> dict[str, int]:
    lengths = {"one": 1, "two": 2, "three": 3}
    for name in names:
        kind, *axes = LAYOUT[name].split()
        _require(name in arrays, f"{name} is missing")
        array = arrays[name]
        _require(_is_of_kind(array, kind), f"{name} is not {'real' if kind == 'root' else kind}")
        expected = [lengths.setdefault(*pair) for pair in zip(axes, array.shape, strict=False)]
        _require(array.ndim == len(axes) and list(array.shape) == expected, f"{name} is misshapen")
    return lengths


def _is_of_kind(array: NDArray[Any], kind: str) -> bool:
    if not array.dtype.str.startswith(_DTYPES[kind]):
        return False
    if (kind == "positive" and not (array > 0).all()) or (kind == "count" and (array < 0).any()):
        return False
    return kind == "text" or bool(np.isfinite(array).all())


def _check_columns(arrays: Arrays, lengths: dict[str, int]) -> None:
    for name in ("gate_entries", "expert_entries"):
        entries = arrays[name].tolist()
        ascending = entries[:1] == [0] and entries == sorted(set(entries))
        _require(ascending and entries[-1] <= lengths["features"], f"{name} is out of range")
    shared, offered = (arrays[f"{name}_entries"].tolist() for name in ("shared", "expert"))
    _require(shared == [e for e in offered[1:] if e in shared], "shared_entries is out of range")
    for name in ("target_column", "classes", "role_name", "group_labels", "point_masses"):
        _require(len(set(arrays[name].tolist())) == len(arrays[name]), f"{name} has a duplicate")
    targets, classes = lengths["targets"], lengths["classes"]
    _require(targets == 1 and classes > 1 if classes else targets > 0, "the targets are amiss")
    _require((arrays["target_headroom"] > 1).all(), "target_headroom is too small")
    _require((np.diff(arrays["target_levels"]) > 0).all(), "target_levels do not ascend")
    _require(lengths["cuts"] == max(lengths["levels"] - 1, 0), "target_cuts is amiss")
    _require((np.diff(arrays["target_cuts"]) > 0).all(), "target_cuts do not ascend")
    _require((arrays["target_tallies"] >= 0).all(), "target_tallies is negative")
    _require((arrays["target_step"][arrays["target_in_steps"] > 0] > 0).all(), "target_step is 0")
    counts = arrays["feature_factors"]
    terms_only = ((counts > 0) == (arrays["feature_kind"] == "term")).all()
    _require(terms_only and sum(counts.tolist()) == lengths["factors"], "feature_factors is amiss")


def _check_inputs(schema: Schema) -> None:
    cyclic = (f for feature in schema.features for f in feature.factors if f.function in PARTS)
    _require(all(f.level in PARTS[f.function] for f in cyclic), "factor_level is amiss")
    flags, covaried, last = schema.gap_flags, schema.covaried, len(schema.features)
    whole = len(flags) in (0, len(schema.inputs))
    _require(whole and max(flags, default=0) <= last, "gap_flags is amiss")
    _require(all(0 < entry <= last for entry in covaried), "covaried is out of range")
    cells = len(covaried) * (len(covaried) + 1) // 2
    _require(len(schema.covariance) == cells, "covariance is misshapen")


def _check_trees(arrays: Arrays, lengths: dict[str, int]) -> None:
    weights, spellings = arrays["tree_weight"], arrays["tree_topology"].tolist()
    _require((weights >= 0).all() and abs(weights.sum() - 1) < 1e-6, "tree_weight is no average")
    for spelling in set(spellings):
        _require(Topology.parse(spelling).spelling == spelling, "tree_topology is not canonical")
    sizes = np.array([spelling.count("E") for spelling in spellings])
    experts, joint, family = sizes.sum(), lengths["joint"], FAMILIES[arrays["family"].item()]
    reached = sizes[arrays["tree_joint"][:, 0] > 0]
    levels = arrays["tree_levels"] @ sizes * max(lengths["expert_nodes"] // experts, 1)
    implied = {
        "level_nodes": levels,
        "level_outputs": levels * lengths["targets"],
        "covariance_entries": sum(n * (n + 1) // 2 for n in arrays["tree_joint"][:, 1].tolist()),
        "reached_experts": reached.sum(),
        "reach_slopes": reached @ (reached - 1) * lengths["gate_entries"],
        "experts": experts,
        "gates": experts - len(spellings),
        "expert_nodes": experts * max(lengths["expert_nodes"] // experts, 1),
        "noises": experts * family.has_noise,
        "dispersions": experts * bool(family.dispersions),
        "mass_nodes": experts * lengths["masses"],
        "grouped_experts": sizes[arrays["tree_grouped"] > 0].sum(),
        "blend_entries": sum(rank * columns for rank, columns in arrays["tree_blend"].tolist()),
        "joint": 1 if joint == 1 else lengths["targets"],
        "joint_entries": joint * lengths["expert_entries"],
    }
    for axis, length in implied.items():
        _require(lengths[axis] == length, f"the arrays have the wrong number of {axis}")
    _require((2 * arrays["noise_shape"] > joint - 1).all(), "noise_shape is too small")
    _require((arrays["expert_membership"] >= 0).all(), "expert_membership is negative")
    shapes, rates, information = arrays["tree_intercepts"].T
    sound = np.where(shapes > 0, rates > 0, (shapes == 0) & (arrays["tree_levels"] == 0))
    _require(sound.all() and (information >= 0).all(), "tree_intercepts is amiss")
    _require({*arrays["tree_levels"]} <= {0, len(arrays["group_labels"])}, "tree_levels is amiss")
    try:
        np.linalg.cholesky(arrays["noise_rate"])
    except np.linalg.LinAlgError:
        raise ValueError("noise_rate is not positive definite") from None


def _check_tree(tree: Tree, family: Family, schema: Schema) -> None:
    posterior = tree.posterior
    nodes = posterior.topology.experts * family.nodes(schema)
    _require(len(posterior.experts.mean) == nodes, "the arrays have the wrong number of nodes")
    if posterior.dispersion is not None:
        least = min(family.dispersions)
        _require((posterior.dispersion >= 0.99 * least).all(), "expert_dispersion is too small")
    if tree.joint and tree.joint.root is not None:
        _require(len(tree.joint.root) == Places.of(posterior).size, "tree_joint is amiss")
    if posterior.blend is not None:
        weights = posterior.gates.mean.size + posterior.experts.mean.size
        of_masses = 0 if posterior.masses is None else posterior.masses.mean.size
        _require(posterior.blend.shape[1] in (weights, weights + of_masses), "tree_blend is amiss")


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
