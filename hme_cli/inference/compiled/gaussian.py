"""Linear experts with Gaussian noise.

The targets fall into groups of `joint`, which share one noise precision Λ and one covariance of
their weights. The paper's isotropic noise is joint = 1, where Λ is τ; full noise is one group.
"""

import math

import numpy as np

from hme_cli.inference.compiled import cholesky
from hme_cli.inference.compiled.elementary import digamma
from hme_cli.inference.compiled.jit import compiled, part
from hme_cli.inference.compiled.priors import Family, update_precisions, weights_divergence
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.posterior import Noise, Weights


@compiled
def gaussian_forms(experts: Weights, noise: Noise, family: Family, quadratic: Floats) -> float:
    """Add the forms ℓ = ⟨ln N(t | W x, Λ⁻¹)⟩ to rows of zeros, and return the divergence."""
    count, targets, _ = experts.mean.shape
    joint = noise.rate.shape[1]
    covariance, precision = np.empty(experts.root.shape[1:]), np.empty((joint, joint))
    divergence = weights_divergence(experts, family)
    for j in range(count):
        cholesky.expand(experts.root[j], covariance)
        log_rate = _expected_precision(noise, j, precision)
        log_precision = -log_rate
        for k in range(joint):
            log_precision += digamma(noise.shape[j] - k / 2)
        form = quadratic[j]
        form[0] = (targets // joint * log_precision - targets * math.log(2 * math.pi)) / 2
        for k in range(joint):
            for m in range(joint):
                scale = -precision[k, m] / 2
                _add_error_form(experts.mean[j], covariance, family.places, k, m, scale, form)
        divergence += _wishart_divergence(
            noise.shape[j], log_rate, precision, log_precision, family
        )
    return divergence


@compiled
def update_gaussian(
    experts: Weights, noise: Noise, family: Family, moments: Floats
) -> tuple[tuple[Floats, Floats, Floats, Floats], tuple[Floats, Floats]]:
    """The exact q(W), q(Λ) and q(α), in turn. Returns the fields of `Weights` and of `Noise`."""
    count, targets, _ = experts.mean.shape
    joint = noise.rate.shape[1]
    mean, root = np.empty(experts.mean.shape), np.empty(experts.root.shape)
    noise_shape, noise_rate = np.empty(count), np.empty(noise.rate.shape)
    square, precision = np.empty(experts.root.shape[1:]), np.empty((joint, joint))
    for j in range(count):
        _expected_precision(noise, j, precision)
        _weight_precision(experts, j, precision, family.places, moments[j], square)
        cholesky.inverse_root(square, root[j])
        _weight_mean(root[j], precision, family.places, moments[j], mean[j])
        cholesky.expand(root[j], square)
        noise_shape[j] = _prior_shape(family, joint) + targets // joint * moments[j, 0] / 2
        _noise_rate(mean[j], square, family, moments[j], noise_rate[j])
    shape, rate = update_precisions(mean, root, family)
    return (mean, root, shape, rate), (noise_shape, noise_rate)


@part
def _expected_precision(noise: Noise, expert: int, precision: Floats) -> float:
    """Set `precision` to ⟨Λ⟩ = shape rate⁻¹, and return ln |rate|."""
    joint = len(precision)
    root = np.empty((joint, joint))
    for k in range(joint):
        for m in range(joint):
            precision[k, m] = noise.rate[expert, k, m] / noise.shape[expert]
    cholesky.inverse_root(precision, root)
    cholesky.expand(root, precision)
    return joint * math.log(noise.shape[expert]) - cholesky.log_determinant(root)


@part
def _weight_precision(
    experts: Weights, expert: int, noise: Floats, places: Integers, moments: Floats, out: Floats
) -> None:
    """Σ⁻¹ = ⟨α⟩ I + ⟨Λ⟩ ⊗ Σ r x xᵀ."""
    entries = experts.mean.shape[2]
    for k in range(len(noise)):
        for i in range(entries):
            row = k * entries + i
            for m in range(k + 1):
                for j in range(entries):
                    out[row, m * entries + j] = noise[k, m] * moments[places[i, j]]
            out[row, row] += experts.shape[expert, i] / experts.rate[expert, i]


@part
def _weight_mean(
    root: Floats, noise: Floats, places: Integers, moments: Floats, mean: Floats
) -> None:
    """m = Σ vec(⟨Λ⟩ Σ r t xᵀ), for each group of targets."""
    targets, entries = mean.shape
    joint = len(noise)
    pull = np.empty(len(root))
    for first in range(0, targets, joint):
        for k in range(joint):
            for i in range(entries):
                total = 0.0
                for m in range(joint):
                    total += noise[k, m] * moments[places[entries + first + m, i]]
                pull[k * entries + i] = total
        cholesky.multiply(root, pull, mean[first:].ravel())


@part
def _noise_rate(
    mean: Floats, covariance: Floats, family: Family, moments: Floats, rate: Floats
) -> None:
    """rate = b I + Σ r ⟨e eᵀ⟩ / 2."""
    for k in range(len(rate)):
        for m in range(k + 1):
            form = np.zeros(len(moments))
            _add_error_form(mean, covariance, family.places, k, m, 0.5, form)
            total = family.b if k == m else 0.0
            for place in range(len(form)):
                total += form[place] * moments[place]
            rate[k, m] = rate[m, k] = total


@part
def _add_error_form(
    mean: Floats, covariance: Floats, places: Integers, k: int, m: int, scale: float, form: Floats
) -> None:
    """Add scale × ⟨e_k e_m⟩, summed over the groups, as a form in z zᵀ. Here e = t − W x."""
    targets, entries = mean.shape
    for first in range(0, targets, len(covariance) // entries):
        one, other = first + k, first + m
        form[places[entries + one, entries + other]] += scale
        for i in range(entries):
            form[places[entries + one, i]] -= scale * mean[other, i]
            form[places[entries + other, i]] -= scale * mean[one, i]
            for j in range(entries):
                spread = covariance[k * entries + i, m * entries + j]
                form[places[i, j]] += scale * (mean[one, i] * mean[other, j] + spread)


@part
def _prior_shape(family: Family, joint: int) -> float:
    """The least informative proper Wishart that is Gam(a, b) for one target."""
    return family.a + (joint - 1) / 2


@part
def _wishart_divergence(
    shape: float, log_rate: float, precision: Floats, log_precision: float, family: Family
) -> float:
    joint = len(precision)
    prior_shape = _prior_shape(family, joint)
    total = shape * (log_rate - joint) - prior_shape * joint * math.log(family.b)
    total += (shape - prior_shape) * log_precision
    for k in range(joint):
        total += family.b * precision[k, k]
        total += math.lgamma(prior_shape - k / 2) - math.lgamma(shape - k / 2)
    return total
