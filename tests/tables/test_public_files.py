"""Real files, as people saved them."""

import numpy as np
import pytest

from hme_cli.config.loading import load_settings
from hme_cli.config.settings import ModelSettings
from hme_cli.files import bundled
from hme_cli.tables.training import load_training
from tests.tables.samples import raw, said


def shape(training):
    return len(training.train.x), len(training.schema.inputs)


def test_semicolons_and_a_whole_number_target(load, public_data):
    wine = load(public_data("tables/winequality-red.csv"), "quality")
    assert shape(wine) == (1599, 11)
    assert wine.schema.targets[0].step == 1
    assert raw(wine, "density")[0] == pytest.approx(0.9978)


def test_question_marks_and_free_text(load, public_data):
    cars = load(public_data("tables/Auto.csv"), "mpg")
    assert shape(cars) == (397, 7)
    kinds = [feature.kind for feature in cars.schema.features if feature.column == "horsepower"]
    assert kinds == ["number", "missing"]
    assert "Filled 5 missing cells of 'horsepower'" in said(cars)
    assert "Left out 'name': free text" in said(cars)


def test_rows_with_a_field_too_many(refusal, public_data):
    assert "line 34: 10 fields" in refusal(public_data("tables/auto-mpg.csv"), "mpg")


def test_arff_with_declared_categories(load, public_data):
    cars = load(public_data("tables/autompg.arff"), "class")
    assert shape(cars) == (398, 7)
    assert {f.column for f in cars.schema.features if f.level} == {"cylinders", "model", "origin"}


def test_unnamed_row_numbers(load, public_data):
    air = load(public_data("tables/airquality_writecsv.csv"), "Ozone")
    assert len(air.train.x) == 116
    assert air.schema.inputs == ("Solar.R", "Wind", "Temp", "Month", "Day")
    assert "Dropped 37 rows with a missing target" in said(air)


def test_named_row_numbers(load, public_data):
    crash = load(public_data("tables/mcycle.csv"), "accel")
    assert (len(crash.train.x), crash.schema.inputs) == (133, ("times",))


@pytest.mark.parametrize("shipped", [False, True])
def test_penguins(load, public_data, shipped):
    path = bundled("data") / "penguins.csv" if shipped else public_data("tables/penguins.csv")
    assert shape(load(path, "body_mass_g")) == (342, 7)
    assert load(path, "species").schema.classes == ("Adelie", "Chinstrap", "Gentoo")


def test_decimal_commas_padding_dates_and_a_marker(load, public_data):
    path = public_data("tables/AirQualityUCI.csv")
    air = load(path, "C6H6(GT)")
    assert shape(air) == (9357, 12)
    assert "--missing=-200" in said(air)
    assert raw(air, "AH")[0] == pytest.approx(0.7578)
    declared = load(path, "C6H6(GT)", missing_values=[-200])
    assert shape(declared) == (8991, 12)
    assert not declared.warnings
    assert min(feature.low for feature in declared.schema.features) > -200


def test_old_excel(load, public_data):
    target = "Concrete compressive strength(MPa, megapascals)"
    concrete = load(public_data("tables/Concrete_Data.xls"), target)
    assert shape(concrete) == (1030, 8)
    assert raw(concrete, target)[0] == pytest.approx(79.986, abs=1e-3)


def test_a_column_named_no(saved, public_data):
    path = public_data("tables/NOdata.csv")
    config = saved(f"data:\n  train: {path}\n  targets: [Equivalence]\n  inputs: [NO]\n", "a.yaml")
    engine = load_training(load_settings(str(config), {}).data, ModelSettings())
    assert (len(engine.train.x), engine.schema.inputs) == (88, ("NO",))


def test_aligned_text_and_keel(load, public_data):
    synth = load(public_data("classification/synth.tr"), "yc", "classification")
    assert (shape(synth), synth.schema.classes) == ((250, 2), ("0", "1"))
    banana = load(public_data("classification/banana.dat"), "Class")
    assert (shape(banana), banana.schema.classes) == ((5300, 2), ("-1.0", "1.0"))


@pytest.mark.parametrize("name", ["concrete", "energy", "kin8nm", "power-plant", "yacht"])
def test_headerless_text_reads_as_numpy_reads_it(load, public_data, name):
    path = public_data(f"uci/{name}/data/data.txt")
    expected = np.loadtxt(path)
    training = load(path, expected.shape[1])
    found = [raw(training, str(number + 1)) for number in range(expected.shape[1])]
    np.testing.assert_allclose(np.transpose(found), expected, atol=1e-9)


def test_a_class_named_na(load, public_data):
    path = public_data("cases/na-class/train.csv")
    assert "--not-missing NA" in said(load(path, "region"))
    assert len(load(path, "region", not_missing=["NA"]).schema.classes) == 3
    declared = load(public_data("cases/files/comments.arff"))
    assert (len(declared.train.x), declared.schema.classes) == (60, ("AS", "EU", "NA"))


def test_far_dates_and_a_marker_of_32_bits(load, public_data):
    assert "x" in load(public_data("cases/files/long-duration.xlsx")).schema.inputs
    pytest.importorskip("pyreadstat")
    assert len(load(public_data("cases/files/far-date.dta")).train.x) == 120
    marked = load(public_data("cases/files/float32-marker.dta"), missing_values=["-99.9"])
    assert "Filled 6 missing cells of 'x'" in said(marked)
