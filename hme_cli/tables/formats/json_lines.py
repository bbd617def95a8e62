"""Reads JSON lines: an object on each line, whose keys are the columns."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from hme_cli.errors import InputError
from hme_cli.messages import listing
from hme_cli.tables.table import CHUNK_CELLS, Chunk, Request, Table

_KEYED_ROWS = 10_000  # the first rows, whose keys make the header

Objects = Iterator[tuple[int, dict[str, Any]]]


def is_json_lines(head: bytes) -> bool:
    """One object of lists or of objects, alone in its file, is a whole table in another form."""
    first, _, rest = head.lstrip().partition(b"\n")
    if not (re.match(rb'\{\s*"', first) and first.rstrip().endswith(b"}")):
        return False
    return bool(rest.strip()) or not re.search(rb'":\s*[\[{].*[\]}]\s*\}\s*$', first[-(2**12) :])


def read_json_lines(blocks: Iterator[bytes], request: Request) -> Table:
    objects = _objects(blocks, request.source)
    first = list(islice(objects, _KEYED_ROWS))
    keys = list(dict.fromkeys(key for _, row in first for key in row))
    chunks = _chunks(chain(first, objects), keys, request)
    titles = list(map(_spelt, keys))
    return Table(request.source, "JSON lines", titles, chunks, decimal=".", typed=True)


def _objects(blocks: Iterator[bytes], source: str) -> Objects:
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    lines = (line for block in blocks for line in block.decode().split("\n")[:-1])
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            row = decoder.decode(line)
        except (ValueError, RecursionError):
            row = None
        if not isinstance(row, dict):
            raise InputError(
                f"{source}, line {number}: not a JSON object. JSON lines has one whole object "
                "on each line; mend or remove this one."
            )
        yield number, row


def _chunks(objects: Objects, keys: list[str], request: Request) -> Iterator[Chunk]:
    late: set[str] = set()
    while batch := list(islice(objects, CHUNK_CELLS // len(keys))):
        late.update(*(row for _, row in batch))
        rows = [[_spelt(row.get(key)) or None for key in keys] for _, row in batch]
        yield Chunk.of_rows(rows, [number for number, _ in batch])
    if late := late.difference(keys):
        request.notify(
            f"{request.source}: ignored {listing(sorted(late))}, which none of the first "
            f"{_KEYED_ROWS:,} rows has. To read such a key, add it to the first row, as null."
        )


def _spelt(value: Any) -> str:
    text = "" if value is None else value if isinstance(value, str) else json.dumps(value)
    return text if text.isascii() else text.encode(errors="replace").decode()  # lone surrogates
