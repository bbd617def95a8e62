"""What a family must compute for the row pass. A file of `kernels/` defines one `KERNEL`."""

import math
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from llvmlite import ir
from numba import types

from hme_cli.families import FAMILIES
from hme_cli.inference.compiled.jit import callback, inlined, intrinsic
from hme_cli.model.arrays import Floats

SCRATCH = 6  # lines of scratch besides two for each output
_KERNELS = "hme_cli.inference.compiled.kernels"


class Visit(NamedTuple):
    """One expert and one block of rows, which lie along the last axis of each array.

    Given are the family's `outcomes`, and the normal distribution of each of the expert's outputs.
    The kernel fills in the arrays from `score` to `gains`.
    """

    outcomes: Floats
    mean: Floats  # (outputs, rows) [μ]
    variance: Floats  # (nodes, rows) [s²]; with noise, in units of it and summed over the targets
    noise: Floats  # (joint, joint): ⟨Λ⟩, if the family has noise
    log_noise: float  # ⟨ln |Λ|⟩
    grid: Floats  # the family's dispersions
    dispersion: int  # this expert's place on the grid
    rule: int  # for the sigmoid's expectations

    score: Floats  # (rows,): the expected log-likelihood [ℓ]
    slope: Floats  # like `mean`: ∂ℓ/∂μ
    curvature: Floats  # like `variance`: −2 ∂ℓ/∂s²
    errors: Floats  # (joint², rows): the curvature times ⟨e eᵀ⟩, less the part that s² stands for
    gains: Floats  # (2 or 0, rows): the rise in ℓ one place down the grid, and one place up
    scratch: Floats


class Kernel(NamedTuple):
    function: Callable[[Visit], None]  # in the subset of Python that Numba compiles
    # The most that one step may move an output, where ℓ is far from quadratic.
    longest_step: float = math.inf
    # Whether only the differences between an expert's outputs matter.
    relative: bool = False


@inlined
def neighbour(visit: Visit, side: int) -> int:
    """The next place on the grid, down for side 0 and up for 1; at its end, the same place."""
    return min(max(visit.dispersion + 2 * side - 1, 0), len(visit.grid) - 1)


@cache
def kernel_named(name: str) -> Kernel:
    if likelihood := _stated_likelihood(name):
        return import_module(f"{_KERNELS}.quadrature").kernel_of(likelihood)
    return import_module(f"{_KERNELS}.{name}").KERNEL


def _stated_likelihood(name: str) -> Any:
    """That of the family of this name, unless there is a kernel that was written for it."""
    return None if find_spec(f"{_KERNELS}.{name}") else FAMILIES[name].likelihood


@cache
def compiled_kernel(name: str, real: type) -> int:
    """Its address. The row pass takes that, and so need not be compiled again for each family."""
    lines: Floats = np.empty((1, 1), real)
    given = lines, lines, lines, np.empty((1, 1)), 0.0, np.empty(1), 0, 0
    example = Visit(*given, lines[0], lines, lines, lines, lines, lines)
    label = f"{name}-{real.__name__}"
    if likelihood := _stated_likelihood(name):  # the cache's own name does not cover its source
        code = likelihood.__code__
        label += f"-{crc32(repr((code.co_code, code.co_consts, code.co_names)).encode()):08x}"
    return callback(kernel_named(name).function, example, label)


@intrinsic
def call_kernel(_: Any, address: Any, visit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(context.get_value_type(types.void), [context.get_value_type(visit)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [arguments[1]])
        return context.get_dummy_value()

    return types.void(address, visit), generate
