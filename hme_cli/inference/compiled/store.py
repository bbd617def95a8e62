"""Machine code on disk: a file for each function, signature and processor, with its checksum.

Numba's own cache refuses a read-only folder, crashes on a damaged file, has an index that two
processes must not write at once, and imports the whole compiler in order to load.
"""

import hashlib
import pickle
from typing import Any

from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from hme_cli.inference.cache import compiled_folders, read_code, write_code


class Store(NullCache):
    def __init__(self, name: str) -> None:
        self.name = name

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for folder in compiled_folders():
            if code := read_code(folder / self._file(sig, target_context)):
                rtsys.initialize(target_context)
                return CompileResult._rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        assert not cres.library.has_dynamic_globals, "its addresses hold for this process only"
        write_code(self._file(sig, cres.target_context), dumps(cres._reduce()))

    def _file(self, signature: Any, context: Any) -> str:
        key = repr((normalize_signature(signature)[0], context.codegen().magic_tuple()))
        return f"{self.name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.code"
