"""Reads Weka's ARFF, and the dialect of it that KEEL writes."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from hme_cli.errors import InputError
from hme_cli.limits import MAX_MAGNITUDE
from hme_cli.messages import shortened
from hme_cli.tables.cells.dates import names_a_date
from hme_cli.tables.table import CHUNK_CELLS, Chunk, Request, Table
from hme_cli.tables.text.parser import wrong_width

# A quote opens only at the start of a value, so O'Brien needs none.
_QUOTED = r"""(?<![^\s,{])(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%])*+")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_DATE = re.compile(rf"date\b\s*({_QUOTED}|[^{{]*)", re.IGNORECASE)
_WEIGHT = re.compile(r"""\{([^{}'"]*)\}$""")
_VALUE_AFTER_COMMA = re.compile(rf"(?:^|,)\s*({_QUOTED}(?=\s*(?:,|$))|[^,]*)")
_VALUE = re.compile(rf"{_QUOTED}|[^,\s]+")
_EMPTY_CELL = re.compile(r"^,|,\s*(,|$)")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
_MISSING = ("?", "<null>")  # unless quoted; the second is KEEL's
_ISO_PATTERN = "yyyy-MM-dd'T'HH:mm:ss"

Lines = Iterator[tuple[int, str]]


def is_arff(head: bytes) -> bool:
    lines = (line.strip() for line in head[: 2**17].split(b"\n"))
    first = next((line for line in lines if line and not line.startswith(b"%")), b"")
    return re.match(rb"(?i)@relation\b", first) is not None


def read_arff(blocks: Iterator[bytes], request: Request) -> Table:
    lines = _statements(blocks)
    attributes = list(_attributes(lines, request.source))
    if not attributes:
        raise InputError(f"{request.source} is an ARFF file without any @attribute line.")
    titles, kinds = zip(*attributes, strict=True)
    dates = {at: _DATE.match(kind) for at, kind in enumerate(kinds)}
    patterns = {at: _unquoted(d[1].strip()) or _ISO_PATTERN for at, d in dates.items() if d}
    return Table(
        request.source,
        "ARFF",
        titles,
        _chunks(lines, len(titles), request.source),
        decimal=".",
        nominal=frozenset(at for at, kind in enumerate(kinds) if kind.startswith("{")),
        typed=True,
        date_patterns={at: pattern for at, pattern in patterns.items() if names_a_date(pattern)},
    )


def _statements(blocks: Iterator[bytes]) -> Lines:
    """The lines that hold more than a comment, without it."""
    lines = (line for block in blocks for line in block.decode().split("\n")[:-1])
    for number, line in enumerate(lines, 1):
        before = _BEFORE_COMMENT.match(line) if "%" in line else None
        if statement := (before[0] if before else line).strip():
            yield number, statement


def _attributes(lines: Lines, source: str) -> Iterator[tuple[str, str]]:
    """Each column's name and type. Those within a relational attribute are not columns."""
    depth, unclosed = 0, None
    for number, line in lines:
        if unclosed and line.startswith("@"):
            raise InputError(
                f"{source}, line {unclosed}: the list of categories is not closed. End it with }}, "
                "and quote any value that holds %, which otherwise begins a comment."
            )
        if line.lower().startswith("@data"):
            return
        if attribute := _ATTRIBUTE.match(line):
            if not depth:
                yield _unquoted(attribute[1]), attribute[2]
            depth += attribute[2].lower().startswith("relational")
            unclosed = number if attribute[2].startswith("{") else None
        elif depth and line.lower().startswith("@end"):
            depth -= 1
        if "}" in line:
            unclosed = None


def _chunks(lines: Lines, width: int, source: str) -> Iterator[Chunk]:
    while batch := list(islice(lines, CHUNK_CELLS // width)):
        rows, weights = zip(*(_row(line, n, width, source) for n, line in batch), strict=True)
        chunk = Chunk.of_rows(rows, [number for number, _ in batch])
        yield chunk._replace(weights=np.array(weights))


def _row(line: str, number: int, width: int, source: str) -> tuple[list[str | None], float]:
    """A row's cells and its weight."""
    if line.startswith("{"):
        raise InputError(
            f"{source}, line {number}: sparse ARFF is not supported. Save it as dense ARFF or CSV."
        )
    weight = 1.0
    if line.endswith("}") and (braces := _WEIGHT.search(line)):
        weight = _weight(braces[1], f"{source}, line {number}")
        line = line[: braces.start()].rstrip().removesuffix(",")
    values = _values(line, width)
    if len(values) != width:
        raise wrong_width(source, number, values, width)
    cells = (value.rstrip() for value in values)
    return [None if cell in _MISSING else _unquoted(cell) for cell in cells], weight


def _values(line: str, width: int) -> list[str]:
    """To Weka, commas, tabs and spaces all separate values.

    Other writers leave spaces unquoted and cells empty, and then only the commas do.
    """
    words = _VALUE.findall(line)
    if len(words) == width and not _EMPTY_CELL.search(line):
        return words
    cells = _VALUE_AFTER_COMMA.findall(line)
    if len(cells) == width:
        return cells
    return words if "," not in line or (len(words) == width and all(cells[:-1])) else cells


def _weight(text: str, place: str) -> float:
    weight = math.nan
    with suppress(ValueError):
        weight = float(text)
    if not 0 <= weight <= MAX_MAGNITUDE:
        raise InputError(
            f"{place}: the row's weight, {shortened(text)!r}, is not a number of zero or more. "
            "Correct it, or quote the value if its braces are text."
        )
    return weight


def _unquoted(value: str) -> str:
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        return re.sub(r"""\\(['"\\%nrt])""", lambda m: _ESCAPES.get(m[1], m[1]), value[1:-1])
    return value
