"""Finds the one table in a zip or tar archive. Nothing is unpacked to disk."""

import io
import re
import tarfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from hme_cli.errors import InputError
from hme_cli.messages import listing
from hme_cli.tables.formats.source import DAMAGE, Content, unpacked

ZIP = rb"PK(\x03\x04|\x05\x06)"
TAR = rb".{257}ustar(\x0000|  \x00)"
_CLUTTER = re.compile(r"(?i)(^|/)(__MACOSX/|\.[^./]|(thumbs\.db|desktop\.ini)$)")
_PAPERS = re.compile(
    r"(?i)(read_?me|licen[cs]e|copying|citation|codebook).*|index|.*\.(md|pdf|docx?|html?|names)"
)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "[content_types].xml", "content.xml"}


def is_workbook(whole: Path | bytes) -> bool:
    """xlsx and ods files are zip archives too. A damaged one is likelier to be those."""
    try:
        with zipfile.ZipFile(_file(whole)) as archive:
            return not _WORKBOOK_PARTS.isdisjoint(map(str.lower, archive.namelist()))
    except (*DAMAGE, RuntimeError, ValueError):
        return True


@contextmanager
def only_table(whole: Path | bytes, is_zip: bool, source: str) -> Iterator[tuple[str, Content]]:
    """The name and the content of the member."""
    with ExitStack() as stack:
        try:
            name, stream = (_from_zip if is_zip else _from_tar)(stack, whole, source)
        except InputError:
            raise
        except (*DAMAGE, RuntimeError, ValueError) as error:
            raise InputError(
                f"Cannot read the archive {source}: {error}. Unpack it, and name the table."
            ) from None
        yield name, stack.enter_context(unpacked(stack.enter_context(stream), source))


def _file(whole: Path | bytes) -> Path | IO[bytes]:
    return whole if isinstance(whole, Path) else io.BytesIO(whole)


def _from_zip(stack: ExitStack, whole: Path | bytes, source: str) -> tuple[str, IO[bytes]]:
    archive = stack.enter_context(zipfile.ZipFile(_file(whole)))
    name = _chosen([name for name in archive.namelist() if not name.endswith("/")], source)
    return name, archive.open(name)


def _from_tar(stack: ExitStack, whole: Path | bytes, source: str) -> tuple[str, IO[bytes]]:
    file = stack.enter_context(whole.open("rb")) if isinstance(whole, Path) else io.BytesIO(whole)
    archive = stack.enter_context(tarfile.TarFile(fileobj=file))
    members = {member.name: member for member in archive if member.isfile()}
    name = _chosen(list(members), source)
    stream = archive.extractfile(members[name])
    assert stream is not None
    return name, stream


def _chosen(names: Sequence[str], source: str) -> str:
    files = [name for name in names if not _CLUTTER.search(name)]
    tables = [name for name in files if not _PAPERS.fullmatch(PurePosixPath(name).name)] or files
    if not tables:
        raise InputError(f"{source} is an empty archive.")
    if all(name.endswith(".npy") for name in tables):
        raise InputError(
            f"{source} holds NumPy arrays, as a model file does, and not a table. "
            "Check the order of the arguments, or save the arrays as CSV with numpy.savetxt."
        )
    if len(tables) > 1:
        raise InputError(
            f"{source} is an archive of several files: {listing(tables)}. "
            "Unpack it, and name the table."
        )
    return tables[0]
