"""Bayesian hierarchical mixtures of experts (Bishop and Svensén, 2003)."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hme_cli.estimators import HMEClassifier as HMEClassifier
    from hme_cli.estimators import HMERegressor as HMERegressor

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """The estimators load on first use, so that the command never imports scikit-learn."""
    if name in ("HMEClassifier", "HMERegressor"):
        from hme_cli import estimators

        return getattr(estimators, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
