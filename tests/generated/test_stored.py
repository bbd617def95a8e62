"""A damaged model file is refused or still predicts; a damaged journal loses only its end."""

import io
import struct
import zlib
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hme_cli.errors import InputError
from hme_cli.execution.journal import Journal
from hme_cli.inference.state import Outcome
from hme_cli.prediction.predictive import predict
from hme_cli.storage.file import load_model
from tests.generated.common import damaged, quick, saved

FIXTURES = Path(__file__).parents[1] / "fixtures"
MODELS = st.sampled_from(sorted(FIXTURES.rglob("*.npz"))).map(Path.read_bytes)
JOURNALS = st.sampled_from(sorted(FIXTURES.glob("*/journal.bin"))).map(Path.read_bytes)
FRAME = struct.Struct("<QI")


def check_model(content):
    with saved(content) as path:
        try:
            model = load_model(path)
        except InputError as error:
            assert str(path) in str(error)
            return
    x = np.eye(1, 1 + len(model.schema.features))
    with np.errstate(all="ignore"):
        assert len(predict(model, x).weights) == 1


@quick(100)
@given(MODELS.flatmap(damaged))
def test_any_damage_to_a_model_file(content):
    check_model(content)


@st.composite
def altered(draw, array):
    if array.size and draw(st.booleans()):
        values = {
            "f": st.sampled_from([0.0, -1.0, 0.5, 1e300, 1e-300, np.nan]),
            "i": st.sampled_from([0, -1, 1, 2, 3, 2**62]),
            "U": st.sampled_from(["", "E", "(EE)", "log", "term", "level", "poisson", "groups"]),
        }
        array = array.astype("U20") if array.dtype.kind == "U" else array.copy()
        array.flat[draw(st.integers(0, array.size - 1))] = draw(values[array.dtype.kind])
        return array
    flat = array.ravel()
    return draw(st.sampled_from([flat[1:], flat[:0], array[None], array.astype(str), np.ones(())]))


@quick(200)
@given(MODELS, st.data())
def test_any_change_to_a_models_arrays(content, data):
    arrays = dict(np.load(io.BytesIO(content)))
    for name in data.draw(st.lists(st.sampled_from(sorted(arrays)), min_size=1, max_size=2)):
        arrays[name] = data.draw(altered(arrays[name]))
    np.savez(stream := io.BytesIO(), **arrays)
    check_model(stream.getvalue())


@cache
def payloads(journal):
    found, start = [], 0
    while start + FRAME.size < len(journal):
        end = start + FRAME.size + FRAME.unpack_from(journal, start)[0]
        found.append(journal[start + FRAME.size : end])
        start = end
    return found[:6]


def framed(parts):
    return b"".join(FRAME.pack(len(part), zlib.crc32(part)) + part for part in parts)


@quick(60)
@given(JOURNALS, st.data())
def test_a_damaged_journal_keeps_what_came_before(journal, data):
    parts = payloads(journal)
    content = data.draw(damaged(framed(parts)))
    whole = max(n for n in range(len(parts) + 1) if content.startswith(framed(parts[:n])))
    with saved(content) as path:
        with closing(Journal(path, parts[0].decode())) as opened:
            assert len(opened) == max(whole - 1, 0)
        assert path.read_bytes() == framed(parts[: max(whole, 1)])


@quick(150)
@given(JOURNALS, st.data())
def test_a_record_that_makes_no_sense_is_done_again(journal, data):
    name, record, *_ = payloads(journal)
    content = framed([name, data.draw(damaged(record))])
    with saved(content) as path, closing(Journal(path, name.decode())) as opened:
        for key in opened._places:
            assert isinstance(opened.recall(key), Outcome | None)
