"""Modules of earlier releases that have moved since. Programs and pickles still name them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "hme_cli.model.archive": "hme_cli.storage.archive",
    "hme_cli.model.description": "hme_cli.prediction.description",
    "hme_cli.model.file": "hme_cli.storage.file",
    "hme_cli.model.layout": "hme_cli.storage.layout",
    "hme_cli.model.mixture": "hme_cli.prediction.mixture",
    "hme_cli.model.modes": "hme_cli.prediction.modes",
    "hme_cli.model.predictive": "hme_cli.prediction.predictive",
    "hme_cli.model.sampling": "hme_cli.prediction.sampling",
    "hme_cli.model.scores": "hme_cli.prediction.scores",
    "hme_cli.search.exhaustive": "hme_cli.search.trees",
    "hme_cli.search.tally": "hme_cli.search.ranking",
    "hme_cli.search.variants.family": "hme_cli.search.variants.choice",
}


class Forwarder:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        pass

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
