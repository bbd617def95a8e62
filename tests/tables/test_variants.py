"""Files as people save or paste them."""

import pytest

from hme_cli.config.document import read_document
from hme_cli.errors import InputError
from tests.tables.samples import cycle, encoded, is_clean, table


def with_second_line(line):
    return table().replace("\n", f"\n{line}\n", 1)


@pytest.mark.parametrize("unit", ["mm", "kg", "m/s", "cm²"])
def test_a_row_that_gives_every_column_one_unit(load, unit):
    assert is_clean(load(with_second_line(",".join([unit] * 3))))


def test_a_row_of_one_other_word_is_data(refusal):
    assert "line 2: 'lost'" in refusal(with_second_line("lost,lost,lost"))


def test_new_dates_in_another_form_are_told_the_right_one(load, saved):
    schema = load(table(b=cycle("2024-01-02", "2024-03-04")), inputs=["b"]).schema
    with pytest.raises(InputError, match=r"line 2: '02/01/2024'.*like 2024-01-31"):
        encoded(saved(table(b=cycle("02/01/2024"))), schema)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_config_copied_with_its_fence(saved, end):
    document = read_document(saved(end.join(["```yaml", "a: b", "```", ""])), "config")
    assert (document.content, document.lines) == ({"a": "b"}, {"a": 2})
