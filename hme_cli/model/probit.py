"""The logistic sigmoid as a mixture of normal distribution functions: σ(u) ≈ Σ_k p_k Φ(c_k u).

Every Gaussian expectation of σ, of its integral and of its derivative then has a closed form, at
any variance. The (p_k, c_k) are the minimax constants of Monahan and Stefanski (1992).
"""

# Off by at most 1.4e-4 in ⟨ln(1 + eᵘ)⟩: enough to optimise with, not to report.
THREE_TERMS = (
    (0.252201578, 0.907930837),
    (0.585225059, 0.577787276),
    (0.162573363, 0.364037729),
)

# Off by less than 1e-8.
EIGHT_TERMS = (
    (0.003246343272134, 1.365340806296348),
    (0.051517477033972, 1.059523971016916),
    (0.195077912673858, 0.830791313765644),
    (0.315569823632818, 0.650732166639391),
    (0.274149576158423, 0.508135425366489),
    (0.131076880695470, 0.396313345166341),
    (0.027912418727972, 0.308904252267995),
    (0.001449567805354, 0.238212616409306),
)
