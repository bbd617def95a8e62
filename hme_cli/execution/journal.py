"""An append-only record of finished tasks, from which a rerun carries on.

The file is a sequence of frames: the payload's length (8 bytes) and CRC-32 (4), little-endian,
then the payload. The first payload names the run. Each other is a line of JSON, followed by the
float64 arrays that the line gives the shapes of. Whatever follows a damaged frame is cut off, and
that work is done again.
"""

import json
import math
import os
import struct
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hme_cli.errors import HmeError
from hme_cli.inference.state import Fit, Outcome
from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.topology import Topology

_FRAME = struct.Struct("<QI")
SYNC_SECONDS = 10.0  # the most work that a crash of the whole machine can cost


class Journal:
    def __init__(self, path: Path, run: str) -> None:
        """Open the journal of the `run` so named. One of any other run is emptied."""
        self.path = path
        self._places: dict[str, tuple[int, int]] = {}
        self._synced = time.monotonic()
        path.touch()
        with path.open("rb") as stream:
            end = self._index(stream, run.encode())
        self._file = path.open("r+b", buffering=0)
        self._file.truncate(end)
        if end == 0:
            self._append([run.encode()])

    def __len__(self) -> int:
        return len(self._places)

    def recall(self, key: str) -> Outcome | None:
        """What an earlier run recorded."""
        if key not in self._places:
            return None
        start, length = self._places[key]
        return _decode(os.pread(self._file.fileno(), length, start))

    def record(self, outcomes: Iterable[tuple[str, Outcome]]) -> None:
        self._append([_encode(key, outcome) for key, outcome in outcomes])

    def close(self) -> None:
        self._file.close()

    def _index(self, stream: BinaryIO, name: bytes) -> int:
        """Note where each record lies, and return where the sound ones end."""
        payloads = _payloads(stream)
        if next(payloads, None) != name:
            return 0
        end = stream.tell()
        for payload in payloads:
            end = stream.tell()
            key = json.loads(payload[: payload.index(b"\n")])["key"]
            self._places[key] = end - len(payload), len(payload)
        return end

    def _append(self, payloads: list[bytes]) -> None:
        unwritten = b"".join(_FRAME.pack(len(p), zlib.crc32(p)) + p for p in payloads)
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


def _encode(key: str, outcome: Outcome) -> bytes:
    topology, bound, iterations, converged, fit, shares, _ = outcome
    head = {"key": key, "outcome": [str(topology), bound, iterations, converged]}
    arrays = []
    if fit and shares is not None:
        _, gates, experts, noise, *_ = fit.posterior
        arrays = [shares, fit.branch, fit.trace, *gates, *experts, *(noise or ())]
        head["fit"] = [fit.float32, fit.converged, fit.skip_annealing]
        head["shapes"] = [array.shape for array in arrays]
    return b"".join(
        [json.dumps(head).encode(), b"\n", *(a.astype("<f8").tobytes() for a in arrays)]
    )


def _decode(payload: bytes) -> Outcome:
    line, _, numbers = payload.partition(b"\n")
    head = json.loads(line)
    spelling, bound, iterations, converged = head["outcome"]
    outcome = Outcome(Topology(spelling), bound, iterations, converged)
    if "fit" not in head:
        return outcome
    ends = np.cumsum([math.prod(shape) for shape in head["shapes"]])
    pieces = np.split(np.frombuffer(numbers, "<f8").astype(float), ends[:-1])
    shares, branch, trace, *factors = map(np.reshape, pieces, head["shapes"])
    noise = Noise(*factors[8:]) if factors[8:] else None
    posterior = Posterior(outcome.topology, Weights(*factors[:4]), Weights(*factors[4:8]), noise)
    fit = Fit(posterior, branch, iterations, trace, *head["fit"])
    return outcome._replace(fit=fit, shares=shares)
