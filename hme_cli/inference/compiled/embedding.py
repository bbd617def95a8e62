"""Between the entries of x that some nodes see and the columns u that a pass works with.

The first columns of u are entries of x, the constant first. The rest are the 0/1 indicators of
categories with many levels, of which a row has one for each category. A standardised level is

    x_i = (u_i − centre_i (1 − u_missing)) / scale_i

so x = A u. Means go over as Aᵀm and covariances as AᵀCA; gradients and moments come back through A.
"""

from typing import NamedTuple

from hme_cli.inference.compiled.jit import part
from hme_cli.model.arrays import Floats, Integers


class Embedding(NamedTuple):
    places: Integers  # (entries,): each one's column of u
    factors: Floats  # (entries,): 1 / scale for an indicator, and otherwise 1
    centres: Floats  # (indicators,)
    missing: Integers  # (indicators,): the column that marks a missing cell of the same category


@part
def embed_vector(embedding: Embedding, vector: Floats, out: Floats) -> None:
    """out = Aᵀ vector, for an `out` of zeros."""
    for i in range(len(vector)):
        out[embedding.places[i]] = embedding.factors[i] * vector[i]
    _centre(embedding, out)


@part
def embed_matrix(embedding: Embedding, matrix: Floats, out: Floats) -> None:
    """out = Aᵀ matrix A, for an `out` of zeros. Reads the lower triangle of `matrix`."""
    places, factors = embedding.places, embedding.factors
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = factors[i] * factors[j] * matrix[i, j]
            out[places[i], places[j]] = out[places[j], places[i]] = value
    first = len(out) - len(embedding.centres)
    if _has_indicators(embedding, first):
        for k in range(len(embedding.centres)):
            _add(-embedding.centres[k], out[first + k], out[0])
            _add(embedding.centres[k], out[first + k], out[embedding.missing[k]])
        for i in range(len(out)):
            _centre(embedding, out[i])


@part
def _centre(embedding: Embedding, vector: Floats) -> None:
    first = len(vector) - len(embedding.centres)
    start = 0
    while start < len(embedding.centres):  # a category's levels, its missing cells, and any other
        missing, shift = embedding.missing[start], 0.0
        centres, own = embedding.centres[start:], vector[first + start : missing]
        for k in range(len(own)):
            shift += centres[k] * own[k]
        vector[0] -= shift
        vector[missing] += shift
        start += len(own) + 2


@part
def _has_indicators(embedding: Embedding, first: int) -> bool:
    count = 0
    for i in range(len(embedding.places)):
        count += embedding.places[i] >= first
    return count > 0


@part
def _add(factor: float, line: Floats, total: Floats) -> None:
    for j in range(len(line)):
        total[j] += factor * line[j]


@part
def extract_vector(embedding: Embedding, vector: Floats, out: Floats) -> None:
    """out = A vector, or as many of its first entries as fit."""
    first = len(vector) - len(embedding.centres)
    for i in range(len(out)):
        place = embedding.places[i]
        out[i] = vector[place]
        if place >= first:
            present = vector[0] - vector[embedding.missing[place - first]]
            out[i] = embedding.factors[i] * (out[i] - embedding.centres[place - first] * present)


@part
def extract_matrix(embedding: Embedding, matrix: Floats, spare: Floats, out: Floats) -> None:
    """Set the lower triangle of `out` to A matrix Aᵀ. `spare` is as long as a row of `matrix`."""
    first = len(matrix) - len(embedding.centres)
    plain = not _has_indicators(embedding, first)
    for i in range(len(out)):
        place = embedding.places[i]
        if plain:
            for j in range(i + 1):
                out[i, j] = matrix[place, embedding.places[j]]
            continue
        centre = embedding.centres[place - first] if place >= first else 0.0
        missing = embedding.missing[place - first] if place >= first else 0
        for j in range(len(spare)):
            present = matrix[0, j] - matrix[missing, j]
            spare[j] = embedding.factors[i] * (matrix[place, j] - centre * present)
        extract_vector(embedding, spare, out[i, : i + 1])
