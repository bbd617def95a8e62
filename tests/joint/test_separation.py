import numpy as np
import pandas as pd
import pytest

from hme_cli import HMEClassifier
from hme_cli.estimators import DataWarning
from hme_cli.files import bundled

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])
TABLE["g"] = rng.choice(["u", "v", "w"], 400, p=[0.5, 0.35, 0.15])
NOISE = rng.logistic(size=400)
LONE = {"topologies": ["E"], "restarts": 1, "adapt": False, "prior": "weak"}


@pytest.mark.parametrize(
    ("labels", "term"),
    [
        (TABLE.a > 0, "'a'"),
        ((TABLE.a + NOISE > 0) | (TABLE.g == "w"), "'g=w'"),
        (np.where(TABLE.b > 0.5, 2, TABLE.a + NOISE > 0), "'b'"),
    ],
    ids=["a number", "a level", "one class of three"],
)
def test_a_weight_that_no_row_contradicts_is_named(labels, term):
    with pytest.warns(DataWarning, match=f"classes separate.*{term}"):
        model = HMEClassifier(**LONE).fit(TABLE, labels)
    assert "classes separate" in model.summary()


@pytest.mark.filterwarnings("error::hme_cli.estimators.DataWarning")
def test_strong_effects_are_no_separation():
    for log_odds in (0, 3 * TABLE.a, 2 * TABLE.b + 4 * (TABLE.g == "u") - 2):
        assert "separate" not in HMEClassifier(**LONE).fit(TABLE, log_odds + NOISE > 0).summary()
    penguins = pd.read_csv(bundled("data") / "penguins.csv").dropna()
    model = HMEClassifier(**LONE).fit(penguins.drop(columns="sex"), penguins.sex)
    assert "separate" not in model.summary()


def test_the_titanics_men(hme, public_data, tmp_path):
    """Random starts end where the sexes separate. Moves find a better optimum, without that."""
    options = "--target", "survived", "--topology", "(EE)", "--restarts", 12, "-j", 1, "-q"
    table, unmoved = public_data("textbook/TitanicSurvival.csv"), "search.warm_starts=false"
    result = hme("select", table, *options, "--set", unmoved, "--out", tmp_path)
    assert "Warning: The classes separate, or nearly, on 'sex=male'" in result.stderr
