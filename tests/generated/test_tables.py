"""Any table, number or term gives a sound result or a clear error."""

import io
import json
import math
import zipfile
from contextlib import suppress

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hme_cli.config.data import DataSettings
from hme_cli.config.settings import ModelSettings
from hme_cli.errors import InputError
from hme_cli.families import FAMILIES
from hme_cli.tables.cells.numbers import are_numbers, parsed
from hme_cli.tables.inputs import read_inputs
from hme_cli.tables.training import load_training
from tests.generated.common import damaged, quick, saved
from tests.tables.samples import A, B, Y, cycle, raw, table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

AWKWARD = [
    *("", " ", "NA", "-", "inf", "-inf", "NAN", "1e400", "1e100", "-1e100", "1e-320", "-999"),
    *("0", "-0", "1,2", "1,2,3", "1.234", "1,234.5", "$3", "4%", "(5)", "8+", "<1", "٣", "TRUE"),
    *("2024-01-31", "2024-13-45 99:99+99", "Total", "# note", "Source: us", '"', "y", "\0", "é"),
]
ROLES = ["weights", "exposure", "trials", "censored", "groups"]
COLUMNS = [
    st.floats(-100, 100).map(repr),
    st.floats(0, 1).map(repr),
    st.integers(-3, 12).map(lambda power: repr(3.0**power)),
    st.integers(0, 1).map(str),
    st.integers(1, 5).map(str),
    st.sampled_from("uvw"),
    st.sampled_from(AWKWARD),
]


def check(content, model=None, **options):
    """What can be trained on can be predicted too, or is refused in words."""
    with saved(content) as path, suppress(InputError):
        data = DataSettings(str(path), **{"targets": ("y",)} | options)
        schema, train, *_ = load_training(data, model or ModelSettings())
        assert train.x.shape == (len(train.t), 1 + len(schema.features))
        assert all(np.isfinite(part).all() for part in train if part is not None)
        assert all(0 < part.scale < math.inf for part in (*schema.features, *schema.targets))
        for batch in read_inputs(str(path), schema, data, len, labelled=True, every_row=True):
            assert np.isfinite(batch.x).all()


@st.composite
def tables(draw):
    rows = draw(st.sampled_from([1, 3, 12, 24]))
    columns = [
        draw(st.lists(draw(st.sampled_from(COLUMNS)), min_size=rows, max_size=rows)) for _ in "aby"
    ]
    for _ in range(draw(st.integers(0, 2))):
        cell = draw(st.sampled_from(AWKWARD) | st.text(max_size=4))
        columns[draw(st.integers(0, 2))][draw(st.integers(0, rows - 1))] = cell
    delimiter = draw(st.sampled_from(",;\t "))
    quoted = [
        ['"' + cell.replace('"', '""') + '"' if delimiter in cell else cell for cell in row]
        for row in zip(*columns, strict=True)
    ]
    return "".join(delimiter.join(row) + "\n" for row in ["aby", *quoted])


OPTIONS = st.one_of(
    st.just({}),
    st.sampled_from([{role: "b"} for role in ROLES]),
    st.fixed_dictionaries(
        {},
        optional={
            "inputs": st.sampled_from([("a",), ("a:b",), ("log(a)", "b^-2")]),
            "categorical": st.just(("a",)),
            "adapt": st.booleans(),
            "decimal": st.sampled_from(".,"),
            "has_header": st.booleans(),
            "skip_lines": st.integers(0, 3),
            "missing_values": st.tuples(st.sampled_from(AWKWARD)),
        },
    ),
)


@quick(150)
@given(tables(), OPTIONS, st.just("auto") | st.sampled_from(list(FAMILIES)))
@example("a b y\n1,2 1 2\n3.5 2 3\nx 3 5\n", {}, "auto")
@example(table(b=[*B[1:], 1e-320]), {}, "auto")
def test_any_cells(text, options, family):
    check(text, ModelSettings(family=family), **options)


def sound_files():
    text = table(c=cycle("u", "v"))
    frame = pl.read_csv(text.encode())
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr(zipfile.ZipInfo("t.csv"), text)
    header, body = text.split("\n", 1)
    attributes = "".join(f"@attribute {name} real\n" for name in header.split(","))
    return [
        text.encode(),
        text.replace(",", "  ").encode(),
        text.replace(",", ";").replace(".", ",").encode("utf-16"),
        f"@relation t\n{attributes}@data\n{body}".encode(),
        "".join(json.dumps(row) + "\n" for row in frame.to_dicts()).encode(),
        archive.getvalue(),
    ]


PIECES = st.sampled_from([piece.encode() for piece in [*AWKWARD, *"\n\r\t,;{}[]'%@", "\n\n"]])


@quick(150)
@given(st.sampled_from(sound_files()).flatmap(lambda f: damaged(f, PIECES | st.binary(max_size=4))))
def test_any_damage_to_a_file(content):
    check(content)


@quick(100)
@given(st.lists(PIECES | st.binary(max_size=3), max_size=20).map(b"".join), st.sampled_from("y1"))
def test_any_bytes(content, target):
    check(content, targets=(target,))


@quick(200)
@given(
    st.floats(-1e15, 1e15),
    st.sampled_from(["", ".3e", ".2f", ",.2f", ",.0f"]),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_a_number_reads_back_however_it_is_written(value, style, marks):
    written = format(value, style)
    local = written.translate(str.maketrans(",.", marks))
    assert parsed(pl.Series([local]), marks[1])[0] == float(written.replace(",", ""))


@quick(200)
@given(st.text("0123456789.,+-−eEdD '", max_size=10), st.sampled_from(".,"))
def test_a_cell_is_parsed_if_and_only_if_it_is_spelt_as_a_number(cell, decimal):
    cells = pl.Series([cell])
    assert (parsed(cells, decimal)[0] is not None) == are_numbers(cells, decimal)[0]


FORMS = {
    "{}": lambda v: v,
    "log({})": np.log,
    "log( {} + 2 )": lambda v: np.log(v + 2),
    "sqrt({})": np.sqrt,
    "{}^2": np.square,
    "({}-1)^3": lambda v: (v - 1) ** 3,
}
NAMED = {"a": A, "b": B, "mass (kg)": A + B, "t:1": A * B}


@quick(40)
@given(
    st.lists(
        st.tuples(st.sampled_from(list(FORMS)), st.sampled_from(list(NAMED))),
        min_size=1,
        max_size=3,
    )
)
def test_a_term_is_the_product_of_its_factors(factors):
    term = ":".join(form.format(name) for form, name in factors)
    with saved(table(**NAMED, y=Y)) as path:
        data = DataSettings(str(path), targets=("y",), inputs=(term,))
        training = load_training(data, ModelSettings())
    expected = math.prod(FORMS[form](NAMED[name]) for form, name in factors)
    np.testing.assert_allclose(raw(training, term), expected, atol=1e-9 * np.abs(expected).max())


SYMBOLS = [*"abcy():^*+-. ", "log(", "sqrt(", "I(", "2", "0", "1e99", ".5"]


@quick(120)
@given(st.lists(st.sampled_from(SYMBOLS), min_size=1, max_size=8).map("".join))
def test_any_term(term):
    check(table(c=cycle("u", "v")), inputs=(term,))
