"""Archives, Arrow, JSON lines, the files of statistics packages, and what cannot be read."""

import gzip
import io
import json
import pickle
import sqlite3
import sys
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hme_cli import limits
from hme_cli.tables.formats import json_lines
from tests.tables.forms import workbook
from tests.tables.samples import ROWS, A, B, Y, changed, cycle, encoded, is_clean, raw, said, table

DATA = {"a": A, "b": B, "y": Y}
FRAME = pd.DataFrame(DATA)


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(files):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


def as_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


@pytest.mark.parametrize("pack", [zipped, tarred])
@pytest.mark.parametrize(
    "content",
    [table().encode(), gzip.compress(table().encode()), workbook(Data=DATA)],
    ids=["text", "gzip", "workbook"],
)
def test_an_archive_of_one_table(load, pack, content):
    clutter = dict.fromkeys(["__MACOSX/._t", "d/.DS_Store", "d/README.txt"], b"words")
    assert is_clean(load(pack(clutter | {"./d/t": content})))


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_of_several_tables(refusal, pack):
    assert "several files: 'p.csv', 'q.csv'" in refusal(pack({"p.csv": b"1", "q.csv": b"2"}))


def test_a_damaged_member_and_endless_nesting(refusal):
    content = zipped({"t.csv": table()})
    assert "damaged" in refusal(content[:60] + bytes(9) + content[69:])
    assert "archives within" in refusal(zipped({"a": zipped({"b": content})}))


@pytest.mark.parametrize("method", ["write_ipc", "write_ipc_stream"])
def test_feather(load, refusal, method):
    content = written(getattr(pl.DataFrame(DATA), method))
    assert is_clean(load(content))
    assert "damaged or truncated Feather" in refusal(content[:-400])


@pytest.mark.parametrize("method", ["to_parquet", "to_feather"])
def test_the_types_of_pandas(load, method):
    pytest.importorskip("pyarrow")
    odd = FRAME.assign(
        month=pd.period_range("1970-02", periods=ROWS, freq="M"),
        zoned=pd.date_range("1970-01-02 05:30", periods=ROWS, tz="+05:30"),
        span=pd.interval_range(0, ROWS),
        lists=[[n] for n in range(ROWS)],
        wait=pd.to_timedelta(range(ROWS), "h"),
    )
    assert is_clean(load(written(getattr(odd, method))))
    content = written(getattr(odd.assign(c=pd.Categorical(cycle(30, 4))), method))
    training = load(content, inputs=["c", "month", "zoned"])
    assert [feature.level for feature in training.schema.features[:2]] == ["4", "30"]
    assert raw(training, "month")[:2] == pytest.approx([31, 59])
    assert raw(training, "zoned")[:2] == pytest.approx([1, 2])


def test_times_with_zones_are_one_clock(load):
    times = ["1970-01-02T01:00:00+01:00", "1970-01-02 06:30-0530", "1970-01-03 00:00:00 UTC"]
    training = load(table(b=cycle(*times)), inputs=["b"])
    assert raw(training, "b")[:3] == pytest.approx([1, 1.5, 2])


def test_json_lines(load, saved, refusal):
    rows = [row | {"more": {"n": n}} for n, row in enumerate(FRAME.to_dict("records"))]
    training = load(as_lines(rows).rstrip())
    assert is_clean(training)
    x, _ = encoded(saved(as_lines([{"b": B[0], "a": A[0]}, {"a": None}, {}])), training.schema)
    np.testing.assert_array_equal(x[:, 1:], [training.train.x[0, 1:], [0, 0], [0, 0]])
    assert "line 3: not a JSON object" in refusal(as_lines(rows[:2]) + '{"a": 1,\n')


