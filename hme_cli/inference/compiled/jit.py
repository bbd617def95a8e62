"""The decorators that compile this package."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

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
    others, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(compiled_folder())
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = others


def part(function: Function) -> Function:
    """Called from compiled code only, and cached as part of its callers."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A part that must vanish into its caller, or the loop around it would not vectorise."""
    return cast(
        Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function)
    )
