"""Reads Weka's ARFF, and the dialect of it that KEEL writes."""

import re
from collections.abc import Iterator
from itertools import islice

from hme_cli.errors import InputError
from hme_cli.tables.table import CHUNK_CELLS, Chunk, Request, Table
from hme_cli.tables.text.parser import wrong_width

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_VALUE_AFTER_COMMA = re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*)")
_VALUE_AMONG_SPACES = re.compile(rf"{_QUOTED}|[^,\s]+")

Lines = Iterator[tuple[int, str]]


def is_arff(head: bytes) -> bool:
    lines = (line.strip() for line in head[: 2**17].split(b"\n"))
    first = next((line for line in lines if line and not line.startswith(b"%")), b"")
    return re.match(rb"(?i)@relation\b", first) is not None


def read_arff(blocks: Iterator[bytes], request: Request) -> Table:
    lines = _statements(blocks)
    titles: list[str] = []
    nominal = set()
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if attribute := _ATTRIBUTE.match(line):
            if attribute[2].startswith("{"):
                nominal.add(len(titles))
            titles.append(_unquoted(attribute[1]))
    if not titles:
        raise InputError(f"{request.source} is an ARFF file without any @attribute line.")
    chunks = _chunks(lines, len(titles), request.source)
    return Table(request.source, "ARFF", titles, chunks, decimal=".", nominal=frozenset(nominal))


def _statements(blocks: Iterator[bytes]) -> Lines:
    lines = (line.strip() for block in blocks for line in block.decode().split("\n")[:-1])
    return ((number, line) for number, line in enumerate(lines, 1) if line and line[0] != "%")


def _chunks(lines: Lines, width: int, source: str) -> Iterator[Chunk]:
    while batch := list(islice(lines, CHUNK_CELLS // width)):
        rows = [_values(line, number, width, source) for number, line in batch]
        yield Chunk.of_rows(rows, [number for number, _ in batch])


def _values(line: str, number: int, width: int, source: str) -> list[str]:
    if line.startswith("{"):
        raise InputError(
            f"{source}, line {number}: sparse ARFF is not supported. Save it as dense ARFF or CSV."
        )
    values = (_VALUE_AFTER_COMMA if "," in line else _VALUE_AMONG_SPACES).findall(line)
    if len(values) != width:
        raise wrong_width(source, number, values, width)
    return [_unquoted(value) for value in values]


def _unquoted(value: str) -> str:
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        return re.sub(r"""\\(['"\\%])""", r"\1", value[1:-1])
    return value
