import datetime
import io
import zipfile

import pytest
import xlsxwriter

from tests.tables.forms import workbook
from tests.tables.samples import ROWS, A, B, Y, changed, cycle, is_clean, raw, said

DATA = {"a": A, "b": B, "y": Y}


def test_the_sheet_with_the_wanted_columns_is_read(load):
    training = load(workbook(Notes={"about": ["u"], "by": ["v"]}, Data=DATA))
    assert is_clean(training)
    assert "read 'Data'. Choose another with --sheet" in said(training)


def test_a_sheet_is_chosen_by_name_or_position(load, refusal):
    content = workbook(Draft=DATA | {"y": -Y}, Final=DATA)
    assert is_clean(load(content, sheet="final"))
    assert is_clean(load(content, sheet=2))
    assert "Did you mean 'Final'?" in refusal(content, sheet="Finale")


def test_dates_and_booleans(load):
    days = [datetime.date(2024, 1, day + 1) for day in range(ROWS)]
    training = load(workbook(Data=DATA | {"y": cycle(True, False), "when": days}))
    assert training.schema.classes == ("FALSE", "TRUE")
    assert "Left out 'when': dates" in said(training)


@pytest.mark.parametrize("top", [0, 3])
def test_a_bad_cell_is_named_by_its_row_in_the_sheet(refusal, top):
    content = workbook(top, Data=DATA | {"b": changed(B, {4: "oops"})})
    assert f"row {top + 6}: 'oops' in column 'b'" in refusal(content)


@pytest.mark.parametrize(("name", "rows"), [("b", 1), ("y", ROWS)])
def test_numbers_typed_as_text_with_the_other_mark(load, refusal, name, rows):
    typed = {row: str(DATA[name][row]).replace(".", ",") for row in range(rows)}
    content = workbook(Data=DATA | {name: changed(DATA[name], typed)})
    assert "--decimal" in refusal(content)
    assert is_clean(load(content, decimal=","))


def test_an_open_document(load):
    header = "".join(f'<table:table-cell office:string-value="{name}"/>' for name in DATA)
    cell = '<table:table-cell office:value="{}"/>'.format
    rows = [header, *("".join(map(cell, row)) for row in zip(A, B, Y, strict=True))]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Data">{body}</table:table>')
    assert is_clean(load(stream.getvalue()))


def test_an_empty_or_truncated_workbook(refusal):
    assert "is empty" in refusal(workbook(Data={}))
    assert "not a readable workbook" in refusal(workbook(Data=DATA)[:-300])


def test_a_sheet_with_damaged_bytes(refusal):
    content = workbook(Data=DATA)
    start = content.index(b"sheet1.xml") + len("sheet1.xml")
    assert "not a readable workbook" in refusal(content[:start] + b"\xff" + content[start + 1 :])


def test_a_sheet_that_reaches_too_far(refusal):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "y")
        sheet.write("XFD1000000", 1)
    assert "reaches cell XFD1000000, beyond the limit" in refusal(stream.getvalue())


@pytest.mark.parametrize(("top", "left"), [(0, 0), (3, 2)])
def test_merged_cells_a_footnote_and_a_far_format(load, top, left):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for position, (name, cells) in enumerate((DATA | {"site": []}).items(), left):
            sheet.write_column(top, position, [name, *cells])
        for first, site in zip(range(top + 1, top + ROWS, 10), "PQR", strict=True):
            sheet.merge_range(first, left + 3, first + 9, left + 3, site)
        sheet.write(top + ROWS + 2, left, "Measured in the spring")
        sheet.write_blank("XFD9000", None, book.add_format({"bold": True}))
    training = load(stream.getvalue())
    assert raw(training, "site=Q").round().tolist() == [0] * 10 + [1] * 10 + [0] * 10
    assert "as notes below the table" in said(training)
