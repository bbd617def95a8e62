"""What the generated tests share. They use no fixtures, so that a fuzzer can drive them too."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st


def quick(examples):
    """The same examples on every run, and no clock."""
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@contextmanager
def saved(content):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        yield path


@st.composite
def damaged(draw, content, pieces=None):
    """The bytes, with a few stretches overwritten, removed or put in, and perhaps cut short."""
    pieces = st.binary(max_size=4) if pieces is None else pieces
    for _ in range(draw(st.integers(1, 3))):
        start, piece = draw(st.integers(0, len(content))), draw(pieces)
        removed = draw(st.sampled_from([len(piece), len(piece), 0, 7, len(content)]))
        content = content[:start] + piece + content[start + removed :]
    return content
