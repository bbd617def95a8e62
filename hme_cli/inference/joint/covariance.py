"""From the observed information to a covariance that always exists, and to a closer evidence.

The information is measured against the complete information. Each eigenvalue λ is then the part of
what known routes would say, along one direction, that is left when they are not known.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hme_cli.inference.joint.information import Information, blocks, information
from hme_cli.inference.joint.routes import Routes, chunks
from hme_cli.inference.problem import Problem, Rows
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.model.joint import Places, parameters, weight_precisions
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology

# Away from a peak λ can be 0 or less. It is held to this for the covariance.
LEAST = 0.03
# A flat direction is never flat for long, so the evidence trusts a small λ less.
LEAST_FOR_EVIDENCE = 0.1


class Laplace(NamedTuple):
    root: Floats  # as in a `Joint`
    flat: bool  # whether some λ was raised
    gain: float  # what the bound lacks of the log evidence, roughly


def laplace(
    problem: Problem, rows: Rows, posterior: Posterior, empty: Flags | None = None
) -> Laplace | None:
    """`empty` marks the experts that own no rows. None if the arithmetic fails."""
    places, shared = Places.of(posterior), list(problem.schema.shared_places)
    # The last expert's copy of a shared weight stands for all, which keeps the root triangular.
    source = np.arange(places.size)
    source[places.experts[..., shared]] = places.experts[-1][:, shared]
    kept, copies = np.unique(source, return_inverse=True)
    with np.errstate(all="ignore"):
        try:
            found = information(problem, rows, posterior, parameters(posterior))
            prior = _prior_precisions(problem, posterior, places)
            if empty is not None:  # they have learnt no precision, and could lie anywhere
                own = np.delete(places.experts[empty], shared, axis=2)
                prior[own] = np.minimum(prior[own], 1)
            for matrix in found if shared else ():
                _add_copies(matrix, source)
            _add_doubt_of_precisions(found.missing, posterior, places)
            parts = blocks(places)
            if shared:
                found = Information(*(matrix[np.ix_(kept, kept)] for matrix in found))
                parts[len(places.gates) :] = [slice(places.gates.size, len(kept))]
            factors = _factors_of_q(places, posterior)[kept]
            free, flat, gain = _inverted(*found, prior[kept], parts, factors)
        except (linalg.LinAlgError, ValueError):  # SciPy's, for a number that is not finite
            return None
    # Half the digits halve the model file.
    root = np.zeros((places.size, places.size))
    root[kept] = free.astype(np.float32)[:, copies]
    return Laplace(root, flat, gain + _mirrors(posterior.topology) * math.log(2))


def reach(problem: Problem, posterior: Posterior) -> tuple[Floats, Floats]:
    """The last two fields of a `Joint`."""
    theta, gates = parameters(posterior), posterior.gates.mean[:, 0]
    shares, total = np.zeros(posterior.topology.experts), problem.weights.sum()
    slopes = np.zeros((len(shares), *gates.shape))
    for chunk in chunks(problem, problem.rows()):
        routes = Routes(chunk, posterior, theta)
        chances = np.exp(routes.log_reach) * (chunk.weights / total)
        shares += chances.sum(axis=1)
        for gate, (sides, left) in enumerate(zip(routes.sides, routes.left, strict=True)):
            below = np.flatnonzero(sides)
            turns = (sides[below, None] > 0) - left
            slopes[below, gate] += (chances[below] * turns) @ chunk.gate_x.T
    return shares, slopes


def _inverted(
    complete: Floats, missing: Floats, prior: Floats, parts: list[slice], factors: Integers
) -> Laplace:
    """Overwrites the matrices. `complete` is 0 outside the blocks of its `parts`."""
    complete.flat[:: len(prior) + 1] += prior
    whitened, whiteners, gain = np.subtract(complete, missing, out=missing), [], 0.0
    for part in parts:
        factor = _positive_factor(complete[part, part], prior[part])
        whiteners.append(_inverse(factor))
        whitened[part] = whiteners[-1] @ whitened[part]
        whitened[:, part] = whitened[:, part] @ whiteners[-1].T
        gain += _coupling(factor, factors[part])
    values, vectors = linalg.eigh(whitened, subset_by_value=(-np.inf, LEAST_FOR_EVIDENCE))
    held = np.maximum(values, LEAST)
    whitened += (vectors * (held - values)) @ vectors.T
    root = _inverse(linalg.cholesky(whitened, lower=True))
    gain += np.log(root.diagonal()).sum() + np.log(held / LEAST_FOR_EVIDENCE).sum() / 2
    for part, whitener in zip(parts, whiteners, strict=True):
        root[:, part] = root[:, part] @ whitener
    return Laplace(root, bool((values < LEAST).any()), float(gain))


def _prior_precisions(problem: Problem, posterior: Posterior, places: Places) -> Floats:
    """A Gamma's log density in ln τ is a ln τ − b τ. For a Wishart this is its likeness."""
    found, (a, b) = weight_precisions(posterior), problem.priors.noise
    if posterior.noise:
        joint = posterior.noise.rate.shape[1]
        found[places.noise[:, :joint]] = b * np.exp(parameters(posterior)[places.noise[:, :joint]])
        found[places.noise[:, joint:]] = 2 * a
    return found


