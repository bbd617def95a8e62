"""The decorators that compile this package."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

from hme_cli.inference.cache import compiled_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning: they are
# how a numerical failure reaches the caller.
OPTIONS: dict[str, Any] = {
    "fastmath": {"afn", "arcp", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """An entry point: called from Python and cached on disk."""
    # Numba picks the folder as it decorates. The setting is global, so put it back.
    config: Any = numba.config
    others, config.CACHE_DIR = config.CACHE_DIR, str(compiled_folder())
    try:
        return _jit(function, cache=True, nogil=True)
    finally:
        config.CACHE_DIR = others


def part(function: Function) -> Function:
    """Called from compiled code only, and cached as part of its callers."""
    return _jit(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A part that must vanish into its caller, or the loop around it would not vectorise."""
    return _jit(function, no_cpython_wrapper=True, forceinline=True)


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An operation that generates its own code. Callers leave out the first argument."""
    return numba.extending.intrinsic(definition)


def _jit(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(**OPTIONS, **options)(function))
