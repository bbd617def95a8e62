"""What an old run's record leaves unsaid, so that the run keeps the settings it was made with."""

from collections.abc import Mapping
from typing import Any

from hme_cli.config.loading import by_key
from hme_cli.config.settings import Settings

# Later formats store their defaults. Those about the data were all empty.
FORMAT_1_DEFAULTS = {
    "model.task": "auto",
    "model.noise": "isotropic",
    "model.prior.a": 0.01,
    "model.prior.b": 0.0001,
    "model.prior.sharing": "node",
    "search.strategy": "exhaustive",
    "search.max_depth": None,
    "search.min_experts": 1,
    "search.max_experts": None,
    "search.topologies": [],
    "search.restarts": 50,
    "search.racing": True,
    "search.warm_starts": True,
    "search.chains": 4,
    "search.forest": 0,
    "search.seed": 0,
    "inference.method": "tight",
    "inference.max_iterations": 800,
    "inference.tolerance": 1e-6,
    "inference.annealing": None,
}

# For each setting added since, the value that does what was done without it. One that is not
# listed does so by default. The family depended on the target.
_BEFORE_IT_EXISTED = {
    "data.adapt": False,
    "model.gating": "switch",
    "model.point_masses": [],
    "model.random_intercepts": "false",
    "search.forest_blends": False,
}


def with_later_settings(stored: Mapping[str, Any], classifies: bool | None) -> dict[str, Any]:
    """Settings by dotted key, with the value that each newer one had in effect."""
    implied = {key: _BEFORE_IT_EXISTED.get(key, now) for key, now in by_key(Settings()).items()}
    if classifies is None:
        del implied["model.family"]
    else:
        implied["model.family"] = "nested" if classifies else "gaussian"
    sections = {key.rpartition(".")[0] for key in stored}  # such as annealing, null by default
    return {key: value for key, value in implied.items() if key not in sections} | dict(stored)


def format_1_results(settings: Mapping[str, Any]) -> list[str]:
    models = ["model.npz", "averaged.npz", *(["forest.npz"] if settings["search.forest"] else [])]
    return [*models, "ranking.csv", "runs.csv", "trace.csv", "config.yaml", "summary.json"]
