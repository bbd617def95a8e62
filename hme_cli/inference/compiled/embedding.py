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
    if len(embedding.centres):
        first = len(out) - len(embedding.centres)
        for k in range(len(embedding.centres)):
            for j in range(len(out)):
                shift = embedding.centres[k] * out[first + k, j]
                out[0, j] -= shift
                out[embedding.missing[k], j] += shift
        for i in range(len(out)):
            _centre(embedding, out[i])


@part
def _centre(embedding: Embedding, vector: Floats) -> None:
    first = len(vector) - len(embedding.centres)
    for k in range(len(embedding.centres)):
        shift = embedding.centres[k] * vector[first + k]
        vector[0] -= shift
        vector[embedding.missing[k]] += shift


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
    for i in range(len(out)):
        place = embedding.places[i]
        if not len(embedding.centres):
            for j in range(i + 1):
                out[i, j] = matrix[place, embedding.places[j]]
            continue
        centre = embedding.centres[place - first] if place >= first else 0.0
        missing = embedding.missing[place - first] if place >= first else 0
        for j in range(len(spare)):
            present = matrix[0, j] - matrix[missing, j]
            spare[j] = embedding.factors[i] * (matrix[place, j] - centre * present)
        extract_vector(embedding, spare, out[i, : i + 1])
