"""An outcome as bytes and back, bit for bit. Unlike a pickle, the bytes cannot run code.

The annotations of `Outcome` say which named tuples may occur, so a new field needs no code here.

First comes a line of JSON. A named tuple is {"Name": [[field, value], …]}, a tuple {"tuple": […]},
a tree {"Topology": "(EE)"}, and an array {"array": [dtype, shape, order]}. Any arrays follow a `P`,
or a `Z` if the rest is deflated by zlib. Each is padded to 8-byte words, and all are stored as the
count of words (8 bytes); a bit for each word, high bit first, set where it differs from the one
before; and those words.
"""

import json
import math
import zlib
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np

from hme_cli.inference.state import Fit, Outcome
from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.topology import Topology

_WORD = np.dtype("<u8")
_PLAIN, _DEFLATED = b"P", b"Z"
LEAST_DEFLATED = 16_384  # bytes
_encoder = json.JSONEncoder(separators=(",", ":"), check_circular=False)


def pack(outcome: Outcome) -> bytes:
    """A line of JSON, then the arrays that it describes."""
    pieces: list[bytes] = []
    line = _encoder.encode(_described(outcome, pieces)).encode()
    return line + b"\n" + (_squeezed(b"".join(pieces)) if pieces else b"")


def unpack(packed: bytes) -> Outcome:
    line, _, rest = packed.partition(b"\n")
    arrays = _expanded(rest) if rest else b""
    start = 0

    def rebuilt(description: dict[str, Any]) -> Any:
        nonlocal start
        ((kind, content),) = description.items()
        if kind == "array":
            dtype, shape, order = content
            array = np.frombuffer(arrays, dtype, math.prod(shape), offset=start)
            start += array.nbytes + -array.nbytes % 8
            return array.reshape(shape, order=order).copy(order)
        if kind in ("tuple", "Topology"):
            return tuple(content) if kind == "tuple" else Topology(content)
        return _named_tuples()[kind](**dict(content))

    outcome = json.loads(line, object_hook=rebuilt)
    if not isinstance(outcome, Outcome):
        raise ValueError("not an outcome")
    return outcome


def unpack_format_1(packed: bytes) -> Outcome:
    """A line of JSON, then float64 arrays in a fixed order."""
    line, _, numbers = packed.partition(b"\n")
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
    flags = dict(zip(("float32", "converged", "skip_annealing"), head["fit"], strict=True))
    return outcome._replace(fit=Fit(posterior, branch, iterations, trace, **flags), shares=shares)


def _squeezed(arrays: bytes) -> bytes:
    """About half of the words repeat the one before: triangles' zeros, and shared precisions."""
    words = np.frombuffer(arrays, _WORD)
    new = np.ones(len(words), bool)
    new[1:] = words[1:] != words[:-1]
    kept = words[new]
    numbers = b"".join([len(words).to_bytes(8, "little"), np.packbits(new).data, kept.data])
    # Full-precision numbers do not deflate, and trying is slow. A forest's rounded ones do.
    if len(numbers) >= LEAST_DEFLATED and np.count_nonzero(kept & 0xFFFF) < 0.75 * len(kept):
        return _DEFLATED + zlib.compress(numbers, 1)
    return _PLAIN + numbers


def _expanded(squeezed: bytes) -> bytes:
    numbers = zlib.decompress(squeezed[1:]) if squeezed.startswith(_DEFLATED) else squeezed[1:]
    count = int.from_bytes(numbers[:8], "little")
    if count > 8 * len(numbers):
        raise ValueError("more words than flags")
    flags = np.frombuffer(numbers, np.uint8, (count + 7) // 8, offset=8)
    kept = np.frombuffer(numbers, _WORD, offset=8 + len(flags))
    return kept[np.unpackbits(flags, count=count).cumsum(dtype=np.intp) - 1].tobytes()


def _described(value: Any, pieces: list[bytes]) -> Any:
    """The value in JSON's terms. Each array's bytes go to `pieces`, padded to whole words."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        # The order in memory is kept, because it decides the order in which sums are rounded.
        order: Any = "F" if value.flags.fnc else "C"
        pieces += value.tobytes(order), bytes(-value.nbytes % 8)
        return {"array": [value.dtype.str, value.shape, order]}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Topology):
        return {"Topology": value.spelling}
    if type(value) in (tuple, list):
        items = [_described(item, pieces) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    kind = type(value)
    if _named_tuples().get(kind.__name__) is not kind:
        raise TypeError(f"The journal cannot store a {kind.__name__}")
    given = [
        [name, _described(item, pieces)]
        for name, item in zip(kind._fields, value, strict=True)
        if item is not None or kind._field_defaults.get(name, ...) is not None
    ]
    return {kind.__name__: given}


@cache
def _named_tuples() -> dict[str, Any]:
    """Those that an `Outcome` can hold, by name."""
    found: dict[str, Any] = {}
    annotations: list[Any] = [Outcome]
    while annotations:
        kind = annotations.pop()
        if hasattr(kind, "_fields") and kind.__name__ not in found:
            found[kind.__name__] = kind
            annotations += get_type_hints(kind).values()
        annotations += get_args(kind)
    return found
