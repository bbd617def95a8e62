"""The bytes of a file or of standard input, unpacked and in blocks."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from hme_cli.errors import InputError, suggestion
from hme_cli.limits import MAX_TABLE_BYTES

BLOCK_BYTES = 4 * 2**20
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_UNPACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


class Content(NamedTuple):
    head: bytes  # the first block
    rest: Iterator[bytes]
    path: Path | None  # set if the same bytes can be read from this file at any offset

    def whole(self) -> Path | bytes:
        return self.path or b"".join([self.head, *self.rest])


def source_name(source: str) -> str:
    return "standard input" if source == "-" else source


@contextmanager
def opened(source: str) -> Iterator[Content]:
    name = source_name(source)
    with ExitStack() as stack:
        stream = sys.stdin.buffer if source == "-" else stack.enter_context(_open(Path(source)))
        path = Path(source) if source != "-" and Path(source).is_file() else None
        if path:
            _check_size(name, path.stat().st_size)
        yield stack.enter_context(unpacked(stream, name, path))


@contextmanager
def unpacked(stream: Any, name: str, path: Path | None = None) -> Iterator[Content]:
    with ExitStack() as stack:
        blocks = _blocks(stream, name)
        head = next(blocks, b"")
        for magic, unpack in _UNPACKERS.items():
            if re.match(magic, head):
                stream = stack.enter_context(unpack(_Rejoined(head, stream)))
                blocks = _blocks(stream, name)
                head, path = next(blocks, b""), None
        yield Content(head, blocks, path)


def _open(path: Path) -> io.BufferedReader:
    try:
        return path.open("rb")
    except FileNotFoundError:
        nearest = suggestion(path.name, (file.name for file in path.parent.glob("*.*")))
        raise InputError(f"The file {path} does not exist.{nearest}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be the name of a file.") from None


def _blocks(stream: Any, name: str) -> Iterator[bytes]:
    size = 0
    try:
        while block := stream.read(BLOCK_BYTES):
            size += len(block)
            _check_size(name, size)
            yield block
    except DAMAGE as error:
        raise InputError(f"Cannot read {name}, which is damaged or truncated: {error}.") from None


def _check_size(name: str, size: int) -> None:
    if size > MAX_TABLE_BYTES:
        raise InputError(f"{name} exceeds the limit of {MAX_TABLE_BYTES:,} bytes. Split it.")


class _Rejoined:
    """A stream with the bytes already taken from it put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, stream: Any) -> None:
        self.head = io.BytesIO(head)
        self.stream = stream

    def read(self, size: int = -1) -> bytes:
        return self.head.read(size) or self.stream.read(size)
