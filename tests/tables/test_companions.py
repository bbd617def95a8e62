"""Exposure, trials, censoring and groups, and the families that they and the targets allow."""

import numpy as np
import pytest

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.tables.formats import source
from hme_cli.tables.inputs import read_inputs
from tests.tables.samples import ROWS, Y, changed, cycle, said, table

COUNTS = cycle(0, 3, 1, 2)
SHARES = Y / 20


def new_rows(path, schema, **options):
    notes = []
    batches = list(read_inputs(str(path), schema, DataSettings(), notes.append, **options))
    return [batch.data for batch in batches], "\n".join(notes)


@pytest.mark.parametrize("role", ["exposure", "trials"])
def test_sizes_go_with_training_test_and_new_rows(load, saved, role):
    sizes = cycle(4, 5, 9)
    path = saved(table(y=COUNTS, n=sizes))
    training = load(path, test=path, **{role: "N"})
    assert (getattr(training.schema, role), training.schema.inputs) == ("n", ("a", "b"))
    (new,), _ = new_rows(path, training.schema)
    assert new.t.shape == (ROWS, 0)
    for data in (training.train, training.test, new):
        np.testing.assert_array_equal(data.sizes, sizes)
    with pytest.raises(InputError, match="no column 'n'"):
        new_rows(saved(table()), training.schema)


@pytest.mark.parametrize("cells", [cycle(1, 0, 0), cycle("TRUE", "FALSE", "false")])
def test_censoring_is_read_only_with_the_target(load, saved, cells):
    path = saved(table(c=cells))
    training = load(path, censored="c")
    np.testing.assert_array_equal(training.train.censored, cycle(1, 0, 0))
    assert new_rows(path, training.schema)[0][0].censored is None
    assert new_rows(path, training.schema, labelled=True)[0][0].censored.sum() == 10
    (data,), notes = new_rows(saved(table()), training.schema, labelled=True)
    assert data.censored is None
    assert "no target is taken as censored" in notes


def test_new_groups_are_numbered_on_across_batches(load, saved, monkeypatch):
    training = load(table(g=cycle(10, 9)), groups="g")
    assert training.schema.group_labels == ("9", "10")
    np.testing.assert_array_equal(training.train.groups, cycle(1, 0))
    monkeypatch.setattr(source, "BLOCK_BYTES", 200)
    batches, _ = new_rows(saved(table(g=cycle("new", "9.0", "", "other", 10))), training.schema)
    groups = np.concatenate([batch.groups for batch in batches]).reshape(-1, 5)
    assert len(batches) > 1
    assert (groups[:, [0, 1, 3, 4]] == [2, 0, 3, 1]).all()
    assert len(set(groups[:, 2]) - {0, 1, 2, 3}) == len(groups)
    assert new_rows(saved(table()), training.schema)[0][0].groups is None


def test_unlabelled_rows_can_be_kept(load, saved):
    schema = load(table(c=cycle(0, 1)), censored="c").schema
    path = saved(table(y=changed(Y, {3: ""}), c=changed(cycle(0, 1), {3: ""})))
    (data,), _ = new_rows(path, schema, labelled=True, every_row=True)
    np.testing.assert_array_equal(data.t[:, 0], changed(Y, {3: np.nan}))


@pytest.mark.parametrize(
    ("role", "cell", "fault"),
    [
        ("exposure", 0, "must be above 0"),
        ("exposure", "", "is missing"),
        ("trials", 3.5, "must be whole"),
        ("trials", 2, "from 0 to the number of trials"),
        ("censored", 2, "1 if the true target is above"),
        ("groups", "", "Give every row a group"),
    ],
)
def test_a_bad_cell_is_named(refusal, role, cell, fault):
    cells = changed(cycle(0, 1) if role == "censored" else cycle(4, 5), {5: cell})
    message = refusal(table(y=COUNTS, n=cells), **{role: "n"})
    assert "line 7" in message
    assert fault in message


