"""Bayesian hierarchical mixtures of experts (Bishop and Svensén, 2003)."""

import sys
from typing import TYPE_CHECKING, Any

from hme_cli.moved import Forwarder

if TYPE_CHECKING:
    from hme_cli.estimators import HMEClassifier as HMEClassifier
    from hme_cli.estimators import HMERegressor as HMERegressor

__version__ = "0.2.0"

sys.meta_path.append(Forwarder())


def __getattr__(name: str) -> Any:
    """The estimators load on first use, so that the command never imports scikit-learn."""
    if name in ("HMEClassifier", "HMERegressor"):
        from hme_cli import estimators

        return getattr(estimators, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
