"""scikit-learn estimators that run the same search as `hme select` and share its model files."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ImportError("The estimators need scikit-learn: pip install 'hme-cli[sklearn]'.")

from hme_cli.estimators.classifier import HMEClassifier
from hme_cli.estimators.columns import DataWarning
from hme_cli.estimators.regressor import HMERegressor

__all__ = ["DataWarning", "HMEClassifier", "HMERegressor"]