@pytest.mark.parametrize(
    ("family", "values", "cell"),
    [
        ("lognormal", Y, 0),
        ("lognormal", Y, -2),
        ("logitnormal", SHARES, 1),
        ("poisson", COUNTS, 0.5),
        ("negbin", COUNTS, -1),
    ],
)
def test_a_value_that_the_family_cannot_take_is_named(refusal, saved, family, values, cell):
    bad = saved(table(y=changed(values, {5: cell})), "bad.csv")
    for message in (
        refusal(bad, model={"family": family}),
        refusal(table(y=values), test=bad, model={"family": family}),
    ):
        assert "bad.csv, line 7" in message
        assert "another --family" in message


@pytest.mark.parametrize(
    ("family", "values", "end"),
    [("lognormal", Y, 0), ("logitnormal", SHARES, 1), ("logitnormal", 100 * SHARES, 100)],
)
def test_a_pile_on_an_end_is_left_to_a_point_mass(load, refusal, family, values, end):
    text = table(y=changed(values, dict.fromkeys(range(8), end)))
    assert "point mass" not in said(load(text, model={"family": family}))
    assert "line 2" in refusal(text, model={"family": family, "point_masses": ()})


def test_only_a_given_mass_may_lie_beyond_the_range(load, refusal):
    text = table(y=changed(Y, dict.fromkeys(range(8), -1)))
    assert "model.point_masses=-1" in refusal(text, model={"family": "lognormal"})
    assert len(load(text, model={"family": "lognormal", "point_masses": ("-1",)}).train.t) == ROWS


@pytest.mark.parametrize(
    ("y", "options", "model", "fault"),
    [
        (COUNTS, {"exposure": "n", "trials": "m"}, {}, "No family takes"),
        (COUNTS, {"exposure": "n", "trials": "n"}, {}, "in both"),
        (COUNTS, {"exposure": "n"}, {"family": "gaussian"}, "--family poisson or negbin"),
        (COUNTS, {"exposure": "n"}, {"point_masses": ("0",)}, "No family takes"),
        (COUNTS, {}, {"family": "poisson", "point_masses": ("0",)}, "does not take model.point"),
        (COUNTS, {}, {"family": "binomial"}, "needs --trials"),
        (COUNTS, {"targets": ["y", "a"]}, {"family": "poisson"}, "not take several targets"),
        (Y, {"targets": ["y", "a"], "censored": "c"}, {}, "needs a single target"),
        (Y, {"censored": "c"}, {"family": "student"}, "does not take --censored"),
        (Y, {"censored": "c"}, {}, "every row as censored"),
        (Y, {"groups": "c"}, {}, "every row in one group"),
        (Y, {}, {"point_masses": ("0",)}, "no row has 'y' equal to 0"),
        (cycle(0, 1), {}, {"point_masses": ("0", "1")}, "fewer than two values"),
        (cycle("p", "q"), {}, {"point_masses": ("0",)}, "holds classes"),
        (cycle("p", "q"), {}, {"family": "gaussian"}, "line 2: 'p'"),
        (Y, {"task": "regression"}, {"family": "softmax"}, "is for classification"),
    ],
)
def test_what_cannot_work_together(refusal, y, options, model, fault):
    text = table(y=y, n=cycle(4, 5), m=cycle(6, 7), c=cycle(1))
    assert fault in refusal(text, model=model, **options)


def test_a_family_of_classes_implies_the_task(load):
    assert load(table(y=COUNTS), model={"family": "softmax"}).schema.classes == tuple("0123")


@pytest.mark.parametrize(("family", "warned"), [("auto", False), ("student", True)])
def test_a_pile_gets_a_warning_unless_it_will_be_a_point_mass(load, family, warned):
    training = load(table(y=changed(Y, dict.fromkeys(range(8), 0))), model={"family": family})
    assert ("model.point_masses=0" in said(training)) == warned
