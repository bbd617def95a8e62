"""The decorators that compile this package."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

from hme_cli.inference.compiled.linking import Piece, Whole, compiler_of
from hme_cli.inference.compiled.store import Store

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning: they are
# how a numerical failure reaches the caller.
OPTIONS: dict[str, Any] = {
    "fastmath": {"afn", "arcp", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
}


def compiled(function: Function, name: str = "") -> Function:
    """An entry point: called from Python, compiled when it is first needed, and kept on disk."""
    return _entry(function, name or function.__name__, nogil=True, no_cfunc_wrapper=True)


def callback(function: Callable[..., None], argument: Any, name: str) -> int:
    """The address at which compiled code can call a function of one argument, like this one."""
    entry = _entry(function, name, no_cpython_wrapper=True, no_cfunc_wrapper=False, _nrt=False)
    entry.compile((numba.typeof(argument),))
    (result,) = entry.overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)


def part(function: Function) -> Function:
    """Called from compiled code only, and cached as part of its callers.

    It may not make or return an array. In return it counts no references, which would cost as much
    as a short loop.
    """
    return _part(function, _nrt=False)


def allocating(function: Function) -> Function:
    """A part that makes arrays."""
    return _part(function, _nrt=True)


def inlined(function: Function) -> Function:
    """A part that must vanish into its caller, or the loop around it would not vectorise."""
    return _part(function, forceinline=True, _nrt=False)


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """An operation that generates its own code. Callers leave out the first argument."""
    return numba.extending.intrinsic(prefer_literal=True)(definition)


def _entry(function: Callable[..., Any], name: str, **options: Any) -> Any:
    entry = numba.njit(**options, **OPTIONS, pipeline_class=compiler_of(Whole))(function)
    entry._cache = Store(name)
    return entry


def _part(function: Function, **options: Any) -> Function:
    options |= OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options, pipeline_class=compiler_of(Piece))(function))
