"""Random tables, and writers of every supported form. They share no code with the reader."""

import bz2
import csv
import gzip
import io
import lzma

import numpy as np
import polars as pl
import xlsxwriter

NAMES = ["width", "Höhe", "mass (kg)", "NO", "rate, %", "x_1", "T", "a;b", "pH", "2019 sales"]
LEVELS = ["red", "grün", "São Paulo", "a, b", 'the "best"', "x;y", "=1+1", "it's", "none", "B2"]
GROUPINGS = ["", "", "other", "\xa0", "'"]


def random_table(rng):
    """Columns by name, the target `y` among them. None is a missing cell."""
    rows = int(rng.integers(12, 60))
    columns = {}
    for name in rng.choice(NAMES, rng.integers(1, 6), replace=False):
        kind = rng.choice(["fraction", "whole", "level"], p=[0.5, 0.25, 0.25])
        if kind == "level":
            cells = rng.permutation(np.resize(rng.choice(LEVELS, 3, replace=False), rows))
        elif kind == "whole":
            cells = rng.permutation(np.resize(rng.integers(-500, 50_000, rows - 1), rows))
        else:
            cells = (rng.normal(size=rows) * 10.0 ** rng.integers(0, 7)).round(rng.integers(1, 6))
        gaps = rng.random(rows) < rng.choice([0, 0.15])
        columns[str(name)] = [None if g else c for g, c in zip(gaps, cells.tolist(), strict=True)]
    items = list(columns.items())
    items.insert(rng.integers(len(items) + 1), ("y", rng.normal(size=rows).round(4).tolist()))
    return dict(items)


def as_delimited(columns, rng, header=True):
    delimiter = _pick(rng, ",", ";", "\t", "|")
    rows = _spelt(columns, rng, _pick(rng, "", "NA", "?", "NaN"), header)
    if rng.random() < 0.2:
        rows.insert(rng.integers(2, len(rows)), _pick(rng, [], [""] * len(columns)))
    if rng.random() < 0.2:
        rows += [[""] * len(columns)] * 3
    titles = [["# exported 2024"], ["# by hand"]], [["Survey results"], []], [], []
    padded = [["Survey results", *[""] * (len(columns) - 1)]]
    rows = _pick(rng, *titles, padded if header else []) + rows
    if rng.random() < 0.2:
        rows = [[*row, "", ""] if len(row) > 1 else row for row in rows]
    text = io.StringIO()
    quoting = _pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    return _stored(text.getvalue(), rng)


def as_aligned(columns, rng, header=True):
    # Without a header, `red 1,5` could as well be comma-separated.
    rows = _spelt(columns, rng, "NA", header, groupings=[""], marks=[".,", ",."][: 1 + header])
    quoted = [
        ['"' + c.replace('"', '""') + '"' if " " in c or '"' in c else c for c in row]
        for row in rows
    ]
    width, justify = _pick(rng, 0, 18), _pick(rng, str.rjust, str.ljust)
    lines = [" ".join(justify(cell, width) for cell in row) + "\n" for row in quoted]
    return _stored("".join(lines), rng)


def as_xlsx(columns, rng, header=True):
    stream = io.BytesIO()
    top, left = (int(n) for n in rng.integers(0, 4, 2) * header)
    with xlsxwriter.Workbook(stream, {"strings_to_formulas": False, "in_memory": True}) as book:
        sheet = book.add_worksheet()
        if top > 1:
            sheet.write(0, 0, "Survey results")
        for position, (name, cells) in enumerate(columns.items()):
            sheet.write_column(top, left + position, [name] * header + cells)
    return stream.getvalue()


def as_parquet(columns, rng):
    stream = io.BytesIO()
    pl.DataFrame(columns).write_parquet(stream, row_group_size=_pick(rng, 5, 1000))
    return stream.getvalue()


def as_arff(columns, rng):
    def spelt(cell):
        if isinstance(cell, str):
            return "'" + cell.replace("'", "\\'") + "'"
        return "?" if cell is None else repr(cell)

    lines = ["% A survey", "@RELATION survey", ""]
    for name, cells in columns.items():
        levels = ",".join(sorted({spelt(cell) for cell in cells if isinstance(cell, str)}))
        lines.append(f"@attribute {spelt(name)} " + (f"{{{levels}}}" if levels else "numeric"))
    comma = _pick(rng, ",", ", ")
    rows = [comma.join(map(spelt, row)) for row in zip(*columns.values(), strict=True)]
    return _stored("\n".join([*lines, "@data", *rows, ""]), rng)


def _spelt(columns, rng, missing, header, groupings=GROUPINGS, marks=(".,", ",.")):
    decimal, other = _pick(rng, *marks)
    grouping = _pick(rng, *groupings).replace("other", other)

    def spelt(cell):
        if cell is None or isinstance(cell, str):
            return cell or missing
        return f"{cell:,}".translate({ord("."): decimal, ord(","): grouping})

    rows = [list(map(spelt, row)) for row in zip(*columns.values(), strict=True)]
    return [list(columns)] * header + rows


def _stored(text, rng):
    text = text.removesuffix(_pick(rng, "", "\n")).replace("\n", _pick(rng, "\n", "\r\n", "\r"))
    encoding = _pick(rng, "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    pack = _pick(
        rng, bytes, bytes, gzip.compress, bz2.compress, lambda b: lzma.compress(b, preset=0)
    )
    return pack(text.encode(encoding))


def _pick(rng, *options):
    return options[rng.integers(len(options))]


def workbook(top=0, **sheets):
    stream = io.BytesIO()
    options = {"in_memory": True, "default_date_format": "dd/mm/yy"}
    with xlsxwriter.Workbook(stream, options) as book:
        for title, columns in sheets.items():
            sheet = book.add_worksheet(title)
            for position, (name, cells) in enumerate(columns.items()):
                sheet.write_column(top, position, [name, *cells])
    return stream.getvalue()
