"""An append-only record of finished tasks, from which a rerun carries on.

The file is a sequence of frames: the payload's length (8 bytes) and CRC-32 (4), little-endian,
then the payload. The first payload names the run. Each other is a task's key on a line, and then
its packed outcome. Whatever follows a damaged frame is cut off, and that work is done again.
"""

import json
import os
import struct
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from hme_cli.errors import HmeError
from hme_cli.execution.packing import pack, unpack, unpack_format_1
from hme_cli.files import replacing
from hme_cli.inference.state import Outcome

_FRAME = struct.Struct("<QI")
SYNC_SECONDS = 10.0  # the most work that a crash of the whole machine can cost
FINISHED_SIZE = (
    16_000_000  # bytes, beyond which a finished run forgets tasks that are cheap to redo
)


class Journal:
    def __init__(self, path: Path, run: str) -> None:
        """Open the journal of the `run` so named. One of any other run is emptied."""
        self.path = path
        self._places: dict[str, tuple[int, int]] = {}
        self._cheap: dict[str, int] = {}
        self._synced = time.monotonic()
        path.touch()
        with path.open("rb") as stream:
            self._size = self._index(stream, run.encode())
        self._file = path.open("r+b", buffering=0)
        self._file.truncate(self._size)
        if self._size == 0:
            self._append([run.encode()])

    def __len__(self) -> int:
        return len(self._places)

    def recall(self, key: str) -> Outcome | None:
        """What an earlier run recorded."""
        if key not in self._places:
            return None
        start, length = self._places[key]
        self._file.seek(start)
        payload = self._file.read(length)
        try:
            if payload.startswith(b"{"):
                return unpack_format_1(payload)
            return unpack(payload.partition(b"\n")[2])
        except (ValueError, TypeError, LookupError, zlib.error):
            return None  # it holds what this version does not know

    def record(self, outcomes: Iterable[tuple[str, Outcome]]) -> None:
        self._append([f"{key}\n".encode() + pack(outcome) for key, outcome in outcomes])

    def mark_cheap(self, key: str, cost: int) -> None:
        self._cheap[key] = cost

    def finish(self) -> None:
        """Close it. If it is large, forget the cheap tasks that take most room for their cost."""
        self.close()
        if self._size <= FINISHED_SIZE:
            return
        with suppress(OSError, HmeError):  # a large journal does no harm
            with self.path.open("rb") as stream:
                name = next(_payloads(stream), b"")
                stream.seek(0)
                self._index(stream, name)
            kept = dict(self._places)
            size = sum(_FRAME.size + length for _, length in kept.values())
            cheap = kept.keys() & self._cheap.keys()
            for key in sorted(cheap, key=lambda key: (self._cheap[key] / kept[key][1], key)):
                if size > FINISHED_SIZE:
                    size -= _FRAME.size + kept.pop(key)[1]
            if len(kept) == len(self._places):
                return
            with replacing(self.path) as new, self.path.open("rb") as old:
                new.write(_framed(name))
                for start, length in sorted(kept.values()):
                    old.seek(start)
                    new.write(_framed(old.read(length)))

    def close(self) -> None:
        self._file.close()

    def _index(self, stream: BinaryIO, name: bytes) -> int:
        """Note where each record lies, and return where the sound ones end."""
        payloads = _payloads(stream)
        if next(payloads, None) != name:
            return 0
        end = stream.tell()
        for payload in payloads:
            try:
                line = payload[: payload.index(b"\n")].decode()
                key = json.loads(line)["key"] if line.startswith("{") else line
                self._places[key] = stream.tell() - len(payload), len(payload)
            except (ValueError, TypeError, LookupError):
                break
            end = stream.tell()
        return end

    def _append(self, payloads: list[bytes]) -> None:
        unwritten = b"".join(map(_framed, payloads))
        self._size += len(unwritten)
        try:
            self._file.seek(0, os.SEEK_END)
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
            if time.monotonic() > self._synced + SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise HmeError(
                f"Cannot write {self.path}: {error.strerror}. The work so far is kept; once there "
                "is room, run the same command to carry on."
            ) from error


def _framed(payload: bytes) -> bytes:
    return _FRAME.pack(len(payload), zlib.crc32(payload)) + payload


def _payloads(stream: BinaryIO) -> Iterator[bytes]:
    size = os.fstat(stream.fileno()).st_size
    while len(frame := stream.read(_FRAME.size)) == _FRAME.size:
        length, checksum = _FRAME.unpack(frame)
        if not 0 < length <= size - stream.tell():
            return
        payload = stream.read(length)
        if zlib.crc32(payload) != checksum:
            return
        yield payload