def _add_doubt_of_precisions(missing: Floats, posterior: Posterior, places: Places) -> None:
    """A prior precision α is hidden too, and takes Var(α) w wᵀ from the weights that share it."""
    own = posterior.experts.mean[..., 0].size // len(places.experts)
    for weights, where in (
        (posterior.gates, places.gates),
        (posterior.experts, places.experts[:, :own]),
        (posterior.masses, places.experts[:, own:]),
    ):
        if weights:
            spreads = np.sqrt(weights.shape) / weights.rate
            spreads = np.broadcast_to(spreads[:, None], weights.mean.shape).ravel()
            # Weights that share a precision repeat its shape and rate.
            pulls = (spreads == np.unique(spreads)[:, None]) * spreads * weights.mean.ravel()
            missing[np.ix_(where.ravel(), where.ravel())] += pulls.T @ pulls


def _positive_factor(block: Floats, prior: Floats) -> Floats:
    """Cholesky's factor. If the block bends the wrong way, that of one which bends as much."""
    try:
        return np.asarray(linalg.cholesky(block, lower=True))
    except linalg.LinAlgError:
        sizes = np.sqrt(np.abs(block.diagonal()) + prior)
        values, vectors = linalg.eigh(block / np.outer(sizes, sizes))
        mended = (vectors * np.abs(values)) @ vectors.T * np.outer(sizes, sizes)
        return np.asarray(linalg.cholesky(mended + np.diag(prior), lower=True))


def _add_copies(matrix: Floats, source: Integers) -> None:
    """Add each copy's row and column to those of its source."""
    copies = np.flatnonzero(source != np.arange(len(source)))
    for lines in (matrix, matrix.T):
        np.add.at(lines, source[copies], lines[copies])


def _factors_of_q(places: Places, posterior: Posterior) -> Integers:
    """(θ,): within a block, q keeps apart the parameters whose numbers differ."""
    numbers, targets = np.zeros(places.size, int), posterior.experts.mean.shape[1]
    numbers[places.experts] = np.c_[: places.experts.shape[1]] // targets
    numbers[places.noise] = -1 - np.c_[: len(places.noise)]
    return numbers


def _coupling(factor: Floats, numbers: Integers) -> float:
    """The log volume that q loses in one block, by keeping its nodes and noise apart."""
    nodes = [factor[numbers == number] for number in np.unique(numbers)]
    apart = sum(np.linalg.slogdet(node @ node.T)[1] for node in nodes) / 2
    return float(apart - np.log(factor.diagonal()).sum())


def _inverse(lower: Floats) -> Floats:
    return np.asarray(linalg.lapack.dtrtri(lower, lower=True)[0])


def _mirrors(topology: Topology) -> int:
    """The gates whose subtrees have one shape. Each doubles the peaks, of which q holds one."""
    below = topology.subtrees
    return sum(below[left] == below[right] for left, right in topology.children)
