"""Making machine code of entry points only, each complete in itself.

Left alone, Numba also makes machine code of every function that an entry point calls. That takes
time, and calls then go to whichever copy of a function the process met first. The copies round
differently, so a result would depend on what had been compiled or loaded before.
"""

from functools import cache
from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class Piece(JITCodeLibrary):
    """Stays in LLVM's own language, to be linked into its callers."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        """Numba asks for it only to store a pointer in the machine code."""
        return SimpleNamespace(set_env=lambda *_: None)


class Whole(JITCodeLibrary):
    """Keeps its copies of the pieces to itself."""

    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._finalize_final_module()


@cache
def compiler_of(library: type[JITCodeLibrary]) -> type[Compiler]:
    class Pipeline(Compiler):
        def compile_extra(self, func: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(func)

    return Pipeline
