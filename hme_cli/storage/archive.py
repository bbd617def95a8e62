"""Reading an .npz that may be damaged, or not ours, without trusting what it says of itself."""

import io
import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from hme_cli import __version__
from hme_cli.errors import InputError
from hme_cli.limits import MAX_MODEL_BYTES

Arrays = dict[str, NDArray[Any]]

FORMAT_VERSION = 3

_MARKER = "hme_format.npy"
_ZIP_SIGNATURE = b"PK\x03\x04"
_MAX_MEMBERS = 1000
# What zipfile and NumPy raise on bytes that they cannot make sense of.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OSError, TokenError)


def read_arrays(path: Path) -> Arrays:
    """Every array of a model file whose format this version of the tool knows."""
    try:
        with path.open("rb") as stream:
            if stream.peek(4)[:4] != _ZIP_SIGNATURE:
                raise _foreign(path)
            whole = stream if stream.seekable() else io.BytesIO(stream.read(MAX_MODEL_BYTES))
            return unpack(whole, path)
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror or error}.") from error


def damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"The model {path} is truncated or damaged ({cause}). "
        "Copy it again, or fit it again with `hme select --force`."
    )


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path} is not an hme model file. "
        "Name the model.npz, averaged.npz or forest.npz that `hme select` wrote."
    )


def unpack(stream: IO[bytes], path: Path) -> Arrays:
    """The arrays of an open file, which messages call `path`."""
    try:
        with zipfile.ZipFile(stream) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            if size > MAX_MODEL_BYTES:
                raise InputError(
                    f"The model {path} would unpack to {size:,} bytes, over the limit of "
                    f"{MAX_MODEL_BYTES:,}. Fit fewer or smaller trees."
                )
            if _MARKER not in archive.namelist() or len(members) > _MAX_MEMBERS:
                raise _foreign(path)
            _check_version(_read_array(archive, archive.getinfo(_MARKER)).tolist(), path)
            return {m.filename.removesuffix(".npy"): _read_array(archive, m) for m in members}
    except InputError:
        raise
    except _DAMAGE as error:
        raise damaged(path, error) from error


def _check_version(version: object, path: Path) -> None:
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"The model {path} has format version {version}, from a newer hme. This one "
            f"({__version__}) reads up to version {FORMAT_VERSION}. Upgrade hme to use it."
        )
    if not isinstance(version, int) or version < 1:
        raise ValueError("hme_format is not a version")


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} is compressed in a way that NumPy does not use")
    with archive.open(member) as stream:
        if npy.read_magic(stream) != (1, 0):
            raise ValueError(f"{member.filename} has an unknown header")
        shape, _, dtype = npy.read_array_header_1_0(stream)
        if dtype.kind not in "fiU" or dtype.itemsize == 0:
            raise ValueError(f"{member.filename} holds something other than numbers or text")
        if math.prod(shape) * dtype.itemsize != member.file_size - stream.tell():
            raise ValueError(f"{member.filename} is not of the size that its header states")
        stream.seek(0)
        return np.asarray(npy.read_array(stream, allow_pickle=False))
