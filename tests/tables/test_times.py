"""Dates and durations as inputs, against Python's own calendar."""

import json
import re
from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from hme_cli.errors import InputError
from hme_cli.estimators import HMERegressor
from hme_cli.storage.file import load_model
from tests.tables.samples import ROWS, Y, changed, cycle, encoded, raw, said, table

TIMES = [datetime(2023, 11, 25, 0, 5, 7) + timedelta(days=13 * n, hours=5 * n) for n in range(ROWS)]
SECONDS = np.array([(each - datetime(1970, 1, 1)).total_seconds() for each in TIMES])
SPANS = 1500 + 397 * np.arange(ROWS)


def written(form, times=TIMES):
    return [each.strftime(form) for each in times]


def dated(cells, **more):
    return table(";", a=None, b=None, d=cells, **more)


@pytest.mark.parametrize(
    ("form", "step"),
    [
        *[(form, 86400) for form in ("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y")],
        *[(form, 86400) for form in ("%d.%m.%Y", "%d.%m.%y", "%d-%m-%Y", "%d-%b-%y", "%d%b%Y")],
        *[(form, 86400) for form in ("%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%Y年%m月%d日")],
        *[(form, 60) for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y/%m/%d %H:%M")],
        *[(form, 1) for form in ("%Y-%m-%dT%H:%M:%SZ", "%a, %d %b %Y %H:%M:%S GMT")],
    ],
)
def test_every_spelling_of_a_date_is_its_day(load, form, step):
    training = load(dated(written(form)), inputs="d")
    np.testing.assert_allclose(
        raw(training, "d") * 86400, SECONDS // step * step, atol=1e-3, rtol=0
    )
    assert "Dates 'd': from 2023-11-25" in said(training)


@pytest.mark.parametrize("form", ["%Y-%m", "%b %Y", "%m/%Y"])
def test_a_month_is_its_first_day(load, form):
    days = [(date(t.year, t.month, 1) - date(1970, 1, 1)).days for t in TIMES]
    np.testing.assert_allclose(raw(load(dated(written(form)), inputs="d"), "d"), days)


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("1:29:28", 5368),
        ("101:00:00.5", 363600.5),
        ("-0:01:30", -90),
        ("2 days, 3:00:00", 183600),
        ("-1 days +23:00:00", -3600),
        ("12:30 AM", 1800),
        ("9:30:05 pm", 77405),
        ("1h 29m 28s", 5368),
        ("45 min", 2700),
        ("P1DT2H0.5S", 93600.5),
        ("PT90M", 5400),
        ("9:30", 34200),
        ("59:30", 3570),
        ("9:30,25", 570.25),
    ],
)
def test_every_spelling_of_a_duration_is_its_seconds(load, cell, seconds):
    cells = changed([str(timedelta(seconds=int(span))) for span in SPANS], {0: cell, 1: "-"})
    found = raw(load(dated(cells), inputs="d", adapt=False), "d")
    np.testing.assert_allclose([found[0], *found[2:]], [seconds, *SPANS[2:]])


def test_new_rows_are_read_as_training_was(load, saved):
    def read(cells, *new):
        schema = load(dated(cells), inputs="d").schema
        x, _ = encoded(saved("d\n" + "\n".join(new), "new.csv"), schema)
        return schema.features[0].raw(x[:, 1]).round().tolist()

    assert read(written("%d/%m/%Y"), "01/02/1970", "1970-01-03", "19700104") == [31, 2, 3]
    assert read(written("%m/%d/%Y"), "01/02/1970") == [1]
    assert read(written("%Y-%m-%d"), "01/02/1970", "13/01/1970") == [31, 12]
    assert read([f"{span // 60}:{span % 60:02}" for span in SPANS], "9:30") == [570]
    assert read(written("%H:%M"), "9:30") == [34200]
    with pytest.raises(InputError, match="may have the day or the month first"):
        read(written("%Y-%m-%d"), "01/02/1970")
    with pytest.raises(InputError, match=r"line 2: '01/13/1970'.* in the order that the training"):
        read(written("%d/%m/%Y"), "01/13/1970")


@pytest.mark.parametrize(
    ("form", "serial", "meaning"),
    [("%Y-%m-%d", "45294", "days since 1970 (2094-01-04)"), ("%H:%M:%S", "0.0625", "seconds")],
)
def test_a_spreadsheets_number_for_a_time_gets_a_warning(load, saved, form, serial, meaning):
    training, warning = load(dated(written(form)), inputs="d"), f"{serial} were read as {meaning}"
    assert "plain numbers" not in said(training)
    assert warning in encoded(saved(f"d\n{serial}", "new.csv"), training.schema)[1]
    assert warning in said(load(dated(changed(written(form), {3: serial})), inputs="d"))


def test_what_may_be_no_time_stays_a_category(load, refusal):
    waves = dated(cycle("01/02/2020", "01/03/2020", "01/04/2020"))
    assert "each date is a category" in said(load(waves, inputs="d"))
    assert "Write the dates like 2024-01-31" in refusal(waves, inputs="month(d)")
    for cells in (
        cycle("1:10", "1:20", "1:40"),
        cycle("3m", "6m", "12m"),
        cycle("1.2.3", "1.2.10"),
    ):
        assert load(dated(cells), inputs="d").schema.features[0].kind == "level"
    assert load(dated(written("%F")), categorical="d").schema.features[0].kind == "level"


def test_a_bad_cell_is_refused_by_its_line(refusal):
    for cell in ("31/02/2024", "soon"):
        text = dated(changed(written("%d/%m/%Y"), {3: cell}))
        assert f"line 5: {cell!r} in column 'd'" in refusal(text, inputs="d")