def test_a_key_that_comes_late_gets_a_note(load, monkeypatch):
    monkeypatch.setattr(json_lines, "_KEYED_ROWS", 5)
    rows = FRAME.to_dict("records")
    rows[9]["late"] = 1
    assert "ignored 'late'" in said(load(as_lines(rows)))


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_are_categories(load, saved, tmp_path, kind):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = FRAME.assign(sex=changed(cycle(1, 2), {2: np.nan}), mood=cycle(1, 2, 3, 4, 5))
    labels = {"sex": {1: "male", 2: "female"}, "mood": {1: "low", 5: "high"}}
    path = tmp_path / "table"
    getattr(pyreadstat, f"write_{kind}")(frame, path, variable_value_labels=labels)
    training = load(gzip.compress(path.read_bytes()))
    names = [feature.name for feature in training.schema.features]
    assert names == ["a", "b", "sex=female", "sex=male", "mood"]
    np.testing.assert_allclose(raw(training, "mood"), frame["mood"])
    np.testing.assert_array_equal(encoded(path, training.schema)[0], training.train.x)
    assert load(path, "sex").schema.classes == ("female", "male")
    assert load(path, "sex", task="regression").train.t[:2, 0].tolist() == [1, 2]


@pytest.mark.parametrize("write", ["write_xport", "write_por"])
def test_the_portable_files_of_sas_and_spss(load, refusal, tmp_path, write):
    getattr(pytest.importorskip("pyreadstat"), write)(
        FRAME.rename(columns=str.upper), tmp_path / "t"
    )
    np.testing.assert_allclose(raw(load(tmp_path / "t"), "Y"), Y)
    assert "is not a readable" in refusal((tmp_path / "t").read_bytes()[:150])


def test_an_old_stata_file_and_a_missing_extra(load, refusal, monkeypatch):
    pytest.importorskip("pyreadstat")
    content = written(lambda stream: FRAME.to_stata(stream, version=114, write_index=False))
    assert is_clean(load(content))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "hme-cli[stats]" in refusal(content)


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        FRAME.to_sql("t", connection)
        return connection.serialize()


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), "write.csv"),
        (pickle.dumps(FRAME), "pickle"),
        (written(lambda stream: np.save(stream, A)), "numpy.savetxt"),
        (written(lambda stream: np.savez(stream, A, B)), "order of the arguments"),
        (database(), "a database"),
        (b"\x28\xb5\x2f\xfd" + bytes(range(40)), "zstd"),
        (FRAME.to_json(), "one object on each line"),
        ("version https://git-lfs.example/spec\noid sha256:0\nsize 1\n", "git lfs pull"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_other_files_are_known_by_their_content(refusal, content, advice):
    assert advice in refusal(content)


@pytest.mark.parametrize(
    "content",
    [
        table(n=A, m=B).replace("n,m", "n,n").encode(),
        table(n=changed(cycle("u"), {3: '"' + "w\n" * limits.MAX_CELL_BYTES + '"'})).encode(),
        table(n=changed(cycle("é"), {3: "?!"})).encode().replace(b"?!", b"\xff"),
        table(n=changed(A, {3: "inf", 4: "oops"})).encode(),
    ],
    ids=["duplicate", "huge", "undecodable", "not numbers"],
)
def test_a_column_that_is_not_used_never_blocks_a_file(load, refusal, saved, content):
    assert is_clean(load(content, exclude=["n"]))
    training = load(content, inputs=["a", "b"])
    np.testing.assert_array_equal(encoded(saved(content), training.schema)[0], training.train.x)
    assert "table.csv" in refusal(content, inputs=["n"])


@pytest.mark.parametrize(
    "notes",
    [
        "\nMade up for this test\n",
        "Source: a register, 2024\nsee its manual\n",
        ",,\nMade up for this test,,\n* estimated,,\n",
        "(30 rows)\n",
    ],
)
def test_notes_below_the_table(load, saved, notes):
    training = load(table() + notes)
    assert is_clean(training)
    assert "as notes below the table" in said(training)
    assert len(encoded(saved(table() + notes), training.schema)[0]) == ROWS


@pytest.mark.parametrize("end", ["\n4.5\n", "New York\n", "\nSource: us\n1,2,3\n"])
def test_a_broken_row_is_no_note(refusal, end):
    assert "where the table has 3" in refusal(table() + end)


def test_a_surveys_three_header_rows(load):
    header, body = table().split("\n", 1)
    codes = ",".join(f'"{{""ImportId"":""QID{n}""}}"' for n in range(3))
    assert is_clean(load(f"{header}\nHow old?,How tall?,How glad?\n{codes}\n{body}"))
