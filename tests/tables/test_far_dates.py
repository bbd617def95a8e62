"""Dates and durations that Python's own types cannot hold."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from tests.tables.samples import ROWS, A, B, Y, changed, encoded, is_clean, raw, said

DATA = {"a": A, "b": B, "y": Y}
DAYS = np.arange(ROWS, dtype=float)


@pytest.fixture
def statistical(tmp_path):
    def write(kind, **columns):
        """Each column is its format and its numbers."""
        frame = pd.DataFrame(DATA | {name: cells for name, (_, cells) in columns.items()})
        formats = {name: shown for name, (shown, _) in columns.items()}
        writer = getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")
        writer(frame, tmp_path / "table", variable_format=formats)
        return tmp_path / "table"

    return write


@pytest.mark.parametrize("far", [99_999_999, -800_000])
@pytest.mark.parametrize(
    ("kind", "shown", "per_day", "days_to_1970"),
    [
        ("dta", "%td", 1, 3653),
        ("dta", "%tc", 86_400_000, 3653),
        ("sav", "DATE11", 86_400, 141_428),
        ("sav", "DATETIME20", 86_400, 141_428),
        ("xport", "DATE9", 1, 3653),
        ("xport", "DATETIME20", 86_400, 3653),
    ],
)
def test_a_far_date_is_a_date(load, statistical, kind, shown, per_day, days_to_1970, far):
    counts = (np.array(changed(DAYS, {3: far, 4: np.nan})) + days_to_1970) * per_day
    path = statistical(kind, far=(shown, counts), near=(shown, (DAYS + days_to_1970) * per_day))
    training = load(path)
    assert training.schema.inputs == ("a", "b")
    assert "Left out 'far'" in said(training)
    used = load(path, inputs=["far", "near"], adapt=False)
    assert raw(used, "near") == pytest.approx(DAYS, abs=1e-6)
    assert raw(used, "far")[:4] == pytest.approx([0, 1, 2, far], abs=1e-6)


@pytest.mark.parametrize("far", [1e15, -1e15, 1e300])
@pytest.mark.parametrize(
    ("kind", "shown"), [("sav", "TIME8"), ("sav", "TIME11.2"), ("dta", "%tcHH:MM"), ("dta", "%td")]
)
def test_a_vast_time_does_not_block_a_statistical_file(load, statistical, kind, shown, far):
    assert is_clean(load(statistical(kind, t=(shown, changed(DAYS * 60_000, {3: far})))))


@pytest.mark.parametrize("far", [3e6, 1.7e12, -1e9, -1e12, 1e300])
@pytest.mark.parametrize("shown", ["[h]:mm:ss", "yyyy-mm-dd"])
def test_a_vast_time_does_not_block_a_workbook(load, saved, shown, far):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        book.add_worksheet("Notes").write_column(0, 0, ["about", "this"])
        sheet, style = book.add_worksheet(), book.add_format({"num_format": shown})
        for position, (name, cells) in enumerate((DATA | {"t": []}).items()):
            sheet.write_column(0, position, [name, *cells])
        sheet.write_column(1, 3, changed(DAYS / 32 + 0.01, {3: far}), style)
        sheet.write_formula(9, 3, "=D5", style, far)
    training = load(stream.getvalue())
    assert is_clean(training)
    assert said(training).count("--sheet") == 1
    x, _ = encoded(saved(stream.getvalue()), training.schema)
    np.testing.assert_array_equal(x, training.train.x)


def test_vast_times_do_not_block_parquet(load):
    days = pl.Series(changed(range(ROWS), {3: 9_999_999}))
    times = {"day": days.cast(pl.Date), "wait": (days * 10**11).cast(pl.Duration("ms"))}
    stream = io.BytesIO()
    pl.DataFrame(DATA | times).write_parquet(stream)
    assert is_clean(load(stream.getvalue()))
    used = load(stream.getvalue(), inputs=["day"], adapt=False)
    assert raw(used, "day") == pytest.approx(days.to_numpy(), abs=1e-6)