def test_the_calendar_terms(load):
    terms = ["weekday(d)", "month(d)", "season(d)", "hour(d)", "hour(t)", "weekday(n):c"]
    more = {"t": written("%H:%M:%S"), "n": written("%Y%m%d"), "c": cycle(1, 2, 4)}
    training = load(dated(written("%Y-%m-%d %H:%M:%S"), **more), inputs=terms)
    hours = np.array([t.hour + t.minute / 60 + t.second / 3600 for t in TIMES])
    expected = {
        "weekday(d)=Sun": [t.weekday() == 6 for t in TIMES],
        "weekday(n):c=Mon": np.array([t.weekday() == 0 for t in TIMES]) * more["c"],
        "month(d)=Feb": [t.month == 2 for t in TIMES],
        "hour(d)=sin": np.sin(2 * np.pi * hours / 24),
        "hour(t)=cos": np.cos(2 * np.pi * hours / 24),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(raw(training, name), values, atol=1e-6)
    angles = 2 * np.pi * np.array([int(day) for day in written("%j")]) / 365.25
    np.testing.assert_allclose(raw(training, "season(d)=sin"), np.sin(angles), atol=0.03)
    assert all(feature.kind == "term" for feature in training.schema.used)


@pytest.mark.parametrize("term", ["weekday(a)", "hour(c)", "season(t)"])
def test_a_cycle_needs_a_time(refusal, term):
    text = table(c=cycle("u", "v"), t=written("%H:%M:%S"))
    assert f"The term {term!r} needs dates" in refusal(text, inputs=term)


def test_the_cycles_on_offer_are_those_that_the_rows_cover(load):
    def offered(cells, inputs="d", **options):
        features = load(dated(cells), inputs=inputs, **options).schema.features
        return list(dict.fromkeys(feature.column for feature in features if feature.optional))

    assert offered(written("%Y-%m-%d %H:%M")) == ["weekday(d)", "season(d)", "hour(d)"]
    assert offered([f"2024-01-{day + 1:02}" for day in range(ROWS)]) == ["weekday(d)"]
    assert offered(written("%H:%M")) == ["hour(d)"]
    assert not offered(written("%Y-%m-%d"), adapt=False)
    assert not offered(written("%Y-%m-%d"), ["d", "month(d)"])


def test_typed_files_give_the_same_numbers(load, tmp_path):
    spans = [timedelta(seconds=int(span) * 20) for span in SPANS]
    columns = {"d": TIMES, "day": [t.date() for t in TIMES], "t": [t.time() for t in TIMES]}
    frame = pl.DataFrame(columns | {"span": spans, "y": Y})
    frame.write_parquet(tmp_path / "typed.parquet")
    with xlsxwriter.Workbook(tmp_path / "typed.xlsx") as book:
        sheet, forms = book.add_worksheet(), ["d/m/yy h:mm", "d/m/yy", "h:mm", "[h]:mm:ss", "0"]
        for at, (column, form) in enumerate(zip(frame, forms, strict=True)):
            sheet.write_column(0, at, [column.name, *column], book.add_format({"num_format": form}))
    expected = SECONDS / 86400, SECONDS // 86400, SECONDS % 86400, 20 * SPANS
    for path in tmp_path.glob("typed.*"):
        training = load(path, inputs=frame.columns[:4])
        for name, values in zip(frame.columns, expected, strict=False):
            np.testing.assert_allclose(raw(training, name), values, rtol=1e-9)


def test_a_data_frame_has_times_too():
    frame = pd.DataFrame({"d": TIMES, "span": pd.to_timedelta(SPANS[::-1] ** 2 % 9973, "s")})
    y = frame.span.dt.total_seconds() / 1000 + 5 * (SECONDS // 86400 % 7 == 2) + Y / 100
    options = {"max_experts": 1, "restarts": 1, "n_jobs": 1, "family": "gaussian"}
    new = pl.DataFrame({"d": [date(2024, 6, 1), date(2024, 6, 2)], "span": [time(1), time(2)]})
    with pytest.warns(UserWarning, match="read cells such as"):
        fitted = HMERegressor(config={"data.inputs": ["span", "weekday(d)"]}, **options).fit(
            frame, y
        )
        np.testing.assert_allclose(fitted.predict(new), [8.65, 7.25], atol=0.05)


@pytest.mark.parametrize(("weekend", "cycles"), [(50, ("weekday(d)", "season(d)")), (0, ())])
def test_the_search_keeps_the_cycles_that_pay(hme, saved, tmp_path, weekend, cycles):
    days = pd.date_range("2021-01-01", periods=600)
    y = 0.1 * np.arange(600) + np.random.default_rng(0).normal(0, 5, 600)
    y += weekend * ((days.day_of_week > 4) + np.sin(2 * np.pi * days.day_of_year / 365.25))
    train, test = (
        saved(dated(written("%d/%m/%Y", days[rows]), y=y[rows]), f"{rows.start}.csv")
        for rows in (slice(0, 500), slice(500, 600))
    )
    search = "--inputs", "d", "--max-experts", 2, "--restarts", 2, "--jobs", 1
    hme("select", train, "--target", "y", *search, "--out", tmp_path / "run")
    assert load_model(tmp_path / "run").schema.cycles == cycles
    if cycles:
        shown = hme("show", tmp_path / "run", "--reference", "weekday(d)=Mon").stdout
        assert abs(float(re.search(r"(\S+) ± 0.\d+ .*=Sat", shown)[1]) - weekend) < 2
    assert json.loads(hme("evaluate", tmp_path / "run", test, "--json").stdout)["rmse"] < 6
