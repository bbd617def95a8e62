"""The decorators that compile this package."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core.caching import UserProvidedCacheLocator

from hme_cli.inference.cache import compiled_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning: they are
# how a numerical failure reaches the caller.
OPTIONS: dict[str, Any] = {
    "fastmath": {"afn", "arcp", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
}


class Locator(UserProvidedCacheLocator):
    """The folder's name stands for the sources' content, so their path and dates do not matter."""

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return ""

    def get_source_stamp(self) -> int:
        return 0


def compiled(function: Function, version: str = "") -> Function:
    """An entry point: called from Python and cached on disk.

    Numba does not lock a function's index of compiled code. So where a function is compiled for
    several types, each is a `version`, with an index of its own.
    """
    with _cached_as(version):
        return _jit(function, cache=True, nogil=True)


def callback(function: Callable[..., None], argument: Any, version: str) -> Any:
    """A function of one argument, like this one, that compiled code can call by its `address`."""
    with _cached_as(version):
        options: dict[str, Any] = OPTIONS | {"cache": True, "_nrt": False}
        return numba.cfunc(numba.void(numba.typeof(argument)), **options)(function)


def part(function: Function) -> Function:
    """Called from compiled code only, and cached as part of its callers.

    It may not make or return an array. In return it counts no references, which would cost as much
    as a short loop.
    """
    return _jit(function, no_cpython_wrapper=True, _nrt=False)


def allocating(function: Function) -> Function:
    """A part that makes arrays."""
    return _jit(function, no_cpython_wrapper=True, _nrt=True)


def inlined(function: Function) -> Function:
    """A part that must vanish into its caller, or the loop around it would not vectorise."""
    return _jit(function, no_cpython_wrapper=True, forceinline=True, _nrt=False)


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An operation that generates its own code. Callers leave out the first argument."""
    return numba.extending.intrinsic(prefer_literal=True)(definition)


def _jit(function: Function, **options: Any) -> Function:
    options |= OPTIONS | {"no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


@contextmanager
def _cached_as(version: str) -> Iterator[None]:
    """Numba picks the folder as it decorates. The settings are global, so they are put back."""
    config: Any = numba.config
    others = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
    config.CACHE_DIR = str(compiled_folder() / version)
    config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        yield
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = others
