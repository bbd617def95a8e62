"""What is missing: the usual markers, a typed format's own, and those that are declared."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.tables.inputs import read_inputs
from hme_cli.tables.training import reread
from tests.tables import forms
from tests.tables.samples import A, B, Y, changed, cycle, encoded, raw, said, table

REGIONS = cycle("NA", "EU", "AS")
GAPPED = changed(REGIONS, {1: None})


def parquet(**columns):
    stream = io.BytesIO()
    pl.DataFrame(columns).write_parquet(stream)
    return stream.getvalue()


@pytest.fixture(params=["arff", "enum", "string", "json", "sav", "dta", "sav string"])
def typed(request, saved, tmp_path):
    """A table whose column r has the category NA, and one cell that is really missing."""
    columns = {"a": A.tolist(), "r": GAPPED, "y": Y.tolist()}
    match request.param.split():
        case ["arff"]:
            return saved(forms.as_arff(columns, np.random.default_rng(0)), "typed")
        case ["enum"]:
            columns["r"] = pl.Series(GAPPED, dtype=pl.Enum(REGIONS[:3]))
            return saved(parquet(**columns), "typed")
        case ["string"]:
            return saved(parquet(**columns), "typed")
        case ["json"]:
            return saved("\n".join(map(json.dumps, pl.DataFrame(columns).to_dicts())), "typed")
        case [kind, *string]:
            write = getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")
            frame, labels = pd.DataFrame(columns), {"r": dict(enumerate(REGIONS[:3]))}
            frame["r"] = frame["r"].fillna("") if string else changed(cycle(0, 1, 2), {1: np.nan})
            write(frame, tmp_path / "typed", variable_value_labels={} if string else labels)
            return tmp_path / "typed"


def test_a_typed_format_says_what_is_missing(load, typed, saved):
    assert load(typed, "r").schema.classes == ("AS", "EU", "NA")
    training = load(typed)
    assert "Filled 1 missing cell of 'r'" in said(training)
    assert "--not-missing" not in said(training)
    assert raw(training, "r=NA")[[0, 2, 3]] == pytest.approx([1, 0, 1])
    for path in (typed, saved(table(r=changed(REGIONS, {1: "?"})))):
        np.testing.assert_array_equal(encoded(path, training.schema)[0], training.train.x)
    assert load(typed, "r", missing_values=["NA"]).schema.classes == ("AS", "EU")


def test_a_model_that_took_na_for_missing_still_does(load, typed):
    training = load(table(b=None, r=changed(REGIONS, {1: ""})))
    assert "r missing" in [feature.name for feature in training.schema.features]
    np.testing.assert_array_equal(encoded(typed, training.schema)[0], training.train.x)
    again = reread(DataSettings(train=str(typed)), training.schema)
    np.testing.assert_array_equal(again.train.x, training.train.x)


@pytest.mark.parametrize("marker", ["NA", "?", "#N/A"])
def test_a_marker_is_no_number_and_no_date_even_where_it_could_be_a_label(load, marker):
    b, d = (
        changed(map(str, B), {3: marker}),
        changed(cycle("1970-01-03", "1970-01-05"), {3: marker}),
    )
    options = {"inputs": ["b", "d"]}
    for training in (
        load(parquet(b=b, d=d, y=Y), **options),
        load(table(b=b, d=d), not_missing=[marker], **options),
    ):
        assert raw(training, "b")[3] == pytest.approx(np.delete(B, 3).mean())
        assert raw(training, "d")[:2] == pytest.approx([2, 4])


def test_text_names_the_marker_and_the_flag(load, refusal):
    advice = "Took 'NA' in 'r' as missing; to keep such a category, use --not-missing NA."
    assert f"10 rows with a missing target. {advice}" in said(load(table(r=REGIONS), "r"))
    assert advice in said(load(table(r=REGIONS)))
    assert advice in refusal(table(r=cycle("NA", "EU")), "r")
    assert advice in refusal(table(r=REGIONS), groups="r")
    assert "--not-missing '?'" in said(load(table(r=cycle("?", "u", "v"))))
    assert "--not-missing" not in said(load(table(r=cycle("", "u", "v"), b=changed(B, {0: "NA"}))))
    assert "--not-missing" not in said(load(table(r=REGIONS), missing_values=["NA"]))


def test_not_missing_keeps_a_class_a_level_and_a_group(load, saved):
    text = table(r=REGIONS, c=cycle("NA", "u"), g=cycle("NA", "p", "q", "s"))
    training = load(text, "r", not_missing=["NA"], groups="g")
    schema, train = training.schema, training.train
    assert (schema.classes, schema.not_missing) == (("AS", "EU", "NA"), ("NA",))
    assert not training.warnings
    (batch,) = read_inputs(str(saved(text)), schema, DataSettings(), pytest.fail, labelled=True)
    for field in ("x", "t", "groups"):
        np.testing.assert_array_equal(getattr(batch.data, field), getattr(train, field))


def test_a_model_remembers_both_lists_and_a_flag_overrules_them(load, saved):
    schema = load(table(c=cycle("u", "v", "w"))).schema
    path = saved(table(c=cycle("u", "NA")))
    assert "took 15" in encoded(path, schema)[1]
    kept, lost = replace(schema, not_missing=("NA",)), replace(schema, missing_values=("NA",))
    assert "unseen in training, such as 'NA'" in encoded(path, kept)[1]
    assert "took 15" in encoded(path, kept, missing_values=("NA",))[1]
    assert "unseen in training" in encoded(path, lost, not_missing=("NA",))[1]
    with pytest.raises(InputError, match="'NA' is in both"):
        DataSettings(missing_values=("NA",), not_missing=("NA",))


@pytest.mark.parametrize(
    ("marker", "stored"),
    [("-99.9", "f4"), ("-99.9", "f8"), ("-99,9", "f4"), ("1e20", "f8"), ("99999999", "f4")],
)
def test_a_marker_matches_a_float_of_32_bits(load, saved, marker, stored):
    b = np.float32(changed(B, {3: float(marker.replace(",", "."))})).astype(stored)
    training = load(parquet(b=b, y=Y), missing_values=[marker])
    assert raw(training, "b")[3] == pytest.approx(np.delete(B, 3).mean())
    assert not training.warnings
    x, _ = encoded(saved(parquet(b=b)), training.schema)
    np.testing.assert_array_equal(x, training.train.x)


def test_a_marker_leaves_its_neighbour_among_doubles(load):
    training = load(parquet(b=cycle(1e8, 9e7, 99999999.0), y=Y), missing_values=["99999999"])
    assert "Filled 10 missing cells" in said(training)


def test_a_marker_that_matches_nothing_gets_a_warning(load, saved):
    text = table(b=changed(B, {3: "-200.0"}), a=changed(A, {3: "NaN"}), c=cycle("u", "v", "lost"))
    training = load(text, missing_values=["-200", "lost", "NaN", "-99"], not_missing=["NA"])
    first, second = training.warnings
    assert "matches '-99', given in --missing" in first
    assert "matches 'NA', given in --not-missing" in second
    assert "no cell of" not in encoded(saved(text), training.schema)[1]
    assert "matches '7777'," in encoded(saved(text), training.schema, missing_values=("7777",))[1]
    tested = load(table(), test=saved(text, "test.csv"), missing_values=["-200"])
    assert "no cell of" not in said(tested)
